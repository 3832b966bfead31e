"""By how much the orders of a selection miss their conditions, whether or not the selection is valid."""

from collections.abc import Callable, Iterable
from functools import cached_property
from math import inf

import numpy as np

from micbench.market.book import Floats, Ints
from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.schedules import headroom
from micbench.market.kernel.windows import narrow, node_of
from micbench.market.model import ON, Market
from micbench.market.programs.relaxation import PlainRelaxation, plain_relaxation, share_range
from micbench.market.settle.dispatch import Dispatcher
from micbench.market.warm_up import tiny_market

_PRECISION = 1e-4
"""EUR/MWh. These prices only guide a heuristic."""


class Shortfalls:
    """Called with a selection, it gives the EUR/MWh that each order lacks at that selection's prices."""

    def __init__(self, market: Market, time_left: Callable[[], float] = lambda: inf) -> None:
        """Once no time is left, it makes do with the middles of the windows for prices."""
        self._market, self._time_left = market, time_left
        self._ladders, self._offers = flatten(market)
        self._dispatcher = Dispatcher(market, self._ladders)

    @classmethod
    def warm_up(cls) -> None:
        """Load its compiled loops."""
        market = tiny_market()
        ladders, offers = flatten(market)
        narrow(ladders, offers, node := node_of(market, np.full(1, ON)))
        headroom(offers, node.state, node.floor)

    def __call__(self, selection: Iterable[str]) -> dict[str, float]:
        """For every order, accepted or not, the EUR/MWh that it lacks at the selection's prices.

        The value is negative for an order that earns more than it needs.
        """
        market, state = self._market, self._market.state_of(selection)
        prices = self.prices(state)
        room = headroom(self._offers, np.full(len(state), ON), prices)[0]
        if len(self._offers.children):  # an accepted parent has the help of its accepted children alone
            room = np.where(state == ON, headroom(self._offers, state, prices)[0], room)
        return dict(zip(market.ids, (-room).tolist(), strict=True))

    def prices(self, state: Ints) -> Floats:
        """Where the accepted orders force more than the market takes, the price is the end of its window."""
        node = node_of(self._market, state)
        narrow(self._ladders, self._offers, node)  # its windows hold whether or not the orders pass
        if not self._ladders.is_plain:  # the windows leave a large program, so go on from the last answer
            answer = self._plain.solve(*share_range(state), -inf, self._time_left())
            prices = self._plain.prices(answer) if np.isfinite(answer.value) else None
        else:
            dispatch = self._dispatcher.solve(node, lambda: inf, spill=True, precision=_PRECISION)
            prices = None if dispatch is None else dispatch.prices
        if prices is None:  # an order cannot meet its own gradients, which its shortfall shows at any prices
            return (node.floor + node.ceiling) / 2
        return np.clip(prices, node.floor, node.ceiling)

    @cached_property
    def _plain(self) -> PlainRelaxation:
        return plain_relaxation(self._market, self._time_left())
