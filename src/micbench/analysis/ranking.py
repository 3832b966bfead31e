"""Fair comparisons: on books that every side ran, under one time limit a book, with books as the unit."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from micbench.analysis import statistics
from micbench.analysis.runs import Book, Contestant, Distances, Results, Run
from micbench.analysis.statistics import mean_of_known, shifted_geometric_mean
from micbench.display.words import distance_pair
from micbench.market.book import Bools, Floats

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

    @property
    def seconds_spent(self) -> float:
        """What its runs really took, proof or none."""
        times = [min(max(run.record.seconds.total, SHORTEST_SECONDS), self.cutoff) for run in self.runs]
        return shifted_geometric_mean(times)

    @cached_property
    def distances(self) -> list[Distances]:
        return [run.distances(self.cutoff) for run in self.runs]

    @cached_property
    def means(self) -> Distances:
        """Each over the runs that have it."""
        return (
            self.distances[0]
            if len(self.runs) == 1
            else Distances(*map(mean_of_known, zip(*self.distances, strict=True)))
        )

    def share_without(self, distance: str) -> float:
        return sum(getattr(each, distance) is None for each in self.distances) / len(self.runs)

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

    @property
    def seconds_spent(self) -> float:
        return shifted_geometric_mean([score.seconds_spent for score in self.scores])

    @cached_property
    def is_heuristic(self) -> bool:
        """Whether it proved nothing, and mostly ended by itself, so that its charge is not its time."""
        outcomes = [run.outcome for score in self.scores for run in score.runs]
        return not self.proved and 2 * outcomes.count("feasible") > len(outcomes)

    @cached_property
    def proved(self) -> float:
        return math.fsum(score.proved for score in self.scores)

    @cached_property
    def books(self) -> tuple[Book, ...]:
        return tuple(score.runs[0].book for score in self.scores)

    @cached_property
    def logs(self) -> Floats:
        return statistics.shifted_logs(self.times)

    def mean(self, distance: str) -> float | None:
        """Of one of the `Distances`, over the books that have it."""
        # If nothing is known of any open book, the zeros of the proved ones would read as a perfect result.
        if (missing := self.without(distance)) and math.isclose(missing + self.proved, len(self.scores)):
            return None
        return mean_of_known(getattr(score.means, distance) for score in self.scores)

    def without(self, distance: str) -> float:
        """On how many books it lacks that distance."""
        return math.fsum(score.share_without(distance) for score in self.scores)

    @cached_property
    def distance_eur(self) -> float | None:
        return self.mean("below")

    @cached_property
    def without_clearing(self) -> float:
        return self.without("below")

    @cached_property
    def open_distances(self) -> str:
        """The mean distances of the runs without a proof, in words. Empty if there are none."""
        unproved = [run.distances(s.cutoff) for s in self.scores for run in s.runs if not s.proves(run)]
        means = (mean_of_known(each[side] for each in unproved) for side in (0, 1))
        return distance_pair(*means) if unproved else ""

    @property
    def primal_integral(self) -> float:
        return math.fsum(score.primal_integral for score in self.scores) / len(self.scores)

    @property
    def added_memory_mb(self) -> float | None:
        added = (run.record.added_memory_mb for score in self.scores for run in score.runs)
        return max((megabytes for megabytes in added if megabytes is not None), default=None)

    @cached_property
    def merit(self) -> tuple[float, ...]:
        """Lower is better: time, then books proved, then the clearings of the rest, then their bounds."""
        welfare = round(self.without_clearing, 9), round(self.distance_eur or 0.0, 2)
        bounds = round(self.without("above"), 9), round(self.mean("above") or 0.0, 2)
        return round(self.seconds, 9), -round(self.proved, 9), *welfare, *bounds


def judge(sides: Sequence[Sequence[Sequence[Run]]]) -> list[Standing]:
    """Standings from runs by side and book. A book's shortest time limit holds for every side."""
    everything = (run for side in sides for runs in side for run in runs)
    longest = max(run.record.seconds.total for run in everything)
    limits = (min(runs[0].limit for runs in book) for book in zip(*sides, strict=True))
    cutoffs = [max(longest if math.isinf(limit) else limit, SHORTEST_SECONDS) for limit in limits]
    return [Standing([Score(*cell) for cell in zip(side, cutoffs, strict=True)]) for side in sides]


