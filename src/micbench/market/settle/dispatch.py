"""The convex program of a fixed selection: least cost, subject to balance, gradients, links and the network.

Each cell's curve enters the linear program as a few pieces, each at one price. Where the answer's supply and
price do not lie on the true curve, the pieces around it are cut finer, and the simplex method goes on.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from micbench.market.book import Bools, Floats, Ints
from micbench.market.kernel.curves import Curves, Tangents, paired
from micbench.market.kernel.equilibrium import TIE
from micbench.market.kernel.ladders import Ladders
from micbench.market.kernel.windows import Node
from micbench.market.model import Market
from micbench.market.programs.rules import Quantities, add_quantities, add_spill
from micbench.market.programs.simplex import TOLERANCE, Simplex, Vertex
from micbench.market.settle.newton import Point, polished
from micbench.market.sparse import Builder, LinearProgram, sum_by

SAME_PRICE = 5e-7
"""EUR/MWh within which a reduced cost is zero."""
_FINE_TOLERANCE = 1e-9
_REFINEMENTS = 100
_FIRST_CUTS = np.outer([-1, 1], [0, 1, 2, 3, 5, 8, 16, 32, 64, 256, 1024]).ravel()
"""How many of a curve's points lie between the likely price and each of the first cuts."""
_FINER_CUTS = np.linspace(-1.0, 2.0, 13)
"""The later cuts, as shares of the way from the answer's supply to that which its price calls for."""


@dataclass(frozen=True)
class Dispatch:
    """An optimal dispatch and duals. In `program`, a cell's curve is its stretch at the optimal price."""

    program: LinearProgram
    x: Floats
    duals: Floats
    quantities: Quantities
    hourly: Ints
    """The column of each cell's hourly net supply."""
    lowest: Floats
    highest: Floats
    """With `lowest`, the prices at which each cell's hourly orders do as they do here."""

    @property
    def prices(self) -> Floats:
        return self.duals[self.quantities.balance]


class Dispatcher:
    """It starts each selection from the prices, and the binding rows of the network, of the last."""

    def __init__(self, market: Market, ladders: Ladders) -> None:
        self._market, self.curves, self.simplex = market, Curves(ladders), Simplex()
        self._likely = self.curves.price_at(self.curves.cells, np.zeros(market.floor.size))
        self._binding = np.zeros(len(market.network.program.least), dtype=bool)

    def solve(
        self, node: Node, time_left: Callable[[], float], *, spill: bool = False, precision: float = 0.0
    ) -> Dispatch | None:
        """None if the node's selection cannot be dispatched. Prices may be off by `precision`, in EUR/MWh."""
        curves, builder = self.curves, Builder()
        least, most = (
            curves.supply_at(node.floor.ravel(), "left"),
            curves.supply_at(node.ceiling.ravel(), "right"),
        )
        quantities = add_quantities(builder, self._market, node, np.zeros(len(least)))
        builder.put(curves.cells, hourly := builder.columns(len(least), least, least), 1.0)
        if spill:
            add_spill(builder, self._market, node, quantities.balance)
        program = builder.build()
        joined = np.zeros(len(program.least), dtype=bool)
        joined[quantities.network_rows] = self._binding
        pieces = _Pieces(curves, self.simplex.load(program, joined=joined), least, most)
        pieces.cut_around(np.clip(self._likely, node.floor.ravel(), node.ceiling.ravel()))
        if (found := self._refined(program, pieces, time_left, precision)) is None:
            return None
        vertex, supply = found
        self._binding |= vertex.duals[quantities.network_rows] != 0
        self._likely = prices = vertex.duals[curves.cells]

        x = vertex.x[: len(program.cost)]
        cost, lower, upper = program.cost.copy(), program.lower.copy(), program.upper.copy()
        x[hourly], cost[hourly] = supply, prices
        lower[hourly], upper[hourly] = np.clip(_flat_stretch(curves, supply, prices), least, most)
        lowest, highest = curves.prices_for(curves.supply.snapped(curves.cells, supply, TIE))
        near = np.clip(prices, node.floor.ravel(), node.ceiling.ravel())
        return Dispatch(
            replace(program, cost=cost, lower=lower, upper=upper),
            *(x, vertex.duals, quantities, hourly),
            np.minimum(lowest, near).reshape(node.floor.shape),
            np.maximum(highest, near).reshape(node.floor.shape),
        )

    def _refined(
        self, program: LinearProgram, pieces: "_Pieces", time_left: Callable[[], float], precision: float
    ) -> tuple[Vertex, Floats] | None:
        """The optimal values and duals, and each cell's supply."""
        is_fine = self.curves.has_slopes and not precision
        tolerance = _FINE_TOLERANCE if is_fine else TOLERANCE
        for _ in range(_REFINEMENTS):
            if (vertex := self.simplex.solve(time_left(), tolerance=tolerance)) is None:
                if tolerance == TOLERANCE:
                    return None
                tolerance = TOLERANCE
                continue
            supply = pieces.supply(vertex)
            if not (error := pieces.error(vertex, supply, precision, tolerance)).any():
                return vertex, supply
            if is_fine and (exact := self._polished(program, pieces, vertex, supply)):
                return exact
            if not pieces.cut_along(supply, error):
                return vertex, supply
        raise RuntimeError("settle could not bring the hourly orders' volumes and prices to agree")

    def _polished(
        self, program: LinearProgram, pieces: "_Pieces", vertex: Vertex, supply: Floats
    ) -> tuple[Vertex, Floats] | None:
        least, most, own = pieces.least, pieces.most, slice(len(program.cost))

        def tangents_at(point: Point) -> Tangents:
            found = self.curves.tangents(point.duals[: len(least)], least + point.supply, least, most)
            return found._replace(supply=found.supply - least)

        free, binds = self.simplex.basis()
        point = polished(
            program, Point(vertex.x[own], vertex.duals, supply - least), free[own], binds, tangents_at
        )
        return point and (
            replace(vertex, x=point.x, duals=point.duals),
            np.clip(least + point.supply, least, most),
        )


