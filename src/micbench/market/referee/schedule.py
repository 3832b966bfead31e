"""How much more a plant with load gradients could earn, by dynamic programming and without a solver.

The best profit up to a period is a concave, piecewise linear function of that period's MW.
It is carried from period to period as its corners.
"""

import numpy as np

from micbench.market.book import ComplexOrder, Floats, Ints, OrderBook
from micbench.market.referee.verdict import Tolerances

Corners = tuple[Floats, Floats]


def forgone_profit(
    book: OrderBook, order: ComplexOrder, prices: Floats, ratios: Floats, tolerances: Tolerances
) -> float:
    """The EUR that the best schedule gains over `ratios`, beyond what the tolerances explain."""
    steps = order.steps
    ratios = np.clip(ratios, steps.min_ratio, 1.0)
    margin = prices[steps.period] - steps.price
    below = (ratios - steps.min_ratio) * steps.quantity
    above = (1.0 - ratios) * steps.quantity

    # Each step is two pieces: the MW that it could give up, and those that it could add.
    # Moving either way is charged the price tolerance, so a step at the money gains nothing.
    period = np.concatenate([steps.period, steps.period])
    width = np.concatenate([below, above])
    slope = np.concatenate([margin + tolerances.price, margin - tolerances.price])
    floor = np.bincount(steps.period, steps.min_ratio * steps.quantity, book.periods).astype(np.float64)
    best = float(_best_profits(order, floor, period, width, slope)[-1][1].max())
    present = float(below @ (margin + tolerances.price))

    rounding = np.minimum(np.where(margin > 0, above, below), tolerances.ratio * steps.quantity)
    return (best - present - float(rounding @ np.abs(margin))) * book.period_hours


def best_power(
    order: ComplexOrder, floor: Floats, period: Ints, width: Floats, slope: Floats
) -> Floats | None:
    """The MW in each period of a most profitable schedule, or None if the gradients allow none."""
    schedule: list[float] = []
    low, high = -np.inf, np.inf
    for power, profit in reversed(_best_profits(order, floor, period, width, slope)):
        if low > power[-1] + 1e-6 or high < power[0] - 1e-6:
            return None
        schedule.append(float(np.clip(power[profit.argmax()], low, high)))
        low = -np.inf if order.ramp_up is None else schedule[-1] - order.ramp_up
        high = np.inf if order.ramp_down is None else schedule[-1] + order.ramp_down
    return np.array(schedule[::-1])


def _best_profits(
    order: ComplexOrder, floor: Floats, period: Ints, width: Floats, slope: Floats
) -> list[Corners]:
    """Up to each period, the most that pieces of `width` MW above the floor earn, at `slope` per MW."""
    pieces = np.flatnonzero(width > 0)
    pieces = pieces[np.lexsort((-slope[pieces], period[pieces]))]
    starts = np.searchsorted(period[pieces], np.arange(len(floor) + 1))
    free = float(floor.max() + width.sum())
    up = free if order.ramp_up is None else min(order.ramp_up, free)
    down = free if order.ramp_down is None else min(order.ramp_down, free)

    def profit_in(t: int) -> Corners:
        own = pieces[starts[t] : starts[t + 1]]
        return floor[t] + np.append(0.0, width[own]).cumsum(), np.append(
            0.0, width[own] * slope[own]
        ).cumsum()

    best = [profit_in(0)]
    for t in range(1, len(floor)):
        best.append(_sum(_reachable(best[-1], up, down), profit_in(t)))
    return best


def _reachable(corners: Corners, up: float, down: float) -> Corners:
    """The best past profit from which each MW can be reached: the peak widens by the gradients."""
    power, profit = corners
    peak = int(profit.argmax())
    return (
        np.concatenate([power[: peak + 1] - down, power[peak:] + up]),
        np.concatenate([profit[: peak + 1], profit[peak:]]),
    )


def _sum(past: Corners, now: Corners) -> Corners:
    # If the two ranges miss each other, as they may within the volume tolerance, the nearest point is left.
    low, high = np.clip([past[0][0], past[0][-1]], now[0][0], now[0][-1])
    power = np.unique(np.clip(np.concatenate([past[0], now[0]]), low, high))
    return power, np.interp(power, *past) + np.interp(power, *now)
