"""The tables that compare contestants."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import combinations
from statistics import fmean, median

from micbench.analysis import words
from micbench.analysis.ranking import Duel, Ranking, Standing, duel, on_common_books, rankings
from micbench.analysis.runs import Book, Contestant, Results, Run
from micbench.analysis.statistics import FEWEST_BOOKS, RESAMPLES, SHIFT_SECONDS, shifted_geometric_mean
from micbench.analysis.words import counted, three_digits, whole
from micbench.report.table import Column, Table, Value
from micbench.run.record import NO_SOLVER

PHASES = ("presolve", "build", "solve", "settle")
NODE_SHIFT = 10
TEST_RULE = (
    f"A ratio of times above 1 means slower. Its 95% interval is a bootstrap over books ({RESAMPLES:,} "
    "draws), and p is Wilcoxon's paired two-sided test, not adjusted for the number of comparisons. "
    f"Both must agree for a verdict, which takes at least {FEWEST_BOOKS} books on which the times differ."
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
        f"Time is the shifted geometric mean (shift {SHIFT_SECONDS:g} s), with every run that is not a "
        f"verified proof charged {'the time limit' if limited else 'the longest time'} ({span} s)."
    )


def ranking_table(study: Results, ranking: Ranking) -> Table:
    def measures(standing: Standing) -> list[Value]:
        times = [standing.seconds, standing.seconds / ranking.standings[ranking.leader].seconds]
        gaps = [standing.gap_percent, standing.gap_eur, standing.without_gap]
        return [standing.proved, *times, *gaps, standing.primal_integral, standing.peak_memory_mb]

    columns = [
        Column("Rank", whole),
        Column("Contestant"),
        Column("Books proved", words.share_of_books),
        Column("Time (s)", three_digits),
        Column("Time ratio", three_digits),
        Column("Gap (%)", words.percent),
        Column("Gap (EUR)", whole),
        Column("Gap unknown", words.share_of_books),
        Column("Primal integral (s)", three_digits),
        Column("Memory (MB)", whole),
    ]
    rows = [[ranking.rank(c), str(c), *measures(standing)] for c, standing in ranking.standings.items()]
    leaders = [(i, j) for i, row in enumerate(rows) if row[0] == 1 and row[2] for j in (1, 3)]
    note = (
        f"On {describe_books(study, ranking.books)}, which every contestant listed ran. {time_rule(ranking)} "
        "Each book weighs the same, however many seeds it has. Gaps are means over the books with a clearing "
        "and a bound; one in brackets leaves books out, and may flatter. "
        "Memory is the highest peak. The virtual best picks "
        "the best contestant for each book."
    )
    # The fastest on a book need not be the first with a clearing, nor the leanest.
    rows.append(
        [None, "virtual best", *measures(ranking.virtual_best)[:-2], ranking.best_primal_integral, None]
    )
    partial = [(i, j) for i, row in enumerate(rows) if row[7] for j in (5, 6) if row[j] is not None]
    contestants = counted(len(ranking.standings), "contestant")
    title = f"Standings of {contestants} on {counted(len(ranking.books), 'book')}"
    return Table("ranking", title, columns, rows, note, leaders, footer_rows=1, partial=partial)


def significance_table(ranking: Ranking) -> Table:
    rows = [[str(c), *_duel_cells(result)] for c, result in ranking.against_leader.items()]
    title = f"Against {ranking.leader}, on {counted(len(ranking.books), 'book')}"
    return Table("significance", title, [Column("Contestant"), *_DUEL_COLUMNS], rows, TEST_RULE)


def _duel_cells(result: Duel) -> list[Value]:
    low, high = result.interval or (None, None)
    return [result.ratio, low, high, result.wins, result.losses, result.p_value, result.verdict]


def head_to_head(study: Results, part: str) -> list[tuple[Contestant, Contestant, Duel]]:
    """Duels of contestants that differ only in `part` (formulation, solver or presolve), faster one first."""
    duels = []
    for first, second in combinations(study.contestants, 2):
        if _differing_part(first, second) == part and (result := duel(study, first, second)):
            swapped = (second, first, Duel(result.base, result.side))
            duels.append(swapped if result.ratio > 1 else (first, second, result))
    return duels


def _differing_part(first: Contestant, second: Contestant) -> str | None:
    differs = {
        "formulation": first.formulation != second.formulation,
        # A method without a solver meets every other formulation on each of its solvers.
        "solver": first.solver != second.solver and NO_SOLVER not in (first.solver, second.solver),
        "presolve": first.presolve != second.presolve,
    }
    parts = [part for part, different in differs.items() if different]
    return "formulation" if not parts else parts[0] if len(parts) == 1 else None


def head_to_head_table(part: str, duels: Sequence[tuple[Contestant, Contestant, Duel]]) -> Table:
    titles = {
        "formulation": "Formulation against formulation",
        "solver": "Solver against solver",
        "presolve": "With and without presolve",
    }

    def rival(side: Contestant, base: Contestant) -> str:
        if part == "formulation" or side.variant != base.variant:
            return str(base)
        return base.solver if part == "solver" else "with presolve" if base.presolve else "without presolve"

    rows = [
        [str(side), rival(side, base), result.books, *_duel_cells(result)] for side, base, result in duels
    ]
    columns = [Column("Contestant"), Column("Against"), Column("Books", whole), *_DUEL_COLUMNS]
    note = f"Each pair on all the books that both ran. {TEST_RULE}"
    return Table(f"pairs-{part}", titles[part], columns, rows, note)


def family_rankings(study: Results, family: str) -> list[Ranking]:
    """The family's largest complete comparison, and others for the contestants that it leaves out."""
    kept: list[Ranking] = []
    for ranking in rankings(study, study.families[family]):
        if set(ranking.contestants).difference(*(earlier.contestants for earlier in kept)):
            kept.append(ranking)
    return kept


