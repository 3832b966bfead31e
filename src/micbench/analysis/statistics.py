"""The arithmetic of the report, on plain numbers. docs/report.md defines each measure."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from micbench.market.book import Floats
from micbench.run.record import TracePoint

SHIFT_SECONDS = 1.0
SIGNIFICANCE = 0.05
FEWEST_BOOKS = 6
"""With five differences or fewer, a two-sided permutation test cannot get below 5%."""
SUBSETS = 2**13
"""Of the books, for an interval. With 13 books or fewer, that is all of them."""
PERMUTATIONS = 9999
_MOST_CELLS = 20_000_000
"""Of permutations × comparisons. A report with very many comparisons takes fewer permutations."""


def shifted_geometric_mean(values: Sequence[float], shift: float = SHIFT_SECONDS) -> float:
    if min(values) == max(values):  # Exact, so that two contestants at the time limit tie.
        return values[0]
    return math.exp(math.fsum(math.log(value + shift) for value in values) / len(values)) - shift


def mean_of_known(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return math.fsum(known) / len(known) if known else None


def primal_integral(trace: Iterable[TracePoint], best: float, horizon: float) -> float:
    """The area under the relative distance from `best`, which is 1 until there is a clearing."""
    area, since, distance = 0.0, 0.0, 1.0
    for seconds, welfare, _ in trace:
        if seconds >= horizon:
            break
        if welfare is not None:
            area += distance * (seconds - since)
            since, distance = seconds, min(distance, _distance(welfare, best))
    return area + distance * (horizon - since)


def _distance(welfare: float, best: float) -> float:
    return max(best - welfare, 0.0) / max(abs(best), abs(welfare), 1.0)


def ratio_interval(times: Sequence[float], base: Sequence[float]) -> tuple[float, float]:
    """The 95% interval of the ratio of two shifted geometric means, from six pairs or more.

    It is the middle of the ratios on all subsets of the books, which inverts the permutation test. Swapping
    the times on a subset gives a more extreme result just if that subset's ratio lies on the other side of 1.
    """
    weights = _subset_weights(len(times))
    own, other = (np.exp(weights @ shifted_logs(each)) - SHIFT_SECONDS for each in (times, base))
    ratios = np.sort(own / other)
    fewest = math.ceil(SIGNIFICANCE / 2 * (len(ratios) + 1)) - 1
    return float(ratios[fewest - 1]), float(ratios[-fewest])


@lru_cache(maxsize=4)
def _subset_weights(books: int) -> Floats:
    """A row that averages each subset of the books but the empty one, or each of a fixed sample of them."""
    if 2**books <= SUBSETS:
        rows = np.array(list(product((0, 1), repeat=books)))
    else:
        rows = np.random.default_rng(0).integers(0, 2, (SUBSETS, books), dtype=np.int8)
    rows = rows[rows.any(axis=1)]
    return np.asarray(rows / rows.sum(axis=1, keepdims=True))


def shifted_logs(times: Sequence[float]) -> Floats:
    return np.asarray(np.log(np.add(times, SHIFT_SECONDS)))


def corrected_p_values(differences: Floats) -> list[float]:
    """A two-sided p for each column of paired differences, by Westfall and Young's step-down method.

    A row is a book, and is 0 in a comparison that lacks it. Swapping a book's two times flips the sign of its
    difference, and the ratio of two shifted geometric means rises with the sum of the differences.
    """
    if not differences.size:
        return []
    from scipy.stats import permutation_test

    scaled = differences / np.linalg.norm(differences, axis=0)
    weakest_first = np.argsort(np.abs(scaled.sum(axis=0)), kind="stable")
    scaled = scaled[:, weakest_first]

    def strongest_so_far(signs: Floats, axis: int) -> Floats:
        # Rounding keeps equal sums equal, in whichever order their terms were added.
        return np.maximum.accumulate(np.abs(signs @ scaled).round(9), axis=axis)

    count = min(PERMUTATIONS, max(_MOST_CELLS // scaled.shape[1], 999))
    settings: dict[str, Any] = {"vectorized": True, "n_resamples": count, "batch": 500, "rng": 0}
    test = permutation_test(
        [np.ones(len(scaled))],
        strongest_so_far,
        permutation_type="samples",
        alternative="greater",
        **settings,
    )
    p_values = np.empty(len(weakest_first))
    p_values[weakest_first] = np.maximum.accumulate(np.asarray(test.pvalue)[::-1])[::-1]
    return [float(p) for p in p_values]


def cumulative_share(points: Iterable[tuple[float, float]]) -> tuple[list[float], list[float]]:
    """From (value, weight) pairs, each distinct value and the weight at or below it."""
    reached: dict[float, float] = {}
    total = 0.0
    for value, weight in sorted(points):
        total += weight
        reached[value] = total
    return list(reached), list(reached.values())
