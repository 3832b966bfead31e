"""Fair comparisons: on books that every side ran, under one time limit a book, with books as the unit."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from micbench.analysis import statistics
from micbench.analysis.runs import Book, Contestant, Results, Run
from micbench.analysis.statistics import mean_of_known, shifted_geometric_mean
from micbench.market.book import Bools

SHORTEST_SECONDS = 0.001
"""Times are raised to this, so that every ratio is finite."""
MOST_RANKINGS = 4


@dataclass(frozen=True, eq=False)
class Score:
    """One contestant's runs on one book, judged at the time limit `cutoff`."""

    runs: Sequence[Run]
    cutoff: float

    def proves(self, run: Run) -> bool:
        return run.proved and run.record.seconds.total <= self.cutoff

    def charge(self, run: Run) -> float:
        return max(run.record.seconds.total if self.proves(run) else self.cutoff, SHORTEST_SECONDS)

    @cached_property
    def seconds(self) -> float:
        return shifted_geometric_mean([self.charge(run) for run in self.runs])

    @cached_property
    def proved(self) -> float:
        """The share of its runs that proved the book."""
        return sum(map(self.proves, self.runs)) / len(self.runs)

    @cached_property
    def gaps(self) -> list[tuple[float, float]]:
        """In per cent and in EUR, for each run that had a clearing and a credible bound."""
        return [gap for run in self.runs if (gap := run.gap(self.cutoff)) is not None]

    @cached_property
    def primal_integral(self) -> float:
        best = self.runs[0].book.best_welfare or 0.0
        areas = [statistics.primal_integral(run.trace, best, self.cutoff) for run in self.runs]
        return math.fsum(areas) / len(areas)


@dataclass(frozen=True, eq=False)
class Standing:
    """One contestant's scores on the books of a ranking. Each book weighs the same."""

    scores: Sequence[Score]

    @cached_property
    def times(self) -> list[float]:
        return [score.seconds for score in self.scores]

    @cached_property
    def seconds(self) -> float:
        return shifted_geometric_mean(self.times)

    @cached_property
    def proved(self) -> float:
        return math.fsum(score.proved for score in self.scores)

    @property
    def gap_percent(self) -> float | None:
        return self._mean_gap(0)

    @property
    def gap_eur(self) -> float | None:
        return self._mean_gap(1)

    def _mean_gap(self, unit: int) -> float | None:
        # If nothing is known of any open book, the zeros of the proved ones would read as a perfect result.
        if self.without_gap and math.isclose(self.without_gap + self.proved, len(self.scores)):
            return None
        return mean_of_known(mean_of_known(gap[unit] for gap in score.gaps) for score in self.scores)

    @property
    def without_gap(self) -> float:
        """On how many books it had no clearing or no bound."""
        return math.fsum(1 - len(score.gaps) / len(score.runs) for score in self.scores)

    @property
    def primal_integral(self) -> float:
        return math.fsum(score.primal_integral for score in self.scores) / len(self.scores)

    @property
    def peak_memory_mb(self) -> float | None:
        peaks = (run.record.peak_memory_mb for score in self.scores for run in score.runs)
        return max((peak for peak in peaks if peak is not None), default=None)

    @cached_property
    def merit(self) -> tuple[float, float, float, float]:
        """Lower is better: time, then books proved, then what is known of the rest."""
        return round(self.seconds, 9), -round(self.proved, 9), self.without_gap, self.gap_percent or 0.0


def judge(sides: Sequence[Sequence[Sequence[Run]]]) -> list[Standing]:
    """Standings from runs by side and book. A book's shortest time limit holds for every side."""
    everything = (run for side in sides for runs in side for run in runs)
    longest = max(run.record.seconds.total for run in everything)
    limits = (min(runs[0].limit for runs in book) for book in zip(*sides, strict=True))
    cutoffs = [max(longest if math.isinf(limit) else limit, SHORTEST_SECONDS) for limit in limits]
    return [Standing([Score(*cell) for cell in zip(side, cutoffs, strict=True)]) for side in sides]


class Ranking:
    """Contestants that all ran the same books, best first."""

    def __init__(self, study: Results, contestants: Sequence[Contestant], books: Sequence[Book]) -> None:
        standings = judge([[study.attempts[c, book] for book in books] for c in contestants])
        self.books = list(books)
        self.standings = dict(
            sorted(zip(contestants, standings, strict=True), key=lambda pair: pair[1].merit)
        )
        self.contestants = list(self.standings)
        self.leader = self.contestants[0]
        self._by_book = list(zip(*(standing.scores for standing in self.standings.values()), strict=True))

    def rank(self, contestant: Contestant) -> int:
        return 1 + sum(other.merit < self.standings[contestant].merit for other in self.standings.values())

    @cached_property
    def virtual_best(self) -> Standing:
        """The best contestant of each book, picked with hindsight."""
        return Standing([min(scores, key=lambda score: Standing([score]).merit) for scores in self._by_book])

    @property
    def best_primal_integral(self) -> float:
        return math.fsum(min(score.primal_integral for score in scores) for scores in self._by_book) / len(
            self.books
        )

    @cached_property
    def against_leader(self) -> dict[Contestant, "Duel"]:
        return {c: Duel(self.standings[c], self.standings[self.leader]) for c in self.contestants[1:]}

    def solved_over_time(self, contestant: Contestant) -> tuple[list[float], list[float]]:
        """Seconds, and the books proved by then."""
        return statistics.cumulative_share(
            (score.charge(run), 1 / len(score.runs))
            for score in self.standings[contestant].scores
            for run in score.runs
            if score.proves(run)
        )

    def profile(self, contestant: Contestant) -> tuple[list[float], list[float]]:
        """Dolan and Moré's profile: a factor, and the share of books proved within it of the fastest."""
        return statistics.cumulative_share(
            (max(_proof_seconds(score) / fastest, 1.0), score.proved / len(self.books))
            for score, fastest in zip(self.standings[contestant].scores, self._fastest, strict=True)
            if score.proved
        )

    @cached_property
    def _fastest(self) -> list[float]:
        return [
            min((_proof_seconds(s) for s in scores if s.proved), default=math.inf) for scores in self._by_book
        ]


