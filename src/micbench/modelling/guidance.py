"""Help for a solver's search: where to branch first, and clearings from the relaxation."""

import pyomo.core as pyo

from micbench.market.model import Market
from micbench.market.settle.shortfalls import Shortfalls
from micbench.modelling.context import SearchContext
from micbench.modelling.rows import Model

_LOSERS_FOR_ONE_MORE = 20
"""A repair drops one order at a time, and one more for each so many that fail."""


def branch_on_orders_first(model: Model) -> None:
    """Once the orders are decided, the other binaries only have to find the prices."""
    if model.component("priority") is None:
        model.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for binary in model.accepted.values():
        model.priority[binary] = 1


def propose_by_rounding(model: Model, market: Market) -> None:
    """In each solve of the model that has no `propose` of its own, round the relaxation and repair it."""
    if market.ids:
        model.default_proposals = Rounding(market)


class Rounding:
    """Each rounding that brings no better clearing doubles the number of nodes until the next one."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._tried: set[frozenset[str]] = set()
        self._pause = self._nodes_to_skip = 0
        self._shortfalls: Shortfalls | None = None

    def __call__(self, model: Model, context: SearchContext) -> frozenset[str] | None:
        if self._nodes_to_skip > 0:
            self._nodes_to_skip -= 1
            return None
        # Above a half by more than round-off, so that no exclusive group has two.
        wanted = (name for name, binary in model.accepted.items() if binary.value > 0.501)
        if (rounded := self._market.with_ancestors([*wanted, *self._market.required])) in self._tried:
            return None
        best = context.best_welfare
        proposal = self._repaired(rounded, context)
        self._pause = self._nodes_to_skip = 2 * self._pause + 1 if context.best_welfare == best else 0
        return proposal

    def _repaired(self, selection: frozenset[str], context: SearchContext) -> frozenset[str] | None:
        """Without the orders that miss their conditions by most. None if an earlier repair came this way."""
        market = self._market
        while selection not in self._tried and context.time_left() > 0:
            self._tried.add(selection)
            if context.settle(selection) is not None:
                return selection
            self._shortfalls = self._shortfalls or Shortfalls(market, context.time_left)
            lacking = self._shortfalls(selection)
            optional = selection - market.with_ancestors(market.required)
            worst_first = sorted(optional, key=lambda name: (-lacking[name], name))
            losers = sum(lacking[name] > 0 for name in optional)
            selection -= market.with_descendants(worst_first[: 1 + losers // _LOSERS_FOR_ONE_MORE])
        return None
