"""Why a selection fails: small sets of decisions that no valid clearing shares."""

from dataclasses import dataclass

import numpy as np

from micbench.market.book import Ints
from micbench.market.model import OFF, ON, UNDECIDED, Market
from micbench.market.presolve.ladders import flatten
from micbench.market.presolve.windows import narrow, node_of


@dataclass(frozen=True)
class Conflict:
    accepted: frozenset[str]
    rejected: frozenset[str]


class ConflictFinder:
    """Finds conflicts by price windows that hold however the other orders are decided."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._ladders, self._offers = flatten(market)

    def explain(self, selection: frozenset[str]) -> tuple[list[Conflict], frozenset[str]]:
        """Minimal conflicts, and what is left of the selection once each has lost its weakest order.

        The first conflict, if the windows show any, holds for the selection itself.
        """
        market, state = self._market, self._market.state_of(selection)
        conflicts = []
        while not narrow(self._ladders, self._offers, node := node_of(market, state)):
            core = self._shrunk(state, np.argsort(-node.margin, kind="stable"))
            members = np.flatnonzero(core == ON)
            rejected = frozenset(market.ids[k] for k in np.flatnonzero(core == OFF))
            conflicts.append(Conflict(market.selection_of(core), rejected))
            if len(members) == 0:
                break
            weakest = market.ids[members[np.argmin(node.margin[members])]]
            state[market.state_of(market.with_descendants([weakest])) == ON] = OFF
        return conflicts, market.selection_of(state)

    def _shrunk(self, state: Ints, strongest_first: Ints) -> Ints:
        """Undo every decision that the failure does not need, trying many at once before few."""
        core = state.copy()
        trials = [strongest_first[state[strongest_first] == decision] for decision in (ON, OFF)]
        while trials:
            undone, trial = trials.pop(), core.copy()
            trial[undone] = UNDECIDED
            if not narrow(self._ladders, self._offers, node_of(self._market, trial)):
                core = trial
            elif len(undone) > 1:
                trials += [undone[len(undone) // 2 :], undone[: len(undone) // 2]]
        return core