def _proof_seconds(score: Score) -> float:
    return shifted_geometric_mean([score.charge(run) for run in score.runs if score.proves(run)])


@dataclass(frozen=True, eq=False)
class Duel:
    """One standing against a base, book by book. A ratio above 1 means slower than the base."""

    side: Standing
    base: Standing

    @property
    def books(self) -> int:
        return len(self.side.scores)

    @property
    def ratio(self) -> float:
        return self.side.seconds / self.base.seconds

    @property
    def wins(self) -> int:
        return sum(own < other for own, other in zip(self.side.times, self.base.times, strict=True))

    @property
    def losses(self) -> int:
        return Duel(self.base, self.side).wins

    @cached_property
    def p_value(self) -> float | None:
        return statistics.signed_rank_p(self.side.times, self.base.times)

    @cached_property
    def interval(self) -> tuple[float, float] | None:
        return None if self.p_value is None else statistics.ratio_interval(self.side.times, self.base.times)

    @property
    def verdict(self) -> str:
        if self.p_value is None or self.interval is None:
            return "too few books to tell"
        if self.p_value >= statistics.SIGNIFICANCE or self.interval[0] <= 1 <= self.interval[1]:
            return "within noise"
        return "slower" if self.ratio > 1 else "faster"


def duel(
    study: Results, side: Contestant, base: Contestant, books: Iterable[Book] | None = None
) -> Duel | None:
    """Two contestants on every book that both ran, or on those among `books`. None if there is none."""
    shared = [
        book
        for book in (study.books if books is None else books)
        if (side, book) in study.attempts and (base, book) in study.attempts
    ]
    if not shared:
        return None
    return Duel(*judge([[study.attempts[c, book] for book in shared] for c in (side, base)]))


def rankings(study: Results, books: Sequence[Book] | None = None, most: int = MOST_RANKINGS) -> list[Ranking]:
    """The largest complete table of contestants and books, then others for those that it leaves out."""
    books = study.books if books is None else books
    ran = np.array([[(c, book) in study.attempts for book in books] for c in study.contestants], dtype=bool)
    return [
        Ranking(study, [study.contestants[i] for i in rows], [books[j] for j in columns])
        for rows, columns in _complete_blocks(ran, most)
    ]


def on_common_books(
    ranking: Ranking, measure: Callable[[Run], float | None]
) -> tuple[Mapping[Contestant, list[float]], int]:
    """A measure that not every run reports, on books where the same contestants do, and their number."""
    values = [
        [mean_of_known(measure(run) for run in score.runs if not run.faulty) for score in standing.scores]
        for standing in ranking.standings.values()
    ]
    table = np.array(values, dtype=float)
    for rows, columns in _complete_blocks(~np.isnan(table), most=1):
        return {ranking.contestants[i]: table[i, columns].tolist() for i in rows}, len(columns)
    return {}, 0


def _complete_blocks(filled: Bools, most: int) -> list[tuple[list[int], list[int]]]:
    """Rows and columns that are filled throughout. Each block adds a row or column to those before it."""
    if not filled.any():
        return []
    candidates = _maximal_blocks(filled)
    shown = np.zeros_like(filled)
    chosen: list[tuple[list[int], list[int]]] = []
    while len(chosen) < most:
        new_rows, new_columns = ~shown.any(axis=1), ~shown.any(axis=0)
        useful = [
            (rows, columns)
            for rows, columns in candidates
            if (rows & new_rows).any() or (rows.sum() > 1 and (columns & new_columns).any())
        ]
        if not useful:
            break
        # A contestant alone is no comparison. Among comparisons, show the most results not yet shown.
        rows, columns = max(useful, key=lambda b: (b[0].sum() > 1, (~shown[b[0]] & b[1]).sum(), b[0].sum()))
        shown[np.ix_(rows, columns)] = True
        chosen.append((np.flatnonzero(rows).tolist(), np.flatnonzero(columns).tolist()))
    return chosen


def _maximal_blocks(filled: Bools) -> list[tuple[Bools, Bools]]:
    patterns = np.unique(filled[filled.any(axis=1)], axis=0)
    column_sets = [patterns.all(axis=0)]
    column_sets += [first & second for i, first in enumerate(patterns) for second in patterns[i:]]
    column_sets += [filled[rows].all(axis=0) for rows in np.unique(filled.T, axis=0) if rows.any()]
    distinct = {columns.tobytes(): columns for columns in column_sets if columns.any()}
    return [
        (np.asarray(filled[:, columns].all(axis=1)), np.asarray(columns)) for columns in distinct.values()
    ]