class Ranking:
    """Contestants that all ran the same books, best first."""

    def __init__(self, standings: Mapping[Contestant, Standing]) -> None:
        self.standings = dict(sorted(standings.items(), key=lambda pair: pair[1].merit))
        self.books = list(next(iter(standings.values())).books)
        self.contestants = list(self.standings)
        self.leader = self.contestants[0]
        self._by_book = list(zip(*(standing.scores for standing in self.standings.values()), strict=True))

    @classmethod
    def of(cls, study: Results, contestants: Sequence[Contestant], books: Sequence[Book]) -> "Ranking":
        standings = judge([[study.attempts[c, book] for book in books] for c in contestants])
        return cls(dict(zip(contestants, standings, strict=True)))

    @cached_property
    def by_family(self) -> dict[str, "Ranking"]:
        """The same contestants on each family's share of the books."""

        def part(standing: Standing, family: str) -> Standing:
            return Standing([score for score in standing.scores if score.runs[0].book.family == family])

        return {
            family: Ranking({c: part(standing, family) for c, standing in self.standings.items()})
            for family in dict.fromkeys(book.family for book in self.books)
        }

    def rank(self, contestant: Contestant) -> int:
        return 1 + sum(other.merit < self.standings[contestant].merit for other in self.standings.values())

    @cached_property
    def virtual_best(self) -> Standing:
        """The best contestant of each book, picked with hindsight."""
        return Standing(
            [min(scores, key=lambda score: (score.seconds, -score.proved)) for scores in self._by_book]
        )

    def least(self, distance: str) -> float | None:
        """The mean of each book's least distance, over the same books as the leader's own mean."""
        leader = self.standings[self.leader]
        known = [[getattr(score.means, distance) for score in scores] for scores in self._by_book]
        least = (min(each for each in row if each is not None) for row in known if row[0] is not None)
        return None if leader.mean(distance) is None else mean_of_known(least)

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
            (max(score.seconds / fastest, 1.0), score.proved / len(self.books))
            for score, fastest in zip(self.standings[contestant].scores, self._fastest, strict=True)
            if score.proved
        )

    @cached_property
    def _fastest(self) -> list[float]:
        return [min((s.seconds for s in scores if s.proved), default=math.inf) for scores in self._by_book]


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

    @cached_property
    def differences(self) -> Floats:
        """Of the logarithms that the two means are made of. Rounding keeps equal ones equal."""
        return (self.side.logs - self.base.logs).round(12)

    @property
    def wins(self) -> int:
        return int(np.count_nonzero(self.differences < 0))

    @property
    def losses(self) -> int:
        return int(np.count_nonzero(self.differences > 0))

    @cached_property
    def interval(self) -> tuple[float, float] | None:
        if self.wins + self.losses < statistics.FEWEST_BOOKS:
            return None
        return statistics.ratio_interval(self.side.times, self.base.times)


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


def rankings(
    study: Results,
    books: Sequence[Book] | None = None,
    most: int = MOST_RANKINGS,
    contestants: Sequence[Contestant] = (),
) -> list[Ranking]:
    """The largest complete table of contestants and books, then others for those that it leaves out."""
    books = study.books if books is None else books
    contestants = contestants or study.contestants
    ran = np.array([[(c, book) in study.attempts for book in books] for c in contestants], dtype=bool)
    return [
        Ranking.of(study, [contestants[i] for i in rows], [books[j] for j in columns])
        for rows, columns in _complete_blocks(ran, most)
    ]


def seed_spreads(study: Results, contestant: Contestant) -> list[tuple[float, bool]]:
    """For each book with several seeds: slowest over fastest, and whether only some seeds proved it."""
    books = [
        b for b in study.books if len({r.record.seed for r in study.attempts.get((contestant, b), [])}) > 1
    ]
    if not books:
        return []
    spreads = []
    for score in Ranking.of(study, [contestant], books).standings[contestant].scores:
        times = [score.charge(run) for run in score.runs]
        if score.proved:  # Seeds that all sit at the time limit say nothing about noise.
            spreads.append((max(times) / min(times), score.proved < 1))
    return spreads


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
