"""Two linear relaxations of a market: of its quantities alone, and with the hull of each hourly curve."""

import numpy as np

from micbench.market.book import Floats, Ints
from micbench.market.kernel.corners import Corners
from micbench.market.kernel.windows import Node
from micbench.market.model import NO_GROUP, OFF, ON, Market
from micbench.market.settle.linear import MatrixBuilder

from .linear_program import Answer, Columns, LinearProgram, Rows


class _Quantities:
    """All but the hourly orders.

    The first columns accept the orders, and the first rows balance the nodes.
    """

    def __init__(self, market: Market, supply: Floats) -> None:
        """`supply` is the MW at each node to which the columns add."""
        self.market, self.columns, self.rows, self.lazy = market, Columns(), Rows(), Rows()
        table, hours = market.conditional, market.period_hours
        self.nodes = table.zone[:, None] * market.periods + np.arange(market.periods)
        rhs = -supply - np.bincount(self.nodes.ravel(), table.forced[:, OFF].ravel(), len(supply))
        self.rows.new(len(rhs), rhs, rhs)
        self.constant = market.fixed_welfare - hours * float(table.forced_cost[:, OFF].sum())
        gain = hours * (table.forced_cost[:, OFF] - table.forced_cost[:, ON]) - table.need
        self.accepted = self.columns.new(gain, 0.0, 1.0)
        self.rows.entries.add(self.nodes, self.accepted[:, None], table.forced[:, ON] - table.forced[:, OFF])
        self._add_blocks()
        self._add_steps()
        self._add_network()

    def _at_most(self, rows: Rows, side: Floats | float, *terms: tuple[Ints, Floats | float]) -> None:
        numbers = rows.new(len(terms[0][0]), upper=side)
        for columns, values in terms:
            rows.entries.add(numbers, columns, values)

    def _add_blocks(self) -> None:
        market, table, rows = self.market, self.market.conditional, self.rows
        curtailable = np.flatnonzero(table.curtailable.any(axis=1))
        cost = market.period_hours * table.block_price * table.curtailable.sum(axis=1)
        share = self.accepted.copy()
        share[curtailable] = self.columns.new(-cost[curtailable], 0.0, 1.0)
        rows.entries.add(self.nodes[curtailable], share[curtailable, None], table.curtailable[curtailable])
        self._at_most(rows, 0.0, (share[curtailable], 1.0), (curtailable, -1.0))
        child, parent = table.children, table.parent[table.children]
        self._at_most(rows, 0.0, (child, 1.0), (parent, -1.0))
        least = np.array([block.min_ratio for block in market.blocks])
        child, parent = child[least[parent] < 1], parent[least[parent] < 1]
        ratios, numbers = MatrixBuilder(), rows.new(len(child), upper=0.0)
        for members, sign in ((child, 1.0), (parent, -1.0)):
            ratios.add(numbers, members, sign * least[members])
            ratios.add(numbers, share[members], sign * (1 - least[members]))
        links = ratios.build()
        rows.entries.add(links.row, links.column, links.value)
        grouped = np.flatnonzero(table.group != NO_GROUP)
        groups, place = np.unique(table.group[grouped], return_inverse=True)
        rows.entries.add(rows.new(len(groups), upper=1.0)[place], grouped, 1.0)

    def _add_steps(self) -> None:
        market, steps, table = self.market, self.market.steps, self.market.conditional
        columns = self.columns.new(-market.period_hours * steps.price, 0.0, steps.quantity)
        self.rows.entries.add(self.nodes[steps.owner, steps.period], columns, 1.0)
        on = steps.state == ON
        self._at_most(
            self.lazy,
            ~on * steps.quantity,
            (columns, 1.0),
            (steps.owner, np.where(on, -1, 1) * steps.quantity),
        )
        for sign, limit in ((1.0, table.ramp_up), (-1.0, table.ramp_down)):
            for k in np.flatnonzero(np.isfinite(limit)):
                rises = self.lazy.new(market.periods - 1, upper=0.0)
                self.lazy.entries.add(rises, k, sign * np.diff(table.forced[k, ON]) - limit[k])
                for shift, direction in ((1, sign), (0, -sign)):
                    own = (
                        on
                        & (steps.owner == k)
                        & (steps.period >= shift)
                        & (steps.period - shift < len(rises))
                    )
                    self.lazy.entries.add(rises[steps.period[own] - shift], columns[own], direction)

    def _add_network(self) -> None:
        market, every = self.market, np.arange(self.market.periods)
        for line in market.lines:
            flows = self.columns.new(np.zeros(market.periods), 0.0, line.capacity)
            self.rows.entries.add(line.source * market.periods + every, flows, -1.0)
            self.rows.entries.add(line.target * market.periods + every, flows, 1.0)
        for region in market.regions:
            nodes = np.array(region.zones)[:, None] * market.periods + every
            positions = self.columns.new(np.zeros(nodes.size), -np.inf, np.inf).reshape(nodes.shape)
            self.rows.entries.add(nodes, positions, -1.0)
            self.rows.entries.add(self.rows.new(market.periods, 0.0, 0.0), positions, 1.0)
            limits = self.lazy.new(len(region.ram), upper=region.ram)
            self.lazy.entries.add(limits[:, None], positions[:, region.period].T, region.ptdf)

    def program(self, prices: Floats) -> LinearProgram:
        """Every MW is credited at `prices`. That changes no value, and keeps the numbers small."""
        matrix, credit = self.rows.entries.build(), self.market.period_hours * prices.ravel()
        at = matrix.row < len(credit)
        np.add.at(self.columns.gain, matrix.column[at], matrix.value[at] * credit[matrix.row[at]])
        constant = self.constant - float(credit @ self.rows.lower[: len(credit)])
        return LinearProgram(
            self.columns, self.rows, self.lazy, constant, min(max(1e-7 * abs(constant), 1.0), 100.0)
        )


