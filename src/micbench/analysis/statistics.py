"""The arithmetic of the report, on plain numbers. docs/report.md defines each measure."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from micbench.market.book import Floats
from micbench.run.record import TracePoint

SHIFT_SECONDS = 1.0
SIGNIFICANCE = 0.05
FEWEST_BOOKS = 6
"""With five differences or fewer, a two-sided permutation test cannot get below 5%."""
RESAMPLES = 2000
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
    """The 95% percentile bootstrap interval of the ratio of two shifted geometric means, in pairs."""
    from scipy.stats import bootstrap

    def ratio(own: Floats, other: Floats, axis: int) -> Floats:
        means = [np.exp(logs.mean(axis=axis)) - SHIFT_SECONDS for logs in (own, other)]
        return np.asarray(means[0] / means[1])

    samples = shifted_logs(times), shifted_logs(base)
    settings: dict[str, Any] = {"confidence_level": 1 - SIGNIFICANCE, "n_resamples": RESAMPLES, "rng": 0}
    low, high = bootstrap(samples, ratio, paired=True, method="percentile", **settings).confidence_interval
    return float(low), float(high)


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
