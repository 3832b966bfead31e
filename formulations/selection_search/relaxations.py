"""Two linear relaxations of a market: of its quantities alone, and with the hull of each hourly curve."""

from dataclasses import dataclass

import numpy as np

from micbench.market.book import Floats, Ints
from micbench.market.kernel.corners import Corners
from micbench.market.kernel.windows import Node, node_of
from micbench.market.model import OFF, ON, UNDECIDED, Market
from micbench.market.programs.rules import Quantities, add_quantities, add_spill, credited
from micbench.market.programs.simplex import OutOfTimeError, Simplex, StalledError
from micbench.market.sparse import Builder


@dataclass(frozen=True)
class Answer:
    value: float
    """The most welfare. It is -inf if that cannot pass the cutoff, and inf if HiGHS gave up."""
    x: Floats
    losses: Floats
    """By how much one more unit of each column lowers the value."""
    duals: Floats


class _Relaxation:
    """Its first columns accept the orders."""

    def __init__(self, market: Market, prices: Floats) -> None:
        self._market, self._prices, self._builder = market, prices, Builder()
        self._root = node_of(market, np.full(len(market.ids), UNDECIDED))

    def _load(self) -> None:
        program = credited(self._builder.build(), self._prices)
        hours = self._market.period_hours
        unit = min(max(1e-7 * hours * abs(program.constant), 1.0), 100.0) / hours
        self._simplex = Simplex().load(program, unit=unit)
        self.lower, self.upper = program.lower.copy(), program.upper.copy()

    def _solve(self, state: Ints, cutoff: float, seconds: float) -> Answer:
        hours, nothing = self._market.period_hours, np.zeros(0)
        self.lower[: len(state)], self.upper[: len(state)] = state == ON, state != OFF
        self._simplex.set_bounds(self.lower, self.upper)
        try:
            vertex = self._simplex.solve(seconds, cutoff=-cutoff / hours)
        except (OutOfTimeError, StalledError):
            return Answer(np.inf, nothing, nothing, nothing)
        if vertex is None:
            return Answer(-np.inf, nothing, nothing, nothing)
        return Answer(-hours * vertex.value, vertex.x, hours * vertex.reduced_costs, vertex.duals)


class Dispatch(_Relaxation):
    """Welfare alone. Any MW can be dumped at a floor or had at a ceiling, so that it always has prices."""

    def __init__(self, market: Market, corners: Corners, prices: Floats) -> None:
        super().__init__(market, prices)
        builder = self._builder
        balance = add_quantities(builder, market, self._root, corners.supply[corners.first]).balance
        builder.constant += float(corners.cost[corners.first].sum())
        width = np.diff(corners.supply)
        edges = np.flatnonzero((np.diff(corners.cell) == 0) & (width > 0))
        # Each edge has the price of its end on the curve.
        price = corners.price[edges + ~corners.on_curve[edges]]
        builder.put(corners.cell[edges], builder.columns(len(edges), 0.0, width[edges], price), 1.0)
        add_spill(builder, market, self._root, balance)
        self._load()

    def solve(self, state: Ints, cutoff: float, seconds: float) -> Answer:
        return self._solve(state, cutoff, seconds)

    def prices(self, answer: Answer) -> Floats:
        return self._prices + answer.duals[: self._prices.size].reshape(self._prices.shape)


