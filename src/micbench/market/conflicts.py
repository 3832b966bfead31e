"""Why a selection fails: small sets of decisions that no valid clearing shares."""

from dataclasses import dataclass
from math import inf

import numpy as np

from micbench.market.book import Ints
from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.windows import narrow, node_of
from micbench.market.model import OFF, ON, UNDECIDED, Market

_MOST_LOSERS = 3


@dataclass(frozen=True)
class Conflict:
    accepted: frozenset[str]
    rejected: frozenset[str]


class ConflictFinder:
    """Finds conflicts by price windows that hold however the other orders are decided."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._ladders, self._offers = flatten(market)
        table, steps = market.conditional, market.steps
        self._supply = table.forced[:, ON] + table.curtailable
        np.add.at(self._supply, (steps.owner, steps.period), steps.quantity * (steps.state == ON))

    def of_losing_blocks(self, selection: frozenset[str]) -> list[Conflict]:
        """A conflict for each of the blocks that lose most. It is quick, and need not be minimal.

        After Ceyhan, Köksalan and Lokman: a losing seller is saved only if it leaves, an overlapping accepted
        seller leaves, or an overlapping buyer enters. The windows check that, and show how many of the
        smallest of those orders make no difference.
        """
        market, state = self._market, self._market.state_of(selection)
        if narrow(self._ladders, self._offers, node := node_of(market, state)):
            return []
        losers = np.flatnonzero(((state == ON) & (node.margin < 0))[: len(market.blocks)])
        conflicts = []
        for k in losers[np.argsort(node.margin[losers], kind="stable")][:_MOST_LOSERS]:
            family = market.state_of(market.with_descendants([market.ids[k]])) == ON
            own = self._supply[family & (state == ON)].sum(axis=0)
            harm = (self._supply * own * np.where(state == ON, 1, -1)[:, None]).clip(min=0).sum(axis=1)
            harm[family] = np.inf
            least_first = np.argsort(harm, kind="stable")
            undone, too_many = 0, len(state) - int(family.sum()) + 1
            while too_many - undone > 1:
                middle = max(
                    (undone + too_many) // 2, min(int((harm == 0).sum()), too_many - 1) * (undone == 0)
                )
                undone, too_many = (
                    (middle, too_many) if self._fails(state, least_first[:middle]) else (undone, middle)
                )
            core = state.copy()
            core[least_first[:undone]] = UNDECIDED
            conflicts.append(self._conflict(core))
        return conflicts

    def _fails(self, state: Ints, undone: Ints) -> bool:
        node = node_of(self._market, state)
        node.state[undone] = UNDECIDED
        return not narrow(self._ladders, self._offers, node)

    def _conflict(self, core: Ints) -> Conflict:
        rejected = frozenset(self._market.ids[k] for k in np.flatnonzero(core == OFF))
        return Conflict(self._market.selection_of(core), rejected)

    def explain(self, selection: frozenset[str], most: float = inf) -> tuple[list[Conflict], frozenset[str]]:
        """Minimal conflicts, and what is left of the selection once each has lost its weakest order.

        The first conflict, if the windows show any, holds for the selection itself. It stops at `most`.
        """
        market, state = self._market, self._market.state_of(selection)
        conflicts: list[Conflict] = []
        while len(conflicts) < most and not narrow(
            self._ladders, self._offers, node := node_of(market, state)
        ):
            core = self._shrunk(state, np.argsort(-node.margin, kind="stable"))
            members = np.flatnonzero(core == ON)
            conflicts.append(self._conflict(core))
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
            if self._fails(core, undone := trials.pop()):
                core[undone] = UNDECIDED
            elif len(undone) > 1:
                trials += [undone[len(undone) // 2 :], undone[: len(undone) // 2]]
        return core
