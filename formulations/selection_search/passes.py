"""Bounding and branching on the hull of the curves, for blocks and for any network. See docs/exactness.md.

A narrow search is far faster than a wide one. So a *pass* looks only for the clearings of a node that beat an
aim just under its bound, which narrows the windows. If there are none, the next pass aims lower.
"""

from dataclasses import replace
from functools import cached_property
from math import inf

import numpy as np

from micbench.market.book import Floats, Ints
from micbench.market.kernel.corners import Corners, corners_of
from micbench.market.kernel.curve_cuts import best_cut
from micbench.market.kernel.ladders import Ladders, flatten
from micbench.market.kernel.schedules import headroom
from micbench.market.kernel.windows import Node, close_states, narrow, propagate
from micbench.market.model import OFF, ON, UNDECIDED, Market, take
from micbench.market.presolve import restrict, with_steps_as_orders
from micbench.market.programs.relaxation import Answer, PlainRelaxation, share_range

from .branch import Branch
from .diving import WHOLE
from .hull import Hull
from .lifting import Lifter
from .workbench import Workbench

_REBUILD_AT = 0.6
"""The relaxations are built anew once a better clearing has cut the root's gap to this share."""
_DIVE_EVERY = 10
_CREDIT = 1.5
_NODES_WITHOUT_TIES = 40
_FEW_ORDERS = 20
"""With no more than these in play, aiming high saves less than the passes cost."""
_FIRST_REACH, _GROWTH, _LAST_REACH, _MOST_PASSES = 0.1, 1.6, 0.7, 14
"""A pass looks for clearings within its reach of the bound, which begins as a share of the gap."""


class Passes:
    """All passes under one node. They share its plain relaxation, and the curves with its decided plants."""

    def __init__(self, bench: Workbench, branch: Branch) -> None:
        market, context, state = bench.market, bench.context, branch.node.state
        self._bench, self._branch, self._reach, self._count, self.nodes = bench, branch, 0.0, 0, 0
        close_states(bench.offers, state)
        cutoff = bench.ledger.cutoff(branch)
        self.answer = bench.plain.solve(*share_range(state), cutoff, context.time_left())
        context.count(nodes=1)
        self._top = branch.bound = min(branch.bound, _bound_of(self.answer, cutoff))
        self.prices, self._plant_fails, self.has_built = np.zeros_like(market.floor), False, False
        if np.isfinite(self.answer.value):
            self.prices, plants = bench.plain.prices(self.answer), (state == ON) & ~bench.is_block
            self._plant_fails = bool(
                headroom(bench.offers, plants.astype(np.int64), self.prices)[0].min(initial=0) < 0
            )
        branch.supply = np.repeat([[-inf], [inf]], market.floor.size, axis=1)

    @cached_property
    def curves(self) -> tuple[Market, Ladders]:
        """The curves, with the steps that surely follow the price, and the market without them."""
        market, state, steps = self._bench.market, self._branch.node.state, self._bench.market.steps
        follows = (state != UNDECIDED) & ~((state == ON) & market.conditional.has_gradients)
        market = with_steps_as_orders(market, follows[steps.owner], state)
        ladders = flatten(market)[0] if follows[steps.owner].any() else self._bench.ladders
        return replace(market, orders=take(market.orders, np.zeros(0, np.int64))), ladders

    @property
    def likely(self) -> Ints | None:
        """The selection for the ties between prices, once those are worth their slower linear programs."""
        bench = self._bench
        is_hard = self._plant_fails or (self.nodes > _NODES_WITHOUT_TIES and not bench.ladders.is_plain)
        if is_hard and bench.market.zones > 1 and np.isfinite(self.answer.value):
            return (self.answer.share > 0.5).astype(np.int64)
        return None

    def next(self, branch: Branch) -> list[Branch]:
        """Split the branch by welfare: the root of the next pass, and what that leaves out."""
        bench, branch.expand, self._count = self._bench, self.next, self._count + 1
        if self._count == 1 and np.isfinite(self.answer.value):
            bench.diver.dive(bench.plain, branch.node.state)
        bench.settle_the_least()
        if bench.ledger.closes(branch):
            return []
        if bench.context.time_left() <= 0:
            return [branch]
        if self._plant_fails and self._count == 1:  # the plain bound is far too high to aim by
            if not Pass(bench, self, branch).rebuild():
                bench.hull_credit += _CREDIT * self.has_built
                return []
            Lifter(bench, bench.plain, branch.node.state).run()
            self._top = branch.bound
            return [branch]
        gap = self._top - bench.context.cutoff()
        self._reach = max(self._reach * _GROWTH, min(gap, 1e-3 * abs(self._top)) * _FIRST_REACH)
        is_last = not (0 < self._reach < _LAST_REACH * gap and self._count < _MOST_PASSES)
        is_last |= self._in_play(branch) <= _FEW_ORDERS
        root = branch.copy()
        root.aim = branch.bound = -inf if is_last else self._top - self._reach
        root.expand = Pass(bench, self, root.copy()).expand
        return [root] if is_last else [root, branch]

    def _in_play(self, branch: Branch) -> int:
        """How many orders the plain relaxation and the true cutoff leave undecided."""
        undecided = branch.node.state == UNDECIDED
        if np.isfinite(self.answer.value):
            undecided &= np.abs(self.answer.regret) <= self.answer.value - self._bench.context.cutoff()
        return int(undecided.sum())


