"""The table of a formulation paper: a row for each book, with time, gap and nodes for each contestant."""

import math

from micbench.analysis.ranking import Score, judge
from micbench.analysis.runs import Book, Results
from micbench.analysis.statistics import mean_of_known
from micbench.display.table import Column, Table, Value
from micbench.display.words import three_digits, whole

NOTE = (
    "The gap is the bound less the welfare. A time in brackets ended without a proof. A gap in brackets is "
    "of a run that had only a bound or only a clearing, and is its distance above (positive) or below "
    "(negative) the best known welfare. Bold marks the quickest proof of a book, or its smallest gap if "
    "nobody proved it. Figures are means over the seeds. An empty place is a book that the contestant did "
    "not run."
)


def by_book_table(study: Results) -> Table:
    contestants = [c for c in study.contestants if any(run.attempted for run in study.runs_of[c])]
    columns = [Column("Book")]
    for name in map(str, contestants):
        columns += [Column("Time (s)", three_digits, group=name)]
        columns += [Column("Gap (EUR)", whole, group=name), Column("Nodes", whole, group=name)]
    rows: list[list[Value]] = []
    best: set[tuple[int, int]] = set()
    partial: set[tuple[int, int]] = set()
    for book in study.books:
        places = {
            1 + 3 * k: study.attempts[c, book]
            for k, c in enumerate(contestants)
            if (c, book) in study.attempts
        }
        if not places:
            continue
        standings = judge([[runs] for runs in places.values()])
        scores = {j: standing.scores[0] for j, standing in zip(places, standings, strict=True)}
        i = len(rows)
        rows.append(_row(book, scores, len(columns)))
        best |= {(i, j) for j in _best_columns(scores)}
        partial |= {(i, j) for j, score in scores.items() if not score.proved and not _fault(score)}
        partial |= {
            (i, j + 1)
            for j, score in scores.items()
            if score.means.gap is None and rows[i][j + 1] is not None
        }
    return Table("by-book", "Time, gap and nodes on each book", columns, rows, NOTE, best, partial=partial)


def _row(book: Book, scores: dict[int, Score], width: int) -> list[Value]:
    row: list[Value] = [book.name, *[""] * (width - 1)]
    for j, score in scores.items():
        if fault := _fault(score):
            row[j : j + 3] = fault, None, None
            continue
        one_sided = score.means.above if score.means.below is None else -score.means.below
        row[j] = score.seconds if score.proved else score.seconds_spent
        row[j + 1] = one_sided if score.means.gap is None else score.means.gap
        row[j + 2] = mean_of_known(run.record.nodes for run in score.runs)
    return row


def _fault(score: Score) -> str:
    return next((run.outcome for run in score.runs if run.faulty), "")


def _best_columns(scores: dict[int, Score]) -> list[int]:
    sound = {j: score for j, score in scores.items() if not _fault(score)}
    times = {j: score.seconds for j, score in sound.items() if score.proved}
    values = times or {j + 1: score.means.gap for j, score in sound.items() if score.means.gap is not None}
    least = min(values.values(), default=math.inf)
    return [j for j, value in values.items() if value == least]