class Hull(_Relaxation):
    """A cell's volume, welfare and price are one mix of its corners, so an order moves its own price."""

    def __init__(self, market: Market, corners: Corners, prices: Floats) -> None:
        super().__init__(market, prices)
        self.corners, builder, cell, cells = corners, self._builder, corners.cell, prices.size
        home = np.lexsort((corners.losses(prices), cell))[corners.first]
        quantities = add_quantities(builder, market, self._root, corners.supply[home])
        builder.constant += float(corners.cost[home].sum())
        self.weights = builder.columns(len(cell), 0.0, 1.0, corners.cost - corners.cost[home][cell])
        self._rises = builder.columns(prices.shape, -np.inf, np.inf)
        builder.put(cell, self.weights, corners.supply - corners.supply[home][cell])
        builder.put(builder.rows(cells, 1.0, 1.0)[cell], self.weights, 1.0)
        defining = builder.rows(cells, 0.0, 0.0)
        builder.put(defining[cell], self.weights, corners.price - prices.ravel()[cell])
        builder.put(defining, self._rises.ravel(), -1.0)
        self._add_blocks(quantities)
        self._add_plants(quantities)
        self._load()

    def _add_blocks(self, quantities: Quantities) -> None:
        """An accepted block makes no loss, after the payments along its links. Each row is in EUR/MWh."""
        market, table, builder = self._market, self._market.conditional, self._builder
        blocks = np.arange(len(market.blocks))
        zone, supply = table.zone[blocks], (table.forced[:, ON] + table.curtailable)[blocks]
        size = np.abs(supply).sum(axis=1)
        shape = supply / size[:, None]
        gains = [
            shape * (prices[zone] - table.block_price[blocks, None])
            for prices in (market.floor, market.ceiling, self._prices)
        ]
        least, most = np.minimum(*gains[:2]).sum(axis=1).clip(max=0), np.maximum(*gains[:2]).sum(axis=1)
        child, parent = table.children, table.parent[table.children]
        for each, its_parent in zip(child, parent, strict=True):
            most[its_parent] += max(most[each], 0.0) * size[each] / size[its_parent]
        lenient = table.leniency[blocks] / (
            market.period_hours * np.abs(table.forced[blocks, ON]).sum(axis=1) + 1e-9
        )
        rows = builder.rows(len(blocks), least - gains[2].sum(axis=1) - lenient.clip(max=1e-3), lazy=True)
        builder.put(rows[:, None], self._rises[zone], shape)
        builder.put(rows, quantities.accepted[blocks], least)
        payments = builder.columns(len(child), 0.0, np.inf)
        builder.put(rows[child], payments, -1.0)
        builder.put(rows[parent], payments, size[child] / size[parent])
        builder.put(limits := builder.rows(len(child), most=0.0), payments, 1.0)
        builder.put(limits, quantities.accepted[child], -most[child].clip(min=0) - 1e-3)

    def _add_plants(self, quantities: Quantities) -> None:
        """An active order's profit covers its need.

        It is convex in the price, so a mix of corners overstates it.
        """
        market, corners, table, builder = self._market, self.corners, self._market.conditional, self._builder
        for k, plant in enumerate(market.plants, start=len(market.blocks)):
            own = np.flatnonzero(corners.cell // market.periods == plant.zone)
            period, price, offer = corners.cell[own] % market.periods, corners.price[own], plant.active
            ends = np.searchsorted(period, np.arange(market.periods + 1))
            profit = offer.forced[period] * price
            for _, t, quantity, level in offer.steps:
                profit[ends[t] : ends[t + 1]] += quantity * (price[ends[t] : ends[t + 1]] - level).clip(min=0)
            least = np.minimum.reduceat(profit, ends[:-1])
            lacking = (
                (table.need[k] - table.leniency[k]) / market.period_hours + offer.forced_cost - least.sum()
            )
            if lacking > 0:
                row, size = (
                    builder.rows(1, 0.0, lazy=True),
                    1 + offer.forced.sum() + sum(step[2] for step in offer.steps),
                )
                builder.put(row, self.weights[own], (profit - least[period]) / size)
                builder.put(row, quantities.accepted[k], -lacking / size)

    def solve(self, node: Node, supply: Floats, cutoff: float, seconds: float) -> Answer:
        """`supply` holds the least and the most MW of each cell's hourly orders."""
        corners = self.corners
        self.upper[self.weights] = corners.needed(corners.price, node.floor, node.ceiling) & corners.needed(
            corners.supply, *supply
        )
        self.lower[self._rises], self.upper[self._rises] = (
            node.floor - self._prices,
            node.ceiling - self._prices,
        )
        return self._solve(node.state, cutoff, seconds)
