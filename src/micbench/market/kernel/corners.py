"""Each zone's hourly curve in each period, as the corners of a line that holds all its points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from micbench.market.book import Bools, Floats, Ints
from micbench.market.kernel.ladders import Ladders, group_rows
from micbench.market.sparse import sum_by

_SAME = 1e-7
_PIECES = 12
"""How many arcs the slopes in one window are cut into, at least."""


@dataclass(frozen=True, eq=False)
class Corners:
    """Cell by cell, in the order of the curve. A cell is numbered zone × periods + period.

    Every point of the curve inside its window is a mix of two neighbours. Along a linear order the cost
    is a parabola, and the mix has a third corner between them, where its two tangents meet.
    """

    cell: Ints
    price: Floats
    supply: Floats
    """Net MW of the hourly orders and the fixed supply."""
    cost: Floats
    """EUR an hour: their welfare less the market's fixed welfare, with the other sign."""
    on_curve: Bools

    @cached_property
    def first(self) -> Ints:
        return np.flatnonzero(np.diff(self.cell, prepend=-1))

    @cached_property
    def neighbours(self) -> tuple[Ints, Ints]:
        """The corners on the curve before and after each. A cell's first and last have themselves there."""
        every, last = np.arange(len(self.cell)), len(self.cell) - 1
        before, after = (every - 1).clip(0), (every + 1).clip(max=last)
        before, after = before - ~self.on_curve[before], after + ~self.on_curve[after]
        return np.where(self.cell[before] == self.cell, before, every), np.where(
            self.cell[after] == self.cell, after, every
        )

    def losses(self, prices: Floats) -> Floats:
        """What the hourly orders lose at each corner, against their best at these prices, in EUR an hour."""
        net = self.cost - self.supply * prices.ravel()[self.cell]
        return np.asarray(net - np.minimum.reduceat(net, self.first)[self.cell])

    def products(self, prices: Floats, supply: Floats) -> Floats:
        """The rise of the price times that of the supply. Each point of the curve has its mix of them."""
        before, after = self.neighbours
        rise, more = self.price - prices[self.cell], self.supply - supply[self.cell]
        on_tangents = (rise[before] * more[after] + rise[after] * more[before]) / 2
        return np.where(self.on_curve, rise * more, on_tangents)

    def as_steps(self, kept: Bools | bool = True) -> Floats:
        """For each corner, the MW of a step order at its price. From a curve's start on, these cost no more.

        They are the tangents at the prices of the `kept` corners, and at those of each cell's ends.
        """
        is_end = (np.diff(self.cell, prepend=-1) != 0) | (np.diff(self.cell, append=-1) != 0)
        points = np.flatnonzero(self.on_curve & (is_end | kept))
        cell, price, supply = self.cell[points], self.price[points], self.supply[points]
        surplus, rise = supply * price - self.cost[points], np.diff(price)
        meeting = np.divide(np.diff(surplus), rise, out=supply[1:].copy(), where=rise > 0).clip(
            supply[:-1], supply[1:]
        )
        goes_on = np.diff(cell) == 0
        start, end = supply.copy(), supply.copy()
        start[1:][goes_on] = end[:-1][goes_on] = meeting[goes_on]
        return sum_by(points, end - start, len(self.cell))

    def distance(self, prices: Floats) -> Ints:
        """How many corners lie between each and its cell's best at these prices."""
        return np.asarray(np.abs(np.arange(len(self.cell)) - self.best(prices)[self.cell]))

    def best(self, prices: Floats) -> Ints:
        """Each cell's first corner without a loss at these prices."""
        is_best = np.flatnonzero(self.losses(prices) == 0)
        return np.asarray(is_best[np.diff(self.cell[is_best], prepend=-1) != 0])

    def steepness(self) -> Floats:
        """EUR/MWh for each MW, from each cell's first corner to its last."""
        last = np.append(self.first[1:], len(self.cell)) - 1
        rise, run = (each[last] - each[self.first] for each in (self.price, self.supply))
        return np.asarray(rise / np.maximum(run, 1e-3))

    def needed(self, values: Floats, low: Floats, high: Floats) -> Bools:
        """The corners that span the curve's points whose price or supply, as in `values`, is in a range."""
        (before, after), low, high = self.neighbours, low.ravel()[self.cell], high.ravel()[self.cell]
        under = (values < low - _SAME) & (values[after] <= low + _SAME)
        return ~(under | ((values > high + _SAME) & (values[before] >= high - _SAME)))

    def span(self, possible: Bools, values: Floats) -> tuple[Floats, Floats]:
        """The range of `values`, by cell, over the points that mix in at least one `possible` corner."""
        before, after = self.neighbours
        low = np.minimum.reduceat(np.where(possible, values[before], np.inf), self.first)
        return low, np.maximum.reduceat(np.where(possible, values[after], -np.inf), self.first)


def corners_of(ladders: Ladders, floor: Floats, ceiling: Floats) -> Corners:
    low, high, cells = floor.ravel(), ceiling.ravel(), np.arange(floor.size)
    of_rung = np.repeat(cells, np.diff(ladders.first))
    inside = (ladders.price > low[of_rung]) & (ladders.price < high[of_rung])
    sloped = np.unique(of_rung[ladders.slope > 0])
    cuts = low[sloped, None] + (high - low)[sloped, None] * np.linspace(0, 1, _PIECES + 1)[1:-1]
    cell = np.concatenate([cells, cells, of_rung[inside], np.repeat(sloped, _PIECES - 1)])
    level = np.concatenate([low, high, ladders.price[inside], cuts.ravel()])
    distinct = group_rows(cell, level)[0]
    cell, level = cell[distinct], level[distinct]

    # Sorted among the rungs, each level finds the last rung at or below it.
    order = np.lexsort((np.append(ladders.price, level), np.append(of_rung, cell)))
    is_rung = order < len(of_rung)
    rung = (np.cumsum(is_rung) - 1)[~is_rung]
    below = rung - (ladders.price[rung] == level)
    rise, slope = level - ladders.price[rung], ladders.slope[rung]
    surplus = ladders.surplus[rung] + rise * (ladders.hourly[rung] + slope * rise / 2)
    most = ladders.hourly[rung] + slope * rise
    least = ladders.hourly[below] + ladders.slope[below] * (level - ladders.price[below])

    width = np.where(np.diff(cell, append=-1) == 0, np.diff(level, append=0.0), 0.0)
    price = np.column_stack([level, level, level + width / 2])
    supply = np.column_stack([least, most, most + slope * width / 2])
    kept = np.column_stack([most > least, np.ones(len(level), dtype=bool), slope * width > 0])
    cost = supply * level[:, None] - surplus[:, None]
    place, kind = np.nonzero(kept)
    return Corners(cell[place], price[kept], supply[kept], cost[kept], kind < 2)
