"""What the generators share: portable random draws, and rows that become a book's columns."""

import random
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from micbench.market.book import HourlyOrders, Steps

T = TypeVar("T")


class Dice:
    """Draws that are the same on every machine.

    Python promises a stable stream only for `Random.random`, and IEEE 754 fixes the result only of
    + − × ÷ √. So nothing here, or in a generator, calls NumPy's random numbers, `exp`, `**` on floats,
    or `sum` on floats (whose rounding changed in Python 3.12; `math.fsum` is exact).
    """

    def __init__(self, *seed: object) -> None:
        self.fraction = random.Random("/".join(map(str, seed))).random

    def uniform(self, low: float, high: float) -> float:
        return low + (high - low) * self.fraction()

    def integer(self, low: int, high: int) -> int:
        """Both ends included."""
        return low + int((high - low + 1) * self.fraction())

    def chance(self, probability: float) -> bool:
        return self.fraction() < probability

    def pick(self, choices: Sequence[T]) -> T:
        return choices[self.integer(0, len(choices) - 1)]

    def around(self, value: float, spread: float) -> float:
        return value * self.uniform(1 - spread, 1 + spread)

    def like(self, quantiles: Sequence[float]) -> float:
        """A draw from the distribution with these evenly spaced quantiles."""
        return interpolate(quantiles, self.fraction())


def interpolate(values: Sequence[float], position: float) -> float:
    """The line through evenly spaced `values`, at a position from 0 to 1."""
    scaled = position * (len(values) - 1)
    left = min(int(scaled), len(values) - 2)
    return values[left] + (values[left + 1] - values[left]) * (scaled - left)


def megawatts(value: float) -> float:
    """In the market's lots of 0.1 MW, and at least one."""
    return max(round(value, 1), 0.1)


class Order(NamedTuple):
    zone: int
    period: int
    sells: bool
    quantity: float
    price: float
    price_end: float
    length: int = 1


class Step(NamedTuple):
    period: int
    quantity: float
    price: float
    min_ratio: float = 0.0
    scheduled_stop: bool = False


def order_columns(rows: Sequence[Order]) -> HourlyOrders:
    zone, period, sells, quantity, price, end, length = (
        np.array(rows, dtype=np.float64).reshape(-1, 7).T.copy()
    )
    return HourlyOrders(
        zone.astype(np.int64),
        period.astype(np.int64),
        sells > 0,
        quantity,
        price,
        end,
        length.astype(np.int64),
    )


def step_columns(rows: Sequence[Step]) -> Steps:
    period, quantity, price, min_ratio, stop = np.array(rows, dtype=np.float64).reshape(-1, 5).T.copy()
    return Steps(period.astype(np.int64), quantity, price, min_ratio, stop > 0)
