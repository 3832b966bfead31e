"""The tables of how contestants work: strength, size, phases and seeds."""

from collections.abc import Callable, Sequence
from statistics import fmean, median

from micbench.analysis.ranking import Ranking, Standing, on_common_books, seed_spreads
from micbench.analysis.runs import Contestant, Results, Run
from micbench.analysis.statistics import shifted_geometric_mean
from micbench.display.table import Column, Table, Value
from micbench.display.words import counted, three_digits, whole

PHASES = ("presolve", "build", "solve", "settle")
NODE_SHIFT = 10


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
    if any(contestant.presolve for contestant in ranking.contestants):
        note += (
            " Presolve fixes orders and narrows prices before a model is built, and can close the gap by "
            "itself. To measure a formulation alone, run it with presolve = [false]."
        )
    return _measures_table(ranking, "strength", "Strength of the formulations", measures, note)


def counter_table(ranking: Ranking) -> Table:
    def counter(name: str) -> Measure:
        return Column(name, three_digits), lambda run: run.record.counters.get(name), fmean

    runs = (run for standing in ranking.standings.values() for score in standing.scores for run in score.runs)
    measures = [counter(name) for name in sorted({name for run in runs for name in run.record.counters})]
    return _measures_table(ranking, "counters", "What the methods counted", measures, "Means over the books.")


def model_size(key: str) -> Callable[[Run], float | None]:
    return lambda run: getattr(run.record.size, key, None)


def size_table(ranking: Ranking) -> Table:
    keys = ("variables", "binaries", "constraints", "nonzeros")
    measures: list[Measure] = [(Column(key.capitalize(), whole), model_size(key), median) for key in keys]
    return _measures_table(ranking, "sizes", "Model sizes", measures, "Medians over the books.")


def phase_seconds(standing: Standing) -> list[float]:
    """The mean seconds in each of PHASES, then in the rest of the total."""
    spent = [_mean_seconds(standing, phase) for phase in PHASES]
    return [*spent, max(_mean_seconds(standing, "total") - sum(spent), 0.0)]


def _mean_seconds(standing: Standing, phase: str) -> float:
    return fmean(fmean(getattr(run.record.seconds, phase) for run in s.runs) for s in standing.scores)


def phase_table(ranking: Ranking) -> Table:
    columns = [Column(f"{phase.capitalize()} (s)", three_digits) for phase in (*PHASES, "other")]
    columns.append(Column("Of solve, in separate (s)", three_digits))
    rows: list[list[Value]] = [
        [str(c), *phase_seconds(s), _mean_seconds(s, "callback")] for c, s in ranking.standings.items()
    ]
    note = f"Seconds really spent, as means over {counted(len(ranking.books), 'book')}."
    return Table("phases", "Where the time goes", [Column("Contestant"), *columns], rows, note)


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
