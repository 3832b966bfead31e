"""A market's linear relaxation, which is solved again and again as its orders are decided."""

from dataclasses import dataclass

import numpy as np

from micbench.market.book import Bools, Floats, Ints
from micbench.market.kernel.corners import Corners, corners_of
from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.windows import Node, node_of
from micbench.market.model import OFF, ON, UNDECIDED, Market
from micbench.market.programs.rules import Quantities, add_quantities, add_spill, credited
from micbench.market.programs.simplex import OutOfTimeError, Simplex, StalledError
from micbench.market.sparse import ZERO, Builder, values_of

_MANY_CORNERS, _ROUGH_EVERY = 200_000, 11


@dataclass(frozen=True)
class Answer:
    value: float
    """The most welfare. It is -inf if that cannot pass the cutoff, and inf if HiGHS gave up."""
    share: Floats
    """How far each order is accepted."""
    regret: Floats
    """By how much accepting more of each order lowers the value."""
    x: Floats
    losses: Floats
    """The same for each column."""
    duals: Floats


class Relaxation:
    """It serves the nodes under `root`."""

    def __init__(self, market: Market, root: Node, supply: Floats, prices: Floats) -> None:
        self._market, self._prices, self._builder = market, prices, Builder()
        self._quantities: Quantities = add_quantities(self._builder, market, root, supply)
        self._state, self._open = root.state.copy(), root.state == UNDECIDED

    def serves(self, state: Ints) -> bool:
        return bool((self._open | (state == self._state)).all())

    def _load(self) -> None:
        program = credited(self._builder.build(), self._prices)
        hours = self._market.period_hours
        unit = min(max(1e-7 * hours * abs(program.constant), 1.0), 100.0) / hours
        self._simplex = Simplex().load(program, unit=unit)
        self.lower, self.upper = program.lower.copy(), program.upper.copy()

    def solve(self, least: Floats, most: Floats, cutoff: float, seconds: float) -> Answer:
        """With each order's share from `least` to `most`."""
        hours, accepted, nothing = self._market.period_hours, self._quantities.accepted, np.zeros(0)
        columns = accepted[self._open]
        self.lower[columns], self.upper[columns] = least[self._open], most[self._open]
        self._simplex.set_bounds(self.lower, self.upper)
        try:
            vertex = self._simplex.solve(seconds, cutoff=-cutoff / hours)
        except (OutOfTimeError, StalledError):
            return Answer(np.inf, nothing, nothing, nothing, nothing, nothing)
        if vertex is None:
            return Answer(-np.inf, nothing, nothing, nothing, nothing, nothing)
        losses, regret = hours * vertex.reduced_costs, np.zeros(len(accepted))
        regret[self._open] = losses[columns]
        share = values_of(accepted, vertex.x).clip(0, 1)
        return Answer(-hours * vertex.value, share, regret, vertex.x, losses, vertex.duals)


def share_range(state: Ints) -> tuple[Floats, Floats]:
    return (state == ON).astype(np.float64), (state != OFF).astype(np.float64)


class PlainRelaxation(Relaxation):
    """Welfare alone. Any MW can be dumped at a floor or had at a ceiling, so that it always has prices."""

    def __init__(
        self, market: Market, root: Node, corners: Corners, prices: Floats, kept: Bools | bool = True
    ) -> None:
        """It has the curves' tangents at the `kept` corners."""
        super().__init__(market, root, corners.supply[corners.first], prices)
        self._builder.constant += float(corners.cost[corners.first].sum())
        self._last_sellers = add_spill(self._builder, market, root, self._quantities.balance)
        self._load()
        self.corners, self._step_at = corners, np.full(len(corners.cell), ZERO)
        self.keep(kept)

    def keep(self, kept: Bools | bool) -> None:
        """Change the corners that are kept. The next solve goes on from the last."""
        corners, width, is_there = self.corners, self.corners.as_steps(kept), self._step_at != ZERO
        cost, is_new = corners.price - self._prices.ravel()[corners.cell], ~is_there & (width > 0)
        self._simplex.change_supplies(self._step_at[is_there], width[is_there], cost[is_there])
        self._step_at[is_new] = self._simplex.add_supplies(corners.cell[is_new], width[is_new], cost[is_new])

    def prices(self, answer: Answer) -> Floats:
        return self._prices + answer.duals[: self._prices.size].reshape(self._prices.shape)

    def prices_with(self, supply: Floats, answer: Answer, seconds: float) -> Floats:
        """The prices with more MW in each cell, and the orders as in the answer."""
        self.lower[self._last_sellers] = np.minimum(supply, self.upper[self._last_sellers])
        pushed = self.solve(answer.share, answer.share, -np.inf, seconds)
        self.lower[self._last_sellers] = 0.0
        return self.prices(pushed if np.isfinite(pushed.value) else answer)

    def network(self, answer: Answer) -> tuple[Floats, Floats]:
        """The values of the network's columns, and the duals of its rows."""
        duals = answer.duals[self._quantities.network_rows]
        duals[: self._prices.size] += self._prices.ravel()
        return answer.x[self._quantities.network], duals


def plain_relaxation(market: Market, seconds: float) -> PlainRelaxation:
    """Of the whole market. A large one has all its corners only near a rough guess at the prices."""
    root, prices = node_of(market), np.zeros_like(market.floor)
    corners = corners_of(flatten(market)[0], market.floor, market.ceiling)
    if len(corners.cell) < _MANY_CORNERS:
        return PlainRelaxation(market, root, corners, prices)
    is_rough = np.arange(len(corners.cell)) % _ROUGH_EVERY == 0
    plain = PlainRelaxation(market, root, corners, prices, is_rough)
    if np.isfinite((answer := plain.solve(*share_range(root.state), -np.inf, seconds)).value):
        plain.keep(is_rough | (corners.distance(plain.prices(answer)) <= 2 * _ROUGH_EVERY))
    return plain
