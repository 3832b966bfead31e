"""The table of a ranking."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from micbench.analysis.evidence import Evidence
from micbench.analysis.ranking import Ranking, Standing
from micbench.analysis.runs import Book, Results
from micbench.analysis.statistics import SHIFT_SECONDS
from micbench.display import words
from micbench.display.table import MISSING, Column, Labelled, Table, Value
from micbench.display.words import counted, three_digits, whole
from micbench.report.limits import mixed_presolve


def describe_books(study: Results, books: Sequence[Book]) -> str:
    """Which books these are, as "12 books (all 7 of paper-week and 5 of the 10 of madani)"."""
    chosen, parts = set(books), []
    for family, members in study.families.items():
        present = [book for book in members if book in chosen]
        if len(present) == 1:
            parts.append(present[0].name)
        elif len(present) == len(members):
            parts.append(f"both of {family}" if len(members) == 2 else f"all {len(members):,} of {family}")
        elif present:
            parts.append(f"{len(present):,} of the {len(members):,} of {family}")
    return f"{counted(len(books), 'book')} ({words.listed(parts, most=8)})"


def time_rule(ranking: Ranking) -> str:
    cutoffs = sorted({score.cutoff for score in ranking.virtual_best.scores})
    span = " to ".join(dict.fromkeys(f"{cutoff:.4g}" for cutoff in (cutoffs[0], cutoffs[-1])))
    limited = any(math.isfinite(s.runs[0].limit) for st in ranking.standings.values() for s in st.scores)
    return (
        f"Time is the shifted geometric mean (shift {SHIFT_SECONDS:g} s), a typical time that no single book "
        f"dominates. A run without a proof counts as {'the time limit' if limited else 'the longest time'} "
        f"({span} s).{heuristic_rule(ranking.standings.values())}"
    )


def heuristic_rule(standings: Iterable[Standing]) -> str:
    rule = (
        " A * marks a method that ends early without a proof: this is the time it took, and it ranks as if "
        "it took the limit."
    )
    return rule * any(standing.is_heuristic for standing in standings)


def shown_time(standing: Standing) -> float:
    took = f"{three_digits(standing.seconds_spent)}*"
    return Labelled(standing.seconds, took) if standing.is_heuristic else standing.seconds


_DISTANCES = {
    "gap_percent": Column("Gap (%)", words.percent),
    "gap": Column("Gap (EUR)", whole),
    "below": Column("Welfare below best (EUR)", whole),
    "above": Column("Bound above best (EUR)", whole),
}


def ranking_table(study: Results, ranking: Ranking) -> Table:
    leader = ranking.standings[ranking.leader]

    def row(name: str, standing: Standing, mean: Callable[[str], float | None]) -> dict[Column, Value]:
        ratio = standing.seconds / leader.seconds
        return {
            Column("Contestant"): name,
            Column("Books proved", words.share_of_books): standing.proved,
            Column("Time (s)", three_digits): shown_time(standing),
            Column("Time ratio", three_digits): Labelled(ratio, MISSING) if standing.is_heuristic else ratio,
            **{_DISTANCES[key]: mean(key) for key in ("gap_percent", "gap")},
        }

    def rest(
        standing: Standing, mean: Callable[[str], float | None], integral: float, memory: Value, spent: Value
    ) -> dict[Column, Value]:
        return {
            Column("Gap unknown", words.share_of_books): standing.without("gap"),
            Column("Primal integral (s)", three_digits): integral,
            Column("Memory (MB)", whole): memory,
            _DISTANCES["below"]: mean("below"),
            Column("Books with no clearing", words.share_of_books): standing.without_clearing,
            _DISTANCES["above"]: mean("above"),
            Column("Time spent (s)", three_digits): spent,
        }

    rank = Column("Rank", whole)
    cells = [
        {
            rank: ranking.rank(c),
            **row(str(c), s, s.mean),
            **rest(s, s.mean, s.primal_integral, s.added_memory_mb, s.seconds_spent),
        }
        for c, s in ranking.standings.items()
    ]
    # The fastest on a book need not have the best clearing or bound, so each measure has its own best.
    best = row("virtual best", ranking.virtual_best, ranking.least)
    cells.append(
        {rank: None, **best, **rest(leader, ranking.least, ranking.best_primal_integral, None, None)}
    )
    columns, rows = list(cells[0]), [list(each.values()) for each in cells]
    leaders = {(i, j) for i, each in enumerate(rows) if each[0] == 1 and each[2] for j in (1, 3)}
    partial = {
        (i, columns.index(column))
        for i, standing in enumerate([*ranking.standings.values(), leader])
        for key, column in _DISTANCES.items()
        if standing.without(key) and cells[i][column] is not None
    }
    note = (
        f"On {describe_books(study, ranking.books)}, which every contestant listed ran. {time_rule(ranking)} "
        f"{_DISTANCE_RULE} The gap is the bound less the welfare. The primal integral is low if good "
        "clearings come early. Memory is the most that a run added to its process. Time spent is the mean of "
        "what the runs really took. The virtual best takes "
        "the best result of any contestant on each book; its distances cover the same books as the "
        "leader's."
    )
    note = " ".join([note, *mixed_presolve(ranking)])
    contestants = counted(len(ranking.standings), "contestant")
    title = f"Ranking of {contestants} on {counted(len(ranking.books), 'book')}"
    return Table("ranking", title, columns, rows, note, leaders, footer_rows=1, partial=partial)


_DISTANCE_RULE = (
    "Distances are means, measured from the best known welfare of each book. A proof may leave one within "
    "the gap target. One in brackets may be too low, because it leaves out the runs that had no clearing or "
    "no bound."
)


def overview(full: Table, ranking: Ranking, evidence: Evidence) -> Table:
    """The few columns of `ranking_table` that the first screen has, with the verdicts."""
    titles = ["Rank", "Contestant", "Books proved", "Time (s)", "Time ratio"]
    note = f"Every contestant listed ran all of these books. {time_rule(ranking)}"
    if any(standing.open_distances for standing in ranking.standings.values()):
        titles += [_DISTANCES["below"].title, "Books with no clearing", _DISTANCES["above"].title]
        note += f" {_DISTANCE_RULE}"
    table = full.narrowed([[column.title for column in full.columns].index(title) for title in titles])
    verdicts = [
        "no proof" if duel.side.is_heuristic else evidence.verdict(duel).replace(" to tell", "")
        for duel in ranking.against_leader.values()
    ]
    rows = [[*row, verdict] for row, verdict in zip(table.rows, ["", *verdicts], strict=False)]
    columns = [*table.columns, Column("Against the first")]
    return replace(
        table, title=full.title.partition(" (")[0], columns=columns, rows=rows, note=note, footer_rows=0
    )
