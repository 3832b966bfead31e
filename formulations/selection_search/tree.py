"""The branch and bound: best bound first, with a dive from each node that it takes up."""

import heapq
from dataclasses import dataclass, field
from itertools import count
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from micbench.market.book import Floats
from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.schedules import headroom
from micbench.market.kernel.windows import Node, narrow, node_of, probe
from micbench.market.model import OFF, ON, UNDECIDED, Market

from .dual import relax
from .fees import fee_bound
from .incumbents import Incumbents
from .knapsack import knapsack_bound
from .twins import Twins

if TYPE_CHECKING:
    from micbench.modelling.context import SearchContext

_ROOT_ROUNDS, _NODE_ROUNDS, _KNAPSACK_ROUNDS = 30, 8, 5
_KNAPSACKS = 2
"""How many of a node's weakest orders get a bound of their own."""
_FIRST_WEIGHT = 5.0
_NEWS = 0.5
_REPAIR_EVERY = 20
_DIVE_DEPTH = 0.25
_FEES_AT_NODE = 40
"""Most books are done before this, and never pay for the bound by fees."""
_LONGEST_PAUSE = 31
_OPEN_BYTES = 500e6
"""Past this, new nodes are searched depth first, which needs no more memory."""


@dataclass
class Branch:
    node: Node
    share: Floats
    """How far each order is accepted in the relaxation."""
    bound: float = inf
    weights: dict[int, float] = field(default_factory=dict)
    """The best weight so far of each weak order's margin."""