def _flat_stretch(curves: Curves, supply: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """The least and the most supply to which step orders at these very prices could take each cell."""
    level = curves.price.snapped(curves.cells, prices, SAME_PRICE)
    least, most = curves.supply_at(level, "left"), curves.supply_at(level, "right")
    flat = most > least
    return np.where(flat, np.minimum(least, supply), supply), np.where(flat, np.maximum(most, supply), supply)


class _Pieces:
    """The columns that stand for the curves between `least` and `most` MW. Each runs from cut to cut."""

    def __init__(self, curves: Curves, simplex: Simplex, least: Floats, most: Floats) -> None:
        self._curves, self._simplex, self.least, self.most = curves, simplex, least, most
        self._cell = self._column = np.zeros(0, np.int64)
        self._start = self._end = np.zeros(0)

    def supply(self, vertex: Vertex) -> Floats:
        added = sum_by(self._cell, vertex.x[self._column], len(self.least))
        return np.clip(self.least + added, self.least, self.most)

    def error(self, vertex: Vertex, supply: Floats, precision: float, tolerance: float) -> Floats:
        """The MW by which each cell's price calls for more supply, and 0 where the two agree."""
        curves, prices, play = self._curves, vertex.duals[: len(supply)], precision + 4 * tolerance
        wanted = np.clip(
            supply, curves.supply_at(prices - play, "left"), curves.supply_at(prices + play, "right")
        )
        error = np.clip(wanted, self.least, self.most) - supply
        return np.where(np.abs(error) > 100 * tolerance, error, 0.0)

    def cut_around(self, prices: Floats) -> None:
        curves = self._curves
        cell = np.flatnonzero(self.most > self.least)
        points = curves.price.around(cell, prices[cell])[1][:, None] + 2 * _FIRST_CUTS
        points = np.clip(points, curves.price.first[cell, None], curves.price.last[cell, None])
        here = curves.supply_at(prices, "left")[cell]
        self._cut(cell, np.column_stack([self.least[cell], here, curves.supply.values[points]]))

    def cut_along(self, supply: Floats, error: Floats) -> bool:
        """Whether that made a new piece. A step order needs no cut but at its ends."""
        curves, cell = self._curves, np.flatnonzero(error)
        marks = supply[cell, None] + error[cell, None] * _FINER_CUTS
        before, after = curves.supply.around(cell[:, None], marks)
        ends = curves.supply.values[before], curves.supply.values[after]
        is_flat = curves.price.values[before] == curves.price.values[after]
        return self._cut(cell, np.hstack([*ends, np.where(is_flat, ends[0], marks)]))

    def _cut(self, cells: Ints, marks: Floats) -> bool:
        """A piece that is cut keeps its column for its first part."""
        inside = (marks >= self.least[cells, None]) & (marks < self.most[cells, None])
        asked = paired(cells[:, None], marks)[inside]
        cuts, origin = np.unique(np.append(paired(self._cell, self._start), asked), return_index=True)
        cell, start, is_new = cuts.real.astype(np.int64), cuts.imag, origin >= len(self._cell)
        end = np.where(np.diff(cell, append=-1) == 0, np.roll(start, -1), self.most[cell])
        is_shorter = ~is_new
        is_shorter[~is_new] = end[~is_new] != self._end

        def width_and_price(chosen: Bools) -> tuple[Floats, Floats]:
            low, high = start[chosen], end[chosen]
            return high - low, self._curves.price_at(cell[chosen], (low + high) / 2)

        column = np.zeros(len(cuts), np.int64)
        column[~is_new] = self._column
        if is_shorter.any():
            self._simplex.change_supplies(column[is_shorter], *width_and_price(is_shorter))
        column[is_new] = self._simplex.add_supplies(cell[is_new], *width_and_price(is_new))
        self._cell, self._start, self._end, self._column = cell, start, end, column
        return bool(is_new.any())
