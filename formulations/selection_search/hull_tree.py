"""The branch and bound for block markets and regions, on the hull of the curves. See docs/exactness.md."""

import heapq
from dataclasses import dataclass, replace
from itertools import count
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from micbench.market.book import Floats, Ints
from micbench.market.kernel.corners import Corners, corners_of
from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.schedules import headroom
from micbench.market.kernel.windows import Node, close_states, narrow, node_of, propagate
from micbench.market.model import OFF, ON, UNDECIDED, Market, take
from micbench.market.presolve import restrict

from .diving import WHOLE, Diver
from .relaxations import Answer, Dispatch, Hull
from .twins import Twins

if TYPE_CHECKING:
    from micbench.modelling.context import SearchContext

_REBUILD_AT = 0.6
"""The relaxations are built anew once a better clearing has cut the root's gap to this share."""
_DIVE_EVERY, _DIVE_DEPTH = 10, 0.5
_FIRST_REACH, _GROWTH, _LAST_REACH, _MOST_PASSES = 0.1, 1.6, 0.7, 14
"""A pass looks for clearings within its reach of the bound, which begins as a share of the gap."""
_OPEN_BYTES = 500e6
"""Past this, new nodes are searched depth first, which needs no more memory."""


@dataclass
class Branch:
    node: Node
    supply: Floats
    """The least and the most net MW of the hourly orders, by zone and period."""
    bound: float = inf
    curve_cuts: int = 0
    """How many of the branchings that led here were on a curve."""

    def copy(self) -> "Branch":
        node = self.node
        own = node._replace(state=node.state.copy(), floor=node.floor.copy(), ceiling=node.ceiling.copy())
        return Branch(own, self.supply.copy(), self.bound, self.curve_cuts)