class Tree:
    def __init__(self, market: Market, context: "SearchContext") -> None:
        self._market, self._context = market, context
        self._ladders, self._offers = flatten(market)
        self._incumbents = Incumbents(market, self._ladders, self._offers, context)
        self._twins = Twins(self._offers, node_of(market).state)
        self._stands_alone = ~self._offers.buys & ~market.conditional.has_children
        """The sellers that must meet their conditions without help."""
        self._regret = np.zeros(len(market.ids))
        self._closed_bound = -inf
        """The highest bound of all that was given up for being within the gap target."""
        self._visited = self._pause_left = 0
        self._pause = 0.0

    def run(self) -> None:
        context, market, ticket = self._context, self._market, count()
        context.settle(())
        waiting: list[tuple[float, int, Branch]] = []
        diving = [Branch(node_of(market), np.ones(len(market.ids)))]
        room = _OPEN_BYTES / (16 * (len(market.ids) + market.floor.size) + 2000)
        overall_bound = inf
        while (diving or waiting) and overall_bound > context.cutoff():
            children = self._expand(diving.pop() if diving else heapq.heappop(waiting)[2])
            # A dive ends once it has sunk far below the best bound that waits.
            sunk = bool(children and waiting) and children[0].bound < self._dive_limit(-waiting[0][0])
            while len(children) > (0 if sunk else 1) and len(waiting) < room:
                later = children.pop()
                heapq.heappush(waiting, (-later.bound, next(ticket), later))
            diving += reversed(children)
            if self._visited >= _FEES_AT_NODE and overall_bound == inf:
                overall_bound = self._bound_by_fees()
            bounds = [
                self._closed_bound,
                *(branch.bound for branch in diving),
                *(-key for key, _, _ in waiting[:1]),
            ]
            best = context.best_welfare
            context.report(bound=max(bounds if best is None else [*bounds, best]))
            if context.time_left() <= 0:
                return

    def _bound_by_fees(self) -> float:
        """Report that bound for the whole market, and try the selection that it suggests."""
        root, context = node_of(self._market), self._context
        narrow(self._ladders, self._offers, root)
        bound, share = fee_bound(
            self._ladders, self._offers, root, self._incumbents.volume, context.time_left
        )
        self._incumbents.repair(share, root.state == ON, share)
        context.report(bound=bound + self._market.fixed_welfare)
        return bound + self._market.fixed_welfare

    def _dive_limit(self, best_bound: float) -> float:
        return best_bound - _DIVE_DEPTH * (best_bound - self._context.cutoff())

    def _expand(self, branch: Branch) -> list[Branch]:
        """Bound, fix and probe until nothing more follows. Return the children, the likelier one first."""
        node, repaired = branch.node, False
        if self._is_closed(branch):
            return []
        self._visited += 1
        self._context.count(nodes=1)
        while not self._is_closed(branch) and narrow(self._ladders, self._offers, node):
            prices = self._bound(branch)
            if self._context.time_left() <= 0:  # not before, so that even the shortest run has a bound
                return [branch]
            if prices is None:
                continue
            if not (node.state == UNDECIDED).any():
                self._incumbents.settle(node.state)
                break
            room = headroom(self._offers, node.state, prices)[0]
            if not repaired and (self._visited < _REPAIR_EVERY or self._visited % _REPAIR_EVERY == 0):
                self._incumbents.repair(branch.share, node.state == ON, self._regret)
                repaired = True
            elif (room[branch.share > 0.5] >= 0).all():
                self._incumbents.try_as_it_is(self._incumbents.rounded(branch.share))
            if not self._is_closed(branch) and not self._probe(node):
                return self._children(branch, room)
        return []

    def _is_closed(self, branch: Branch) -> bool:
        closed = branch.bound <= self._context.cutoff()
        if closed:
            self._closed_bound = max(self._closed_bound, branch.bound)
        return closed

    def _bound(self, branch: Branch) -> Floats | None:
        """Try each bound. Return the relaxation's prices, or None once one closes or fixes something."""
        ladders, offers, node, volume = self._ladders, self._offers, branch.node, self._incumbents.volume
        if self._apply(branch, self._incumbents.bound(node.state, self._regret)):
            return None
        target = self._context.cutoff() - self._market.fixed_welfare
        rounds = _ROOT_ROUNDS if self._visited == 1 else _NODE_ROUNDS
        bound, prices = relax(ladders, offers, node, branch.share, volume, self._regret, target, rounds)
        if self._apply(branch, bound):
            return None

        tried: list[int] = []
        while len(tried) < _KNAPSACKS:
            room, by_terms = headroom(offers, node.state, prices)
            failing = np.flatnonzero((node.state == ON) & self._stands_alone & (room < 0))
            if len(failing) == 0 or (weakest := int(failing[room[failing].argmin()])) in tried:
                break
            tried.append(weakest)
            rounds = _KNAPSACK_ROUNDS * (1 if weakest in branch.weights else 2)
            weight = branch.weights.get(weakest, _FIRST_WEIGHT)
            bound, branch.weights[weakest], prices = knapsack_bound(
                ladders,
                offers,
                node,
                weakest,
                bool(by_terms[weakest]),
                weight,
                branch.share,
                volume,
                self._regret,
                target,
                rounds,
            )
            if self._apply(branch, bound):
                return None
        return prices

    def _apply(self, branch: Branch, bound: float) -> bool:
        """Take a bound, and fix each order whose other state it rules out. Whether the node changed."""
        bound += self._market.fixed_welfare
        branch.bound = min(branch.bound, bound)
        if self._is_closed(branch):
            return True
        state, otherwise = branch.node.state, bound - np.abs(self._regret)
        sure = (otherwise <= self._context.cutoff()) & (state == UNDECIDED)
        if not sure.any():
            return False
        self._closed_bound = max(self._closed_bound, otherwise[sure].max())
        state[sure] = np.where(self._regret[sure] > 0, ON, OFF)
        return True

    def _probe(self, node: Node) -> bool:
        """Probing is the dearest step, so it pauses ever longer while it finds nothing."""
        self._pause_left -= 1
        if self._pause_left >= 0:
            return False
        found = probe(self._ladders, self._offers, node, self._context.time_left)
        self._pause = self._pause / 4 if found else min(1.5 * self._pause + 0.1, _LONGEST_PAUSE)
        self._pause_left = int(self._pause)
        return found

    def _children(self, branch: Branch, room: Floats) -> list[Branch]:
        """Branch on a weak order that the relaxation wants much, or else on a large one that it splits."""
        node, share = branch.node, branch.share
        undecided = node.state == UNDECIDED
        # An order that is far stronger than an accepted one would tell the bounds nothing new.
        known = min(room[node.state == ON].min(initial=0.0), 0.0) * _NEWS
        lack = np.where(undecided & (share > 0.01), np.maximum(known - room, 0.0), 0.0)
        k = int((lack * np.sqrt(np.abs(self._regret) + 1)).argmax())
        fails = lack[k] > 0
        if not fails:
            split_size = self._incumbents.size * (0.05 + np.minimum(share, 1 - share))
            k = int(np.where(undecided, split_size, -1.0).argmax())

        children = []
        for decision in (OFF, ON) if fails or share[k] < 0.5 else (ON, OFF):
            followers = self._twins.followers(k, decision)
            if (node.state[followers] == 1 - decision).any():
                continue
            state = node.state.copy()
            state[[k, *followers]] = decision
            child = node._replace(state=state, floor=node.floor.copy(), ceiling=node.ceiling.copy())
            children.append(Branch(child, share.copy(), branch.bound, dict(branch.weights)))
        return children