class _Relaxation:
    program: LinearProgram

    def _decide(self, state: Ints) -> None:
        self.program.lower[: len(state)], self.program.upper[: len(state)] = state == ON, state != OFF


class Dispatch(_Relaxation):
    """Welfare alone. Any MW can be dumped at a floor or had at a ceiling, so that it always has prices."""

    def __init__(self, market: Market, corners: Corners, prices: Floats) -> None:
        self._hours, self._prices = market.period_hours, prices
        parts, hours = _Quantities(market, corners.supply[corners.first]), market.period_hours
        parts.constant -= hours * float(corners.cost[corners.first].sum())
        width = np.diff(corners.supply)
        edges = np.flatnonzero((np.diff(corners.node) == 0) & (width > 0))
        # Each edge has the price of its end on the curve.
        price = corners.price[edges + ~corners.on_curve[edges]]
        parts.rows.entries.add(corners.node[edges], parts.columns.new(-hours * price, 0.0, width[edges]), 1.0)
        for sign, edge in ((-1.0, market.floor), (1.0, market.ceiling)):
            spill = parts.columns.new(-sign * hours * edge.ravel(), 0.0, np.inf)
            parts.rows.entries.add(np.arange(edge.size), spill, sign)
        self.program = parts.program(prices)

    def solve(self, state: Ints, cutoff: float, seconds: float) -> Answer:
        self._decide(state)
        return self.program.solve(cutoff, seconds)

    def prices(self, answer: Answer) -> Floats:
        return self._prices + answer.duals[: self._prices.size].reshape(self._prices.shape) / self._hours


