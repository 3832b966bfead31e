"""The tables that say whether a difference is more than noise."""

from micbench.analysis.comparisons import Comparisons
from micbench.analysis.evidence import TOO_FEW, Evidence
from micbench.analysis.ranking import Duel, Ranking
from micbench.analysis.runs import Contestant
from micbench.analysis.statistics import FEWEST_BOOKS
from micbench.display import words
from micbench.display.table import Column, Table, Value
from micbench.display.words import counted, three_digits, whole

TEST_RULE = (
    "A ratio of times above 1 means slower. The verdict comes from a paired permutation test on that "
    f"ratio, whose p is corrected for all the comparisons in this report. It takes at least {FEWEST_BOOKS} "
    "books on which the times differ, and more if there are many contestants."
)
_DUEL_RULE = (
    f"{TEST_RULE} The 95% interval comes from the same test on that pair alone, so it can leave out 1 where "
    "the verdict does not."
)
_DUEL_COLUMNS = [
    Column("Time ratio", three_digits),
    Column("95% from", three_digits),
    Column("95% to", three_digits),
    Column("Books won", whole),
    Column("Books lost", whole),
    Column("p", words.p_value),
    Column("Verdict"),
]
_PAIR_TITLES = {
    "formulation": "Formulation against formulation",
    "solver": "Solver against solver",
    "presolve": "With and without presolve",
    "start": "With and without the heuristic's start",
}


def significance_table(ranking: Ranking, evidence: Evidence) -> Table:
    rows = [[str(c), *_duel_cells(duel, evidence)] for c, duel in ranking.against_leader.items()]
    title = f"Against {ranking.leader}, on {counted(len(ranking.books), 'book')}"
    return Table("significance", title, [Column("Contestant"), *_DUEL_COLUMNS], rows, _DUEL_RULE)


def pair_table(compared: Comparisons, part: str) -> Table:
    def rival(side: Contestant, base: Contestant) -> str:
        if part == "formulation" or side.variant != base.variant or base.shown_as:
            return str(base)
        return (
            base.solver_name if part == "solver" else f"{'with' if getattr(base, part) else 'without'} {part}"
        )

    rows = [
        [str(side), rival(side, base), duel.books, *_duel_cells(duel, compared.evidence)]
        for side, base, duel in compared.pairs[part]
    ]
    columns = [Column("Contestant"), Column("Against"), Column("Books", whole), *_DUEL_COLUMNS]
    note = f"Each pair on all the books that both ran. {_DUEL_RULE}"
    return Table(f"pairs-{part}", _PAIR_TITLES[part], columns, rows, note)


def solver_table(compared: Comparisons) -> Table:
    rows: list[list[Value]] = []
    for ranking in compared.solvers:
        leader = ranking.leader
        known: list[Value] = [
            leader.method,
            len(ranking.books),
            leader.solver_name,
            ranking.standings[leader].seconds,
        ]
        second, duel = next(iter(ranking.against_leader.items()))
        close = {
            compared.evidence.verdict(ranking.against_leader[c])
            for c in compared.as_close_as_the_leader(ranking)
        }
        advice = (
            TOO_FEW
            if close == {TOO_FEW}
            else "the lead could be noise"
            if close
            else f"take {leader.solver_name}"
        )
        rows.append([*known, second.solver_name, duel.ratio, compared.evidence.p_value(duel), advice])
    columns = [
        Column("Formulation"),
        Column("Books", whole),
        Column("Lowest time"),
        Column("Time (s)", three_digits),
    ]
    columns += [
        Column("Next solver"),
        Column("Times as long", three_digits),
        Column("p", words.p_value),
        Column("Advice"),
    ]
    note = (
        "Each formulation's solvers are compared on the books that they all ran. "
        "The advice names a solver only if every other one is slower by more than noise."
    )
    return Table("solvers", "Which solver to take", columns, rows, note)


def _duel_cells(duel: Duel, evidence: Evidence) -> list[Value]:
    low, high = duel.interval or (None, None)
    return [duel.ratio, low, high, duel.wins, duel.losses, evidence.p_value(duel), evidence.verdict(duel)]