def bound_on_the_hull(bench: Workbench, branch: Branch) -> float:
    """For a node whose plants are not all decided. It narrows the branch, and is never below the cutoff."""
    passes = Passes(bench, branch)
    is_open = not bench.ledger.closes(branch) and Pass(bench, passes, branch).rebuild()
    bench.hull_credit += passes.has_built * (-1 if is_open else _CREDIT)
    return max(branch.bound if is_open else -inf, bench.context.cutoff())


class Pass:
    def __init__(self, bench: Workbench, passes: Passes, root: Branch) -> None:
        self._bench, self._context, self._ledger = bench, bench.context, bench.ledger
        self._passes, self._root = passes, root
        self._built_for: float | None = None
        self._is_open, self._has_ties = True, False

    def expand(self, branch: Branch) -> list[Branch]:
        bench, context, node, root = self._bench, self._context, branch.node, self._root
        if self._is_open and self._is_stale():
            self._is_open = self.rebuild()
            if context.time_left() <= 0:
                return [branch]
        self._passes.nodes += 1
        context.count(nodes=1)
        if not (self._is_open and _within(node, root.node) and narrow(bench.ladders, bench.offers, node)):
            return []
        if (answer := self._relax(branch)) is None:
            return []
        undecided = node.state == UNDECIDED
        if not undecided.any():
            context.settle(bench.market.selection_of(node.state))
            return []
        if answer.value == inf:
            return branch.split_on(int(np.where(undecided, self._weight, -1.0).argmax()), ON, bench.twins)

        rounded, doubt = (answer.share > 0.5).astype(np.int64), np.minimum(answer.share, 1 - answer.share)
        if doubt.max() < WHOLE:
            context.settle(bench.market.selection_of(rounded))
        elif self._passes.nodes % _DIVE_EVERY == 1:
            bench.diver.dive(self._plain, node.state)
        if self._ledger.closes(branch):
            return []
        score = np.where(undecided & (doubt >= WHOLE), self._weight * np.sqrt(doubt), 0.0)
        # The curves have far more corners than a few orders have selections.
        if branch.curve_cuts < undecided.sum() and (halves := self._on_curve(branch, answer, score.max())):
            return halves
        if not score.any():  # the hull cannot fault this selection: take a failing order, or a large one
            fails = headroom(bench.offers, rounded, self._hull.prices(answer))[0] < 0
            score = np.where(undecided, self._weight + fails * self._weight.max(), -1.0)
        return branch.split_on(k := int(score.argmax()), rounded[k], bench.twins)

    def _is_stale(self) -> bool:
        bound, cutoff = self._root.bound, self._ledger.cutoff(self._root)
        if self._built_for is None or (not self._has_ties and self._passes.likely is not None):
            return True
        return bound - cutoff < _REBUILD_AT * (bound - self._built_for)

    def rebuild(self) -> bool:
        """Narrow the root by the cutoff, and build both relaxations on what is left. False if nothing is."""
        bench, passes, root, node = self._bench, self._passes, self._root, self._root.node
        self._built_for, self._has_ties = self._ledger.cutoff(root), passes.likely is not None
        if np.isfinite(passes.answer.value):
            corners = bench.plain.corners
            losses = bench.market.period_hours * corners.losses(passes.prices)
            if not self._tighten(root, passes.answer, corners, losses):
                return False
        width, (without_curves, ladders) = inf, passes.curves
        while (narrower := float((node.ceiling - node.floor).sum())) < 0.8 * width:
            if not propagate(bench.ladders, bench.offers, node, self._context.time_left):
                return False
            width, small = narrower, restrict(without_curves, node.floor, node.ceiling)
            corners, built_on = corners_of(ladders, node.floor, node.ceiling), root.copy().node
            passes.has_built = True
            self._hull = Hull(small, node, corners, passes.prices, bench.market.plants, passes.likely)
            if self._relax(root) is None:
                return False
        self._plain = PlainRelaxation(small, built_on, corners, passes.prices)
        steepness = corners.steepness().reshape(node.floor.shape)
        steepness = np.minimum(steepness, 10 * np.median(steepness) + 1e-9)
        self._weight = (bench.power**2 * steepness[bench.offers.zone]).sum(axis=1) + 1e-9
        """About the EUR that welfare loses to the prices' move when an order is switched."""
        return True

    def _relax(self, branch: Branch) -> Answer | None:
        """Bound the branch, and narrow it by the cutoff. None if that closes it."""
        hull, cutoff = self._hull, self._ledger.cutoff(branch)
        assert branch.supply is not None
        answer = hull.solve_node(branch.node, branch.supply, cutoff, self._context.time_left())
        branch.bound = min(branch.bound, _bound_of(answer, cutoff))
        if self._ledger.closes(branch):
            return None
        if answer.value == inf:
            return answer
        losses = np.where(hull.upper[hull.weights] > 0, answer.losses[hull.weights], inf)
        return answer if self._tighten(branch, answer, hull.corners, losses) else None

    def _tighten(self, branch: Branch, answer: Answer, corners: Corners, losses: Floats) -> bool:
        """Rule out each state and each stretch of a curve that alone would lose more than the gap."""
        node, cutoff = branch.node, self._ledger.cutoff(branch)
        self._ledger.give_up(branch, cutoff)
        gap = answer.value - cutoff
        sure = (node.state == UNDECIDED) & (np.abs(answer.regret) > gap)
        node.state[sure] = np.where(answer.regret[sure] > 0, OFF, ON)
        return _intersect(node, *corners.span(losses <= gap, corners.price))

    def _on_curve(self, branch: Branch, answer: Answer, least: float) -> list[Branch]:
        corners = self._hull.corners
        if (cut := best_cut(corners, answer.x[self._hull.weights], least)) is None:
            return []
        branch.curve_cuts += 1
        under, over, cell = branch.copy(), branch.copy(), corners.cell[cut]
        assert under.supply is not None and over.supply is not None
        under.supply[1, cell] = over.supply[0, cell] = corners.supply[cut]
        under.node.ceiling.flat[cell] = min(corners.price[cut], under.node.ceiling.flat[cell])
        over.node.floor.flat[cell] = max(corners.price[cut], over.node.floor.flat[cell])
        return [under, over]


def _bound_of(answer: Answer, cutoff: float) -> float:
    return cutoff if answer.value == -inf else answer.value


def _within(node: Node, root: Node) -> bool:
    """Take over what the root has learnt since. False if the node contradicts it."""
    known = root.state != UNDECIDED
    if (node.state[known] == 1 - root.state[known]).any():
        return False
    node.state[known] = root.state[known]
    return _intersect(node, root.floor, root.ceiling)


def _intersect(node: Node, floor: Floats, ceiling: Floats) -> bool:
    np.maximum(node.floor, floor.reshape(node.floor.shape), out=node.floor)
    np.minimum(node.ceiling, ceiling.reshape(node.floor.shape), out=node.ceiling)
    return bool((node.floor <= node.ceiling).all())