def family_grid(study: Results, ranking: Ranking, name: str = "family") -> Table:
    """Formulations by solvers, from a ranking within one family."""
    family = ranking.books[0].family
    entered = {run.contestant for run in study.runs if run.book.family == family}
    rows_of = {(c.formulation, c.remarks): c.presolve for c in study.contestants if c in entered}
    solvers = sorted({c.solver for c in entered}, key=lambda solver: (solver == NO_SOLVER, solver))
    by_place = {(c.formulation, c.remarks, c.solver): c for c in entered}
    rows: list[list[Value]] = []
    best = []
    for formulation, remarks in rows_of:
        row: list[Value] = [formulation + remarks]
        for solver in solvers:
            contestant = by_place.get((formulation, remarks, solver))
            if contestant in ranking.standings:
                standing = ranking.standings[contestant]
                if standing.proved and ranking.rank(contestant) == 1:
                    best += [(len(rows), len(row)), (len(rows), len(row) + 1)]
                row += [standing.seconds, standing.proved]
            else:
                row += [None if contestant is None else _absence(study, contestant, ranking.books), None]
        rows.append(row)
    columns = [Column("Formulation")]
    for solver in solvers:
        label = "no solver" if solver == NO_SOLVER else solver
        columns += [
            Column(f"{label}: time (s)", three_digits),
            Column(f"{label}: proved", words.share_of_books),
        ]
    note = f"On {describe_books(study, ranking.books)}. {time_rule(ranking)}"
    return Table(name, f"{family}: {counted(len(ranking.books), 'book')}", columns, rows, note, best)


def family_file_name(number: int, family: str) -> str:
    """Safe on every system, and distinct even where two families read the same in ASCII."""
    return "-".join(["family", str(number), *re.findall("[a-z0-9]+", family.lower()[-40:])])


def _absence(study: Results, contestant: Contestant, books: Sequence[Book]) -> str:
    if ran := sum((contestant, book) in study.attempts for book in books):
        return f"ran {ran} of {len(books)}"
    wanted = set(books)
    return next((run.outcome for run in study.runs_of[contestant] if run.book in wanted), "not run")


def _above_best(run: Run, bound: float | None) -> float | None:
    return None if bound is None or run.book.best_welfare is None else bound - run.book.best_welfare


Measure = tuple[Column, Callable[[Run], float | None], Callable[[list[float]], float]]


