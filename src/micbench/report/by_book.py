"""The table of a formulation paper: a row for each book, with time, gap and nodes for each contestant."""

import math
from collections.abc import Sequence

from micbench.analysis.ranking import Ranking, Score, Standing, judge
from micbench.analysis.runs import Contestant, Results
from micbench.analysis.statistics import mean_of_known, shifted_geometric_mean
from micbench.display.table import Column, Labelled, Table, Value
from micbench.display.words import counted, share_of_books, three_digits, whole
from micbench.report.effort_tables import NODE_SHIFT

NOTE = (
    "The gap is the bound less the welfare. A time in brackets ended without a proof. A gap in brackets is "
    "of a run that had only a bound or only a clearing, and is its distance above (positive) or below "
    "(negative) the best known welfare. Bold marks the quickest proof of a book, or its smallest gap if "
    "nobody proved it. Figures are means over the seeds. An empty place is a book that the contestant did "
    "not run."
)
TIME, PERCENT, EUROS, NODES = range(4)
_WIDTH = 4


def _percent(value: float) -> str:
    if abs(value) < 0.0005:
        return "0" if abs(value) < 1e-9 else "<0.001" if value > 0 else ">-0.001"
    return f"{value:.3f}" if abs(value) < 1 else three_digits(value)


def by_book_table(study: Results, rankings: Sequence[Ranking]) -> Table:
    places = {contestant: 1 + _WIDTH * k for k, contestant in enumerate(study.entrants)}
    columns = [Column("Book")]
    for name in map(str, places):
        columns += [Column("Time (s)", three_digits, group=name), Column("Gap (%)", _percent, group=name)]
        columns += [Column(title, whole, group=name, apart=True) for title in ("Gap (EUR)", "Nodes")]
    rows: list[list[Value]] = []
    best: set[tuple[int, int]] = set()
    partial: set[tuple[int, int]] = set()
    for book in study.books:
        if not (ran := [contestant for contestant in places if (contestant, book) in study.attempts]):
            continue
        standings = judge([[study.attempts[contestant, book]] for contestant in ran])
        scores = {c: standing.scores[0] for c, standing in zip(ran, standings, strict=True)}
        i = len(rows)
        rows.append(_row(book.name, places, {c: _cells(score) for c, score in scores.items()}))
        best |= {(i, places[c] + measure) for c, measure in _best(scores)}
        partial |= {(i, places[c] + measure) for c, score in scores.items() for measure in _bracketed(score)}
    if not rankings:
        return Table("by-book", "", columns, [])
    common = [book for book in study.books if all((c, book) in study.attempts for c in places)]
    summed = Ranking.of(study, list(places), common) if common else rankings[0]
    shared, books = summed.standings, len(summed.books)
    proofs: dict[Contestant, list[Value]] = {
        c: [Labelled(s.proved, share_of_books(s.proved)), "", "", ""] for c, s in shared.items()
    }
    rows.append(_row(f"Proved, of {books:,}", places, proofs))
    rows.append(_row(f"Mean of {books:,}", places, {c: _means(s) for c, s in shared.items()}))
    partial |= {
        (len(rows) - 1, places[c] + measure)
        for c, standing in shared.items()
        for measure in (PERCENT, EUROS)
        if standing.without("gap") and standing.mean("gap") is not None
    }
    note = (
        f"{NOTE} The last two rows are on the {counted(books, 'book')} that all contestants with a figure "
        "there ran. Time and nodes are shifted geometric means, in which an unproved run counts as the time "
        "limit. A mean gap in brackets leaves out the runs that have none."
    )
    return Table("by-book", "Time, gap and nodes on each book", columns, rows, note, best, 2, partial)


def _row(name: str, places: dict[Contestant, int], cells: dict[Contestant, list[Value]]) -> list[Value]:
    return [name, *(cell for contestant in places for cell in cells.get(contestant, [""] * _WIDTH))]


def _cells(score: Score) -> list[Value]:
    if fault := _fault(score):
        return [fault, None, None, None]
    below, above, euros, percent = score.means
    if euros is None and (euros := above if below is None else -below) is not None:
        percent = 100 * euros / max(abs(score.runs[0].book.best_welfare or 0.0), 1.0)
    return [score.seconds if score.proved else score.seconds_spent, percent, euros, _nodes(score)]


def _means(standing: Standing) -> list[Value]:
    counts = [count for count in map(_nodes, standing.scores) if count is not None]
    nodes = shifted_geometric_mean(counts, NODE_SHIFT) if len(counts) == len(standing.scores) else None
    return [standing.seconds, standing.mean("gap_percent"), standing.mean("gap"), nodes]


def _nodes(score: Score) -> float | None:
    return mean_of_known(run.record.nodes for run in score.runs)


def _fault(score: Score) -> str:
    return next((run.outcome for run in score.runs if run.faulty), "")


def _bracketed(score: Score) -> list[int]:
    if _fault(score):
        return []
    is_one_sided = score.means.gap is None and _cells(score)[EUROS] is not None
    return [TIME] * (not score.proved) + [PERCENT, EUROS] * is_one_sided


def _best(scores: dict[Contestant, Score]) -> list[tuple[Contestant, int]]:
    sound = {c: score for c, score in scores.items() if not _fault(score)}
    times = {c: score.seconds for c, score in sound.items() if score.proved}
    values = times or {c: score.means.gap for c, score in sound.items() if score.means.gap is not None}
    least, measures = min(values.values(), default=math.inf), [TIME] if times else [PERCENT, EUROS]
    return [(c, measure) for c, value in values.items() if value == least for measure in measures]