class Hull(_Relaxation):
    """A node's volume, welfare and price are one mix of its corners, so an order moves its own price."""

    def __init__(self, market: Market, corners: Corners, prices: Floats) -> None:
        self.corners, self._market, self._prices = corners, market, prices.ravel()
        node, count, hours = corners.node, market.floor.size, market.period_hours
        home = np.lexsort((corners.losses(prices), node))[corners.first]
        parts = _Quantities(market, corners.supply[home])
        parts.constant -= hours * float(corners.cost[home].sum())
        self.weights = parts.columns.new(-hours * (corners.cost - corners.cost[home][node]), 0.0, 1.0)
        self._rises = parts.columns.new(np.zeros(count), -np.inf, np.inf)
        rows = parts.rows
        rows.entries.add(node, self.weights, corners.supply - corners.supply[home][node])
        rows.entries.add(rows.new(count, 1.0, 1.0)[node], self.weights, 1.0)
        defining = rows.new(count, 0.0, 0.0)
        rows.entries.add(defining[node], self.weights, corners.price - self._prices[node])
        rows.entries.add(defining, self._rises, -1.0)
        self._add_blocks(parts)
        self._add_plants(parts)
        self.program = parts.program(prices)

    def _add_blocks(self, parts: _Quantities) -> None:
        """An accepted block makes no loss, after the payments along its links. Each row is in EUR/MWh."""
        market, table, lazy = self._market, self._market.conditional, parts.lazy
        blocks = np.arange(len(market.blocks))
        nodes, supply = parts.nodes[blocks], (table.forced[:, ON] + table.curtailable)[blocks]
        size = np.abs(supply).sum(axis=1)
        shape = supply / size[:, None]
        gains = [
            shape * (prices.ravel()[nodes] - table.block_price[blocks, None])
            for prices in (market.floor, market.ceiling, self._prices)
        ]
        least, most = np.minimum(*gains[:2]).sum(axis=1).clip(max=0), np.maximum(*gains[:2]).sum(axis=1)
        child, parent = table.children, table.parent[table.children]
        for each, its_parent in zip(child, parent, strict=True):
            most[its_parent] += max(most[each], 0.0) * size[each] / size[its_parent]
        lenient = table.leniency[blocks] / (
            market.period_hours * np.abs(table.forced[blocks, ON]).sum(axis=1) + 1e-9
        )
        rows = lazy.new(len(blocks), least - gains[2].sum(axis=1) - lenient.clip(max=1e-3))
        lazy.entries.add(rows[:, None], self._rises[nodes], shape)
        lazy.entries.add(rows, blocks, least)
        payments = parts.columns.new(np.zeros(len(child)), 0.0, np.inf)
        lazy.entries.add(rows[child], payments, -1.0)
        lazy.entries.add(rows[parent], payments, size[child] / size[parent])
        limits = parts.rows.new(len(child), upper=0.0)
        parts.rows.entries.add(limits, payments, 1.0)
        parts.rows.entries.add(limits, child, -most[child].clip(min=0) - 1e-3)

    def _add_plants(self, parts: _Quantities) -> None:
        """An active order's profit covers its need.

        It is convex in the price, so a mix of corners overstates it.
        """
        market, corners, table = self._market, self.corners, self._market.conditional
        for k, plant in enumerate(market.plants, start=len(market.blocks)):
            own = np.flatnonzero(corners.node // market.periods == plant.zone)
            period, price, offer = corners.node[own] % market.periods, corners.price[own], plant.active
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
                    parts.lazy.new(1, 0.0),
                    1 + offer.forced.sum() + sum(step[2] for step in offer.steps),
                )
                parts.lazy.entries.add(row, self.weights[own], (profit - least[period]) / size)
                parts.lazy.entries.add(row, k, -lacking / size)

    def solve(self, node: Node, supply: Floats, cutoff: float, seconds: float) -> Answer:
        """`supply` holds the least and the most MW of each node's hourly orders."""
        corners, program = self.corners, self.program
        self._decide(node.state)
        program.upper[self.weights] = corners.needed(
            corners.price, node.floor, node.ceiling
        ) & corners.needed(corners.supply, *supply)
        program.lower[self._rises] = node.floor.ravel() - self._prices
        program.upper[self._rises] = node.ceiling.ravel() - self._prices
        return program.solve(cutoff, seconds)