def _measures_table(ranking: Ranking, name: str, title: str, measures: Sequence[Measure], note: str) -> Table:
    """Each column on the books where all the contestants with a number in it report one."""
    rows: dict[Contestant, list[Value]] = {c: [str(c)] for c in ranking.contestants}
    counts: list[Value] = ["books compared"]
    for _, measure, summary in measures:
        values, books = on_common_books(ranking, measure)
        counts.append(str(books))
        for contestant, row in rows.items():
            row.append(summary(values[contestant]) if contestant in values else None)
    filled = [row for row in rows.values() if any(value is not None for value in row[1:])]
    columns = [Column("Contestant"), *(measure[0] for measure in measures)]
    note += " Each column uses the books on which every contestant with a number in it reported one."
    return Table(name, title, columns, [*filled, counts] if filled else [], note, footer_rows=1)


def strength_table(ranking: Ranking) -> Table:
    def typical(counts: list[float]) -> float:
        return shifted_geometric_mean(counts, NODE_SHIFT)

    measures: list[Measure] = [
        (Column("Relaxation gap (EUR)", whole), lambda r: _above_best(r, r.record.relaxation_bound), fmean),
        (Column("Root gap (EUR)", whole), lambda r: _above_best(r, r.record.root_bound), fmean),
        (Column("Nodes", whole), lambda r: r.record.nodes, typical),
        (Column("Lazy cuts", whole), lambda r: r.record.cuts, typical),
    ]
    note = (
        "Gaps are the mean distance of the bound from the best known welfare. Nodes and cuts are shifted "
        f"geometric means (shift {NODE_SHIFT}); a stopped run counts with what it had reached."
    )
    return _measures_table(ranking, "strength", "Strength of the formulations", measures, note)


def model_size(key: str) -> Callable[[Run], float | None]:
    return lambda run: getattr(run.record.size, key, None)


def size_table(ranking: Ranking) -> Table:
    keys = ("variables", "binaries", "constraints", "nonzeros")
    measures: list[Measure] = [(Column(key.capitalize(), whole), model_size(key), median) for key in keys]
    return _measures_table(ranking, "sizes", "Model sizes", measures, "Medians over the books.")


def phase_seconds(standing: Standing) -> list[float]:
    """The mean seconds in each of PHASES, then in the rest of the total."""

    def mean(phase: str) -> float:
        return fmean(fmean(getattr(run.record.seconds, phase) for run in s.runs) for s in standing.scores)

    spent = [mean(phase) for phase in PHASES]
    return [*spent, max(mean("total") - sum(spent), 0.0)]


def phase_table(ranking: Ranking) -> Table:
    columns = [Column(f"{phase.capitalize()} (s)", three_digits) for phase in (*PHASES, "other")]
    rows: list[list[Value]] = [[str(c), *phase_seconds(s)] for c, s in ranking.standings.items()]
    note = f"Seconds really spent, as means over {counted(len(ranking.books), 'book')}."
    return Table("phases", "Where the time goes", [Column("Contestant"), *columns], rows, note)


def seed_spreads(study: Results, contestant: Contestant) -> list[tuple[float, bool]]:
    """For each book with several seeds: slowest over fastest, and whether only some seeds proved it."""
    books = [
        b for b in study.books if len({r.record.seed for r in study.attempts.get((contestant, b), [])}) > 1
    ]
    if not books:
        return []
    spreads = []
    for score in Ranking(study, [contestant], books).standings[contestant].scores:
        times = [score.charge(run) for run in score.runs]
        if score.proved:  # Seeds that all sit at the time limit say nothing about noise.
            spreads.append((max(times) / min(times), score.proved < 1))
    return spreads


def seed_table(study: Results) -> Table:
    rows: list[list[Value]] = []
    for contestant in study.contestants:
        if spreads := seed_spreads(study, contestant):
            factors = [factor for factor, _ in spreads]
            split = sum(is_split for _, is_split in spreads)
            rows.append([str(contestant), len(factors), median(factors), max(factors), split])
    columns = [Column("Contestant"), Column("Books", whole), Column("Median spread", three_digits)]
    columns += [Column("Largest spread", three_digits), Column("Proved by some seeds only", whole)]
    note = (
        "The spread is the slowest seed's time over the fastest's, on each book that ran with several seeds "
        "and that at least one of them proved."
    )
    return Table("seeds", "Spread over seeds", columns, rows, note)
