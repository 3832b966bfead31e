"""The linear relaxation with the hull of each hourly curve. See docs/exactness.md."""

import numpy as np

from micbench.market.book import Floats, Ints
from micbench.market.kernel.corners import Corners
from micbench.market.kernel.windows import Node
from micbench.market.model import BLOCK, MIC, OFF, ON, Market, Plant
from micbench.market.programs.relaxation import Answer, Relaxation, share_range
from micbench.market.sparse import sum_by

from .price_ties import Columns, add_price_ties


class Hull(Relaxation):
    """A cell's volume, welfare and price are one mix of its corners, so an order moves its own price."""

    def __init__(
        self,
        market: Market,
        root: Node,
        corners: Corners,
        prices: Floats,
        plants: tuple[Plant, ...],
        likely: Ints | None = None,
    ) -> None:
        """`plants` have all their steps, also those that are part of the curves.

        With a `likely` selection, it ties the zones' prices together, and most tightly near that selection.
        """
        cell, cells = corners.cell, prices.size
        home = corners.best(prices)
        super().__init__(market, root, corners.supply[home], prices)
        self.corners, builder = corners, self._builder
        builder.constant += float(corners.cost[home].sum())
        self.weights = builder.columns(len(cell), 0.0, 1.0, corners.cost - corners.cost[home][cell])
        self._rises = builder.columns(prices.shape, -np.inf, np.inf)
        builder.put(cell, self.weights, corners.supply - corners.supply[home][cell])
        builder.put(builder.rows(cells, 1.0, 1.0)[cell], self.weights, 1.0)
        defining = builder.rows(cells, 0.0, 0.0)
        builder.put(defining[cell], self.weights, corners.price - prices.ravel()[cell])
        builder.put(defining, self._rises.ravel(), -1.0)
        self._add_blocks(root)
        for k, plant in enumerate(plants, start=len(market.blocks)):
            if root.state[k] != OFF:
                self._add_plant(k, plant, root)
        if likely is not None:
            columns = Columns(self.weights, self._rises.ravel(), self._quantities.network)
            add_price_ties(
                builder, market.network, corners, prices.ravel(), home, columns, self._likely_volumes(likely)
            )
        self._load()

    def _likely_volumes(self, state: Ints) -> Floats:
        """For each column of the orders, what it does in this selection at the prices."""
        table, steps, quantities = self._market.conditional, self._market.steps, self._quantities
        gains = (table.curtailable * (self._prices[table.zone] - table.block_price[:, None])).sum(axis=1) > 0
        sells = (steps.state == state[steps.owner]) & (
            steps.price < self._prices[table.zone[steps.owner], steps.period]
        )
        columns = np.concatenate([quantities.accepted, quantities.extra, quantities.step])
        volumes = np.concatenate(
            [state.astype(np.float64), table.peak * state * gains, steps.quantity * sells]
        )
        return sum_by(columns[columns >= 0], volumes[columns >= 0], 0)

    def _add_blocks(self, root: Node) -> None:
        """An accepted block makes no loss, after the payments along its links. Each row is in EUR/MWh."""
        market, table, builder = self._market, self._market.conditional, self._builder
        blocks = np.flatnonzero((table.kind == BLOCK) & (root.state != OFF))
        accepted = self._quantities.accepted[blocks]
        zone, supply = table.zone[blocks], (table.forced[blocks, ON] + table.curtailable[blocks])
        size = np.abs(supply).sum(axis=1)
        shape = supply / size[:, None]
        gains = [
            shape * (prices[zone] - table.block_price[blocks, None])
            for prices in (root.floor, root.ceiling, self._prices)
        ]
        least, most = np.minimum(*gains[:2]).sum(axis=1).clip(max=0), np.maximum(*gains[:2]).sum(axis=1)
        children = table.children[root.state[table.children] != OFF]
        child, parent = np.searchsorted(blocks, children), np.searchsorted(blocks, table.parent[children])
        for each, its_parent in zip(child, parent, strict=True):
            most[its_parent] += max(most[each], 0.0) * size[each] / size[its_parent]
        forced_energy = market.period_hours * np.abs(table.forced[blocks, ON]).sum(axis=1)
        lenient = (table.leniency[blocks] / (forced_energy + 1e-9)).clip(max=1e-3)
        rows = builder.rows(len(blocks), least - gains[2].sum(axis=1) - lenient, lazy=True)
        builder.put(rows[:, None], self._rises[zone], shape)
        builder.put(rows, accepted, least)
        payments = builder.columns(len(child), 0.0, np.inf)
        builder.put(rows[child], payments, -1.0)
        builder.put(rows[parent], payments, size[child] / size[parent])
        builder.put(limits := builder.rows(len(child), most=0.0), payments, 1.0)
        builder.put(limits, accepted[child], -most[child].clip(min=0) - 1e-3)

    def _add_plant(self, k: int, plant: Plant, root: Node) -> None:
        """An active order's profit covers its need, and a MIC order's income its terms.

        Between two corners, each period's part of either is at most the mix of its values at the corners.
        """
        market, corners, offer = self._market, self.corners, plant.active
        own = np.flatnonzero(corners.cell // market.periods == plant.zone)
        period, price = corners.cell[own] % market.periods, corners.price[own]
        ends = np.searchsorted(period, np.arange(market.periods + 1))
        profit, least, most = offer.forced[period] * price, offer.forced[period], offer.forced[period]
        for _, t, quantity, level in offer.steps:
            here = slice(ends[t], ends[t + 1])
            profit[here] += quantity * (price[here] - level).clip(min=0)
            least[here] += quantity * (price[here] > level)
            most[here] += quantity * (price[here] >= level)
        if market.conditional.has_gradients[k]:
            least, most = root.least[k, period], root.most[k, period]
        conditions = [(profit, market.conditional.need[k] / market.period_hours + offer.forced_cost)]
        if market.conditional.kind[k] == MIC:
            cover = (price - plant.variable_term) * np.where(price > plant.variable_term, most, least)
            conditions.append((cover, plant.fixed_term / market.period_hours))
        size = 1 + offer.forced.sum() + sum(step[2] for step in offer.steps)
        for earned, need in conditions:
            sure = np.minimum.reduceat(earned, ends[:-1])
            lacking = need - market.conditional.leniency[k] / market.period_hours - sure.sum()
            if lacking > 0:
                row = self._builder.rows(1, 0.0, lazy=True)
                self._builder.put(row, self.weights[own], (earned - sure[period]) / size)
                self._builder.put(row, self._quantities.accepted[k], -lacking / size)

    def solve_node(self, node: Node, supply: Floats, cutoff: float, seconds: float) -> Answer:
        """`supply` holds the least and the most MW of each cell's curve."""
        corners = self.corners
        in_window = corners.needed(corners.price, node.floor, node.ceiling)
        self.upper[self.weights] = in_window & corners.needed(corners.supply, *supply)
        self.lower[self._rises] = node.floor - self._prices
        self.upper[self._rises] = node.ceiling - self._prices
        return self.solve(*share_range(node.state), cutoff, seconds)

    def prices(self, answer: Answer) -> Floats:
        return self._prices + answer.x[self._rises]
