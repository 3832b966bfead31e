"""The net supply of each cell's hourly orders against its price, for look-ups in both directions."""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from micbench.market.book import Floats, Ints
from micbench.market.kernel.ladders import Ladders

Side = Literal["left", "right"]
"""Where a curve has many values at one argument, "left" asks for the least and "right" for the most."""
_USUAL_SLOPE = 64.0
"""MW per EUR/MWh."""


class Tangents(NamedTuple):
    """For each cell, a point of its curve and the MW per EUR/MWh there, infinite on a step order."""

    price: Floats
    supply: Floats
    slope: Floats


def paired(cell: Ints, value: Floats) -> np.ndarray[tuple[int, ...], np.dtype[np.complex128]]:
    """NumPy sorts and searches complex numbers by their two parts in turn, so these sort cell by cell."""
    pairs = np.empty(np.shape(value), np.complex128)
    pairs.real, pairs.imag = cell, value
    return pairs


class _Axis:
    """One coordinate of all curves' points, rising within each cell."""

    def __init__(self, cell: Ints, values: Floats) -> None:
        self.values, self._keys = values, paired(cell, values)
        self.first = np.flatnonzero(np.diff(cell, prepend=-1))
        self.last = np.append(self.first[1:], len(cell)) - 1

    def around(self, cell: Ints, value: Floats, side: Side = "left") -> tuple[Ints, Ints]:
        """The points before and after each value. Beyond an end of the curve, both are that end."""
        after = np.searchsorted(self._keys, paired(cell, value), side)
        return np.maximum(after - 1, self.first[cell]), np.minimum(after, self.last[cell])

    def snapped(self, cell: Ints, value: Floats, within: float) -> Floats:
        for points in self.around(cell, value):
            value = np.where(np.abs(self.values[points] - value) <= within, self.values[points], value)
        return value

    def read(self, others: Floats, cell: Ints, value: Floats, side: Side) -> Floats:
        """The other coordinate, interpolated."""
        before, after = self.around(cell, value, side)
        width = self.values[after] - self.values[before]
        share = (value - self.values[before]) / np.where(width > 0, width, np.inf)
        return np.where(share == 1, others[after], others[before] + share * (others[after] - others[before]))


class Curves:
    """Each is a line through points, flat along a step order and upright between two."""

    def __init__(self, ladders: Ladders) -> None:
        self.cells = np.arange(len(ladders.first) - 1)
        below = np.append(0.0, ladders.hourly[:-1] + ladders.slope[:-1] * np.diff(ladders.price))
        below[ladders.first[:-1]] = ladders.hourly[ladders.first[:-1]]
        jumps = ladders.hourly > below
        bends = jumps | (np.diff(ladders.slope, prepend=0.0) != 0)
        bends[ladders.first[:-1]] = True
        rung, is_above = np.nonzero(np.column_stack([jumps, bends]))
        cell = np.repeat(self.cells, np.diff(ladders.first))[rung]
        self.price = _Axis(cell, ladders.price[rung])
        self.supply = _Axis(cell, np.where(is_above, ladders.hourly[rung], below[rung]))
        self._surplus = ladders.surplus[rung]
        self.has_slopes = bool(ladders.slope.any())

    def supply_at(self, prices: Floats, side: Side) -> Floats:
        return self.price.read(self.supply.values, self.cells, prices, side)

    def price_at(self, cell: Ints, supply: Floats, side: Side = "left") -> Floats:
        return self.supply.read(self.price.values, cell, supply, side)

    @cached_property
    def _along(self) -> _Axis:
        """This coordinate rises on flat and on upright stretches alike."""
        cell = np.repeat(self.cells, self.price.last + 1 - self.price.first)
        return _Axis(cell, self.price.values + self.supply.values / _USUAL_SLOPE)

    def tangents(self, prices: Floats, supply: Floats, least: Floats, most: Floats) -> Tangents:
        """At the point across from this price and supply. At `least` and `most` MW, curves are upright."""
        along = prices + supply / _USUAL_SLOPE
        before, after = self._along.around(self.cells, along)
        rise, run = (each.values[after] - each.values[before] for each in (self.supply, self.price))
        on_curve = self._along.read(self.supply.values, self.cells, along, "left")
        slope = np.divide(rise, run, out=np.where(rise > 0, np.inf, 0.0), where=run > 0)
        held = np.clip(on_curve, least, most)
        return Tangents(prices + (supply - held) / _USUAL_SLOPE, held, np.where(held == on_curve, slope, 0.0))

    def prices_for(self, supply: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest price at which each cell has this supply."""
        ends = self.supply.values[self.supply.first], self.supply.values[self.supply.last]
        return (
            np.where(supply <= ends[0], -np.inf, self.price_at(self.cells, supply, "left")),
            np.where(supply >= ends[1], np.inf, self.price_at(self.cells, supply, "right")),
        )

    def cost(self, supply: Floats) -> float:
        """EUR an hour, for all cells: the market's fixed welfare less the orders' welfare."""
        point = self.supply.around(self.cells, supply)[0]
        price, start = self.price.values[point], self.supply.values[point]
        since = (supply - start) * (price + self.price_at(self.cells, supply)) / 2
        return float((start * price - self._surplus[point] + since).sum())