class HullTree:
    """Its nodes hold only the clearings that beat the cutoff, which is what narrows their windows."""

    def __init__(self, market: Market, context: "SearchContext") -> None:
        self._market, self._context = market, context
        self._ladders, self._offers = flatten(market)
        table, steps = market.conditional, market.steps
        self._power = np.abs(table.forced[:, ON] - table.forced[:, OFF] + table.curtailable)
        np.add.at(self._power, (steps.owner, steps.period), steps.quantity * (steps.state == ON))
        self._diver = Diver(market, self._offers, self._power.sum(axis=1), context)
        self._twins = Twins(self._offers, node_of(market).state)
        self._root = Branch(node_of(market), np.repeat([[-inf], [inf]], market.floor.size, axis=1))
        self._closed_bound, self._visited, self._aim = -inf, 0, -inf

    def run(self) -> None:
        """A narrow search is far faster than a wide one, so it aims high, and lower after each miss."""
        context, market_root = self._context, self._root
        is_open, reach, passes = self._begin(), 0.0, 0
        top = market_root.bound
        if not is_open and context.time_left() > 0:
            self._report([])
        while is_open and context.time_left() > 0:
            gap, passes = top - context.cutoff(), passes + 1
            reach = max(reach * _GROWTH, min(gap, 1e-3 * abs(top)) * _FIRST_REACH)
            self._aim = top - reach if 0 < reach < _LAST_REACH * gap and passes < _MOST_PASSES else -inf
            self._root, self._closed_bound = market_root.copy(), -inf
            self._search()
            is_open = self._aim > context.cutoff()

    def _cutoff(self) -> float:
        return max(self._context.cutoff(), self._aim)

    def _begin(self) -> bool:
        """The plain relaxation and a first clearing. False if nothing is left to search."""
        market, context, root = self._market, self._context, self._root
        close_states(self._offers, root.node.state)
        self._corners = corners_of(self._ladders, market.floor, market.ceiling)
        self._prices = np.zeros_like(market.floor)
        self._dispatch = Dispatch(market, self._corners, self._prices)
        self._plain = self._dispatch.solve(root.node.state, -inf, context.time_left())
        context.count(nodes=1)
        if np.isfinite(self._plain.value):
            self._prices, root.bound = self._dispatch.prices(self._plain), self._plain.value
            context.report(bound=root.bound)
            self._diver.dive(self._dispatch, root.node.state)
        elif self._plain.value < 0:
            root.bound = -inf
        if context.best_welfare is None:
            context.settle(market.with_ancestors(market.required))
        return not self._is_closed(root) and context.time_left() > 0

    def _rebuild(self) -> bool:
        """Narrow the root by the cutoff, and build both relaxations on what is left. False if nothing is."""
        market, context, root = self._market, self._context, self._root
        self._built_for = self._cutoff()
        if np.isfinite(self._plain.value):
            losses = market.period_hours * self._corners.losses(self._prices)
            if not self._tighten(root, self._plain, self._corners, losses):
                return False
        width, without_curves = inf, replace(market, orders=take(market.orders, np.zeros(0, np.int64)))
        while (narrower := float((root.node.ceiling - root.node.floor).sum())) < 0.8 * width:
            if not propagate(self._ladders, self._offers, root.node, context.time_left):
                return False
            width, node = narrower, root.node
            small, corners = (
                restrict(without_curves, node.floor, node.ceiling),
                corners_of(self._ladders, node.floor, node.ceiling),
            )
            self._hull = Hull(small, corners, self._prices)
            if self._relax(root) is None:
                return False
        self._dispatch = Dispatch(small, corners, self._prices)
        price, supply = (
            np.maximum.reduceat(each, corners.first) - each[corners.first]
            for each in (corners.price, corners.supply)
        )
        steepness = (price / np.maximum(supply, 1e-3)).reshape(market.floor.shape)
        self._weight = (
            self._power**2 * np.minimum(steepness, 10 * np.median(steepness) + 1e-9)[self._offers.zone]
        ).sum(axis=1) + 1e-9
        """About the EUR that welfare loses to the prices' move when an order is switched."""
        return context.time_left() > 0

    def _search(self) -> None:
        context, market, ticket, root = self._context, self._market, count(), self._root
        waiting: list[tuple[float, int, Branch]] = []
        diving, is_built = [root.copy()], False
        room = _OPEN_BYTES / (8 * (len(market.ids) + 4 * market.floor.size) + 2000)
        while (diving or waiting) and context.time_left() > 0:
            is_stale = not is_built or root.bound - self._cutoff() < _REBUILD_AT * (
                root.bound - self._built_for
            )
            if is_stale and not (is_built := self._rebuild()):
                self._report([] if context.time_left() > 0 else [inf])
                return
            children = self._expand(diving.pop() if diving else heapq.heappop(waiting)[2])
            # A dive ends once it has sunk far below the best bound that waits.
            top = -waiting[0][0] if waiting else -inf
            sunk = bool(children and waiting) and children[0].bound < top - _DIVE_DEPTH * (
                top - self._cutoff()
            )
            while len(children) > (0 if sunk else 1) and len(waiting) < room:
                later = children.pop()
                heapq.heappush(waiting, (-later.bound, next(ticket), later))
            diving += reversed(children)
            self._report([*(branch.bound for branch in diving), *(-key for key, _, _ in waiting[:1])])

    def _report(self, open_bounds: list[float]) -> None:
        best = self._context.best_welfare
        self._context.report(bound=max([self._closed_bound, *open_bounds, -inf if best is None else best]))

    def _is_closed(self, branch: Branch) -> bool:
        closed = branch.bound <= self._cutoff() + 1e-12 * abs(self._context.best_welfare or 0.0) + 1e-9
        if closed:
            self._closed_bound = max(self._closed_bound, branch.bound)
        return closed

    def _relax(self, branch: Branch) -> Answer | None:
        """Bound the branch, and narrow it by the cutoff. None if that closes it."""
        context, hull = self._context, self._hull
        answer = hull.solve(branch.node, branch.supply, self._cutoff(), context.time_left())
        branch.bound = min(
            branch.bound, max(answer.value, self._cutoff()) if answer.value == -inf else answer.value
        )
        if self._is_closed(branch):
            return None
        if answer.value == inf:
            return answer
        losses = np.where(hull.upper[hull.weights] > 0, answer.losses[hull.weights], inf)
        return answer if self._tighten(branch, answer, hull.corners, losses) else None

    def _tighten(self, branch: Branch, answer: Answer, corners: Corners, losses: Floats) -> bool:
        """Rule out each state and each stretch of a curve that alone would lose more than the gap."""
        node, cutoff = branch.node, self._cutoff()
        self._closed_bound, gap = max(self._closed_bound, cutoff), answer.value - cutoff
        regret = answer.losses[: len(node.state)]
        sure = (node.state == UNDECIDED) & (np.abs(regret) > gap)
        node.state[sure] = np.where(regret[sure] > 0, OFF, ON)
        return _intersect(branch, *corners.span(losses <= gap, corners.price))

    def _expand(self, branch: Branch) -> list[Branch]:
        """The children, the likelier one first."""
        context, node, root = self._context, branch.node, self._root.node
        if self._is_closed(branch):
            return []
        self._visited += 1
        context.count(nodes=1)
        known = root.state != UNDECIDED
        if (node.state[known] == 1 - root.state[known]).any() or not _intersect(
            branch, root.floor.ravel(), root.ceiling.ravel()
        ):
            return []
        node.state[known] = root.state[known]
        if not narrow(self._ladders, self._offers, node) or (answer := self._relax(branch)) is None:
            return []
        undecided = node.state == UNDECIDED
        if not undecided.any():
            context.settle(self._market.selection_of(node.state))
            return []
        if answer.value == inf:
            return self._on_order(branch, int(np.where(undecided, self._weight, -1.0).argmax()), ON)

        share = answer.x[: len(node.state)].clip(0, 1)
        rounded, doubt = (share > 0.5).astype(np.int64), np.minimum(share, 1 - share)
        if doubt.max() < WHOLE:
            context.settle(self._market.selection_of(rounded))
        elif self._visited % _DIVE_EVERY == 1:
            self._diver.dive(self._dispatch, node.state)
        if self._is_closed(branch):
            return []
        score = np.where(undecided & (doubt >= WHOLE), self._weight * np.sqrt(doubt), 0.0)
        # The curves have far more corners than a few orders have selections.
        if branch.curve_cuts < undecided.sum() and (halves := self._on_curve(branch, answer, score.max())):
            return halves
        if not score.any():
            score = self._blame(node, rounded, answer)
        return self._on_order(branch, k := int(score.argmax()), rounded[k])

    def _blame(self, node: Node, state: Ints, answer: Answer) -> Floats:
        """For a whole selection that the relaxation cannot fault: a failing order, or else a large one."""
        corners = self._hull.corners
        prices = np.bincount(corners.cell, answer.x[self._hull.weights] * corners.price).reshape(
            node.floor.shape
        )
        fails = headroom(self._offers, state, prices.astype(np.float64))[0] < 0
        return np.where(node.state == UNDECIDED, self._weight + fails * self._weight.max(), -1.0)

    def _on_order(self, branch: Branch, k: int, first: int) -> list[Branch]:
        children = []
        for decision in (first, 1 - first):
            followers = self._twins.followers(k, decision)
            if not (branch.node.state[followers] == 1 - decision).any():
                children.append(child := branch.copy())
                child.node.state[[k, *followers]] = decision
        return children

    def _on_curve(self, branch: Branch, answer: Answer, least: float) -> list[Branch]:
        """Cut the curve whose mix has the highest covariance of price and volume, if that passes `least`."""
        corners, weights = self._hull.corners, answer.x[self._hull.weights]
        used = np.flatnonzero(weights > WHOLE)
        node, weights, price, supply = (
            corners.cell[used],
            weights[used],
            corners.price[used],
            corners.supply[used],
        )
        means = [np.bincount(node, weights * each) / np.bincount(node, weights) for each in (price, supply)]
        apart = np.bincount(node, weights * (price - means[0][node]) * (supply - means[1][node]))
        first = np.flatnonzero(np.diff(node, prepend=-1))
        low, high = used[first], np.maximum.reduceat(used, first)
        apart[corners.neighbours[1][low] >= high] = 0.0
        if apart[worst := int(apart.argmax())] <= max(least, WHOLE):
            return []
        between = np.arange(low[worst] + 1, high[worst])
        # Round-off can set two corners a hair apart, and a cut between those would narrow nothing.
        along = corners.supply + corners.price
        room = np.minimum(along[between] - along[low[worst]], along[high[worst]] - along[between])
        if not len(between := between[corners.on_curve[between] & (room > WHOLE)]):
            return []
        cut = between[np.abs(corners.supply[between] - means[1][worst]).argmin()]
        branch.curve_cuts += 1
        under, over = branch.copy(), branch.copy()
        under.supply[1, worst] = over.supply[0, worst] = corners.supply[cut]
        under.node.ceiling.flat[worst] = min(corners.price[cut], under.node.ceiling.flat[worst])
        over.node.floor.flat[worst] = max(corners.price[cut], over.node.floor.flat[worst])
        return [under, over]


def _intersect(branch: Branch, floor: Floats, ceiling: Floats) -> bool:
    node = branch.node
    np.maximum(node.floor, floor.reshape(node.floor.shape), out=node.floor)
    np.minimum(node.ceiling, ceiling.reshape(node.floor.shape), out=node.ceiling)
    return bool((node.floor <= node.ceiling).all())
