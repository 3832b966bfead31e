"""Bounding and branching by windows and trial prices, which decide much among a few large sellers."""

from math import inf

import numpy as np

from micbench.market.book import Floats
from micbench.market.kernel.schedules import headroom
from micbench.market.kernel.windows import Node, narrow, node_of, probe
from micbench.market.model import MIC, OFF, ON, UNDECIDED
from micbench.market.programs.relaxation import share_range

from .anchor import Anchor, anchor_at, plain_anchor
from .branch import Branch
from .dual import relax
from .fees import fee_bound
from .incumbents import Incumbents
from .knapsack import knapsack_bound
from .passes import bound_on_the_hull
from .workbench import Workbench

_ROOT_ROUNDS, _NODE_ROUNDS, _KNAPSACK_ROUNDS = 30, 8, 5
_KNAPSACKS = 2
"""How many of a node's weakest orders get a bound of their own."""
_FIRST_WEIGHT = 5.0
_NEWS = 0.5
_REPAIR_EVERY = 20
_FEES_AT_NODE = 40
"""Most books are done before this, and never pay for the bound by fees."""
_LONGEST_PAUSE = 31
_PATIENCE, _BLOCKS_WORTH_A_PASS = 100, 12
"""After so many nodes, a node with so many undecided blocks goes to the linear program."""


