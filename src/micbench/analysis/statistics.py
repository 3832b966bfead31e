"""The arithmetic of the report, on plain numbers. docs/report.md defines each measure."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from micbench.run.record import TracePoint

SHIFT_SECONDS = 1.0
SIGNIFICANCE = 0.05
FEWEST_BOOKS = 6
"""With five differences or fewer, a two-sided signed-rank test cannot get below 5%."""
RESAMPLES = 2000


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
    draws = np.random.default_rng(0).integers(len(times), size=(RESAMPLES, len(times)))

    def means(values: Sequence[float]) -> np.ndarray:
        logs = np.log(np.asarray(values) + SHIFT_SECONDS)
        return np.asarray(np.exp(logs[draws].mean(axis=1)) - SHIFT_SECONDS)

    low, high = np.quantile(means(times) / means(base), [SIGNIFICANCE / 2, 1 - SIGNIFICANCE / 2])
    return float(low), float(high)


def signed_rank_p(times: Sequence[float], base: Sequence[float]) -> float | None:
    """Wilcoxon's two-sided p on the shifted logarithms. None if too few pairs differ."""
    logs = np.log(np.array([times, base]) + SHIFT_SECONDS)
    # Rounding keeps equal differences equal, so that they share a rank.
    differences = np.round(logs[0] - logs[1], 12)
    differences = differences[differences != 0]
    if len(differences) < FEWEST_BOOKS:
        return None
    from scipy.stats import wilcoxon

    return float(wilcoxon(differences).pvalue)


def cumulative_share(points: Iterable[tuple[float, float]]) -> tuple[list[float], list[float]]:
    """From (value, weight) pairs, each distinct value and the weight at or below it."""
    reached: dict[float, float] = {}
    total = 0.0
    for value, weight in sorted(points):
        total += weight
        reached[value] = total
    return list(reached), list(reached.values())