class TrialPrices:
    def __init__(self, bench: Workbench) -> None:
        self._bench, self._context, self._ledger = bench, bench.context, bench.ledger
        self._market, self._ladders, self._offers = bench.market, bench.ladders, bench.offers
        self._incumbents = Incumbents(bench)
        self._stands_alone = ~self._offers.buys & ~self._market.conditional.has_children
        """The sellers that must meet their conditions without help."""
        self._is_mic = self._offers.kind == MIC
        self._regret = np.zeros(len(self._market.ids))
        self._visited = self._pause_left = 0
        self._pause = 0.0
        self._had_knapsack = False
        """Whether an accepted order of the last node failed at the trial prices."""
        self.overall_bound = inf
        """For the whole market."""

    def root(self) -> Branch:
        return Branch(node_of(self._market), np.ones(len(self._market.ids)), plain_anchor(self._ladders))

    def expand(self, branch: Branch) -> list[Branch] | None:
        """Bound, fix and probe until nothing more follows. None if the node is one for the linear program."""
        node, repaired = branch.node, False
        if self._bench.needs_program and not (self._visited or self._is_mic[node.state == UNDECIDED].any()):
            return None
        self._visited += 1
        self._context.count(nodes=1)
        if self._visited == _FEES_AT_NODE:
            self._bound_overall(branch.anchor)
        is_anchored = self._ladders.is_plain
        while not self._ledger.closes(branch) and narrow(self._ladders, self._offers, node):
            if self._visited == 1 and not is_anchored:  # any later node has its parent's anchor to begin with
                if not (is_anchored := self._anchor(branch)):
                    return None
                continue
            prices = self._bound(branch)
            if self._context.time_left() <= 0:  # not before, so that even the shortest run has a bound
                return [branch]
            if prices is None:
                continue
            if not (node.state == UNDECIDED).any():
                self._incumbents.settle(node.state)
                break
            if not is_anchored:
                is_anchored = True
                self._anchor(branch)
                continue
            room = headroom(self._offers, node.state, prices)[0]
            if self._is_for_the_program(node, branch.share, room):
                return None
            if not repaired and (self._visited < _REPAIR_EVERY or self._visited % _REPAIR_EVERY == 0):
                self._incumbents.repair(branch.anchor, branch.share, node.state == ON, self._regret)
                repaired = True
            elif (room[branch.share > 0.5] >= 0).all():
                self._incumbents.try_as_it_is(branch.anchor, branch.share)
            if not self._ledger.closes(branch) and not self._probe(node):
                return self._children(branch, room)
        return []

    def _is_for_the_program(self, node: Node, share: Floats, room: Floats) -> bool:
        if not self._bench.needs_program and self._visited <= _PATIENCE:
            return False
        undecided = node.state == UNDECIDED
        blocks = int((undecided & self._bench.is_block).sum())
        if not self._bench.needs_program and blocks < _BLOCKS_WORTH_A_PASS:
            return False
        one_fails = self._had_knapsack or (self._is_mic & (share > 0.01) & (room < 0)).any()
        return not (one_fails and (undecided & self._is_mic).any())

    def _anchor(self, branch: Branch) -> bool:
        """Take the linear program's bound, and an answer of it as the anchor. False if it has none."""
        plain, time_left, (least, most) = (
            self._bench.plain,
            self._context.time_left,
            share_range(branch.node.state),
        )
        if not np.isfinite((free := plain.solve(least, most, -inf, time_left())).value):
            return False
        answer = free
        if self._had_knapsack:  # that bound wants fewer plants, and so other flows
            least, most = (np.where(self._bench.is_block, each, branch.share) for each in (least, most))
            answer = (
                held if np.isfinite((held := plain.solve(least, most, -inf, time_left())).value) else free
            )
        branch.anchor = anchor_at(self._market, self._ladders, *plain.network(answer))
        branch.share[:], self._regret[:] = answer.share, -free.regret
        self._apply(branch, free.value - self._market.fixed_welfare)
        return True

    def _bound_overall(self, anchor: Anchor) -> None:
        """Report the bound by fees and the hull's for the whole market, and try what the fees suggest."""
        root, context, volume = node_of(self._market), self._context, self._incumbents.volume
        narrow(self._ladders, self._offers, root)
        bound, share = fee_bound(self._ladders, self._offers, anchor, root, volume, context.time_left)
        self._incumbents.repair(anchor, share, root.state == ON, share)
        self.overall_bound = bound + self._market.fixed_welfare
        if self._bench.needs_program:
            self.overall_bound = min(self.overall_bound, bound_on_the_hull(self._bench, self.root()))
        context.report(bound=self.overall_bound)

    def _bound(self, branch: Branch) -> Floats | None:
        """Try each bound. Return the relaxation's prices, or None once one closes or fixes something."""
        node, share, volume, regret = branch.node, branch.share, self._incumbents.volume, self._regret
        if self._apply(branch, self._incumbents.bound(node.state, regret)):
            return None
        market = self._ladders, self._offers, branch.anchor
        target = self._context.cutoff() - self._market.fixed_welfare
        if target == -inf:
            target = self._incumbents.without_any(branch.anchor)
        rounds = _ROOT_ROUNDS if self._visited == 1 else _NODE_ROUNDS
        bound, prices = relax(*market, node, share, volume, regret, target, rounds)
        if self._apply(branch, bound):
            return None

        tried: list[int] = []
        while len(tried) < _KNAPSACKS:
            room, by_terms = headroom(self._offers, node.state, prices)
            failing = np.flatnonzero((node.state == ON) & self._stands_alone & (room < 0))
            if len(failing) == 0 or (weakest := int(failing[room[failing].argmin()])) in tried:
                break
            tried.append(weakest)
            rounds = _KNAPSACK_ROUNDS * (1 if weakest in branch.weights else 2)
            condition = weakest, bool(by_terms[weakest]), branch.weights.get(weakest, _FIRST_WEIGHT)
            bound, branch.weights[weakest], prices = knapsack_bound(
                *market, node, *condition, share, volume, regret, target, rounds
            )
            if self._apply(branch, bound):
                return None
        self._had_knapsack = bool(tried)
        return prices

    def _apply(self, branch: Branch, bound: float) -> bool:
        """Take a bound, and fix each order whose other state it rules out. Whether the node changed."""
        bound += self._market.fixed_welfare
        branch.bound = min(branch.bound, bound)
        if self._ledger.closes(branch):
            return True
        state, otherwise = branch.node.state, bound - np.abs(self._regret)
        sure = (otherwise <= self._context.cutoff()) & (state == UNDECIDED)
        if not sure.any():
            return False
        self._ledger.give_up(branch, otherwise[sure].max())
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
        if self._bench.needs_program:
            undecided &= ~self._bench.is_block
        # An order that is far stronger than an accepted one would tell the bounds nothing new.
        known = min(room[node.state == ON].min(initial=0.0), 0.0) * _NEWS
        lack = np.where(undecided & (share > 0.01), np.maximum(known - room, 0.0), 0.0)
        k = int((lack * np.sqrt(np.abs(self._regret) + 1)).argmax())
        fails = lack[k] > 0
        if not fails:
            split_size = self._incumbents.size * (0.05 + np.minimum(share, 1 - share))
            k = int(np.where(undecided, split_size, -1.0).argmax())
        if self._had_knapsack and self._bench.hull_credit >= 1:
            branch.bound = min(branch.bound, bound_on_the_hull(self._bench, branch.copy()))
        return branch.split_on(k, OFF if fails or share[k] < 0.5 else ON, self._bench.twins)
