"""Branch on the orders themselves, with price windows and dual bounds at every node. Needs no solver.

One tree is searched best bound first, with a dive from each node that it takes up. While a node's plants
matter, `trial_prices` bounds it. Once its blocks or its network do, `passes` bound it on the curves' hull.
"""

import heapq
from functools import cache
from itertools import count

import numpy as np

from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.windows import node_of
from micbench.market.model import MIC, ON, Market
from micbench.market.presolve import presolve
from micbench.market.rules import RULES as EVERY_RULE
from micbench.market.warm_up import tiny_market
from micbench.modelling import SearchContext

from .. import iterative
from .anchor import plain_anchor
from .branch import Branch
from .climb import climb_of, fill_margins
from .dual import best_choice, relax
from .fees import fee_bound, least_loss
from .knapsack import knapsack_bound
from .passes import Passes
from .trial_prices import TrialPrices
from .workbench import Workbench

NEEDS_SOLVER = False
RULES = set(EVERY_RULE)
_DIVE_DEPTH, _DIVE_DEPTH_ON_THE_HULL = 0.25, 0.5
"""A dive ends once it has sunk this share of the gap below the best bound that waits."""
_MANY_CELLS = 900
_DEAR_NODES, _CHEAP_NODES = 25, 4000
"""A search that lasts so many nodes can afford to make sure that it has the clearing of `iterative`."""
_OPEN_BYTES = 500e6
"""Past this, new nodes are searched depth first, which needs no more memory."""


def search(market: Market, context: SearchContext) -> None:
    # The windows are this method's own reasoning, so it starts from them whatever the run's switch says.
    market = market if market.is_presolved else presolve(market, context.time_left)
    bench, ticket = Workbench(market, context), count()
    trial_prices = TrialPrices(bench)
    if market.floor.size > _MANY_CELLS and context.time_left() < np.inf:
        bench.settle_the_least()  # the deadline may come before the root is done
    waiting: list[tuple[float, int, Branch]] = []
    diving = [trial_prices.root()]
    room = _OPEN_BYTES / (8 * (2 * len(market.ids) + 4 * market.floor.size) + 2000)
    has_dear_nodes = bench.needs_program and (market.conditional.kind == MIC).any()
    until_the_heuristic = _DEAR_NODES if has_dear_nodes else _CHEAP_NODES
    while (diving or waiting) and trial_prices.overall_bound > context.cutoff():
        if (until_the_heuristic := until_the_heuristic - 1) == 0:
            iterative.search(market, context)
        children = _children(bench, trial_prices, diving.pop() if diving else heapq.heappop(waiting)[2])
        bench.settle_the_least()
        has_sunk = bool(children and waiting) and _has_sunk(bench, children[0], -waiting[0][0])
        while len(children) > (0 if has_sunk else 1) and len(waiting) < room:
            later = children.pop()
            heapq.heappush(waiting, (-later.bound, next(ticket), later))
        diving += reversed(children)
        bench.ledger.report([*(branch.bound for branch in diving), *(-key for key, _, _ in waiting[:1])])
        if context.time_left() <= 0:
            return


def _children(bench: Workbench, trial_prices: TrialPrices, branch: Branch) -> list[Branch]:
    """The likelier one first."""
    if bench.ledger.closes(branch):
        return []
    if branch.expand is not None:
        return branch.expand(branch)
    children = trial_prices.expand(branch)
    return Passes(bench, branch).next(branch) if children is None else children


def _has_sunk(bench: Workbench, branch: Branch, top: float) -> bool:
    depth = _DIVE_DEPTH if branch.expand is None else _DIVE_DEPTH_ON_THE_HULL
    return branch.bound < top - depth * (top - bench.ledger.cutoff(branch))


@cache
def warm_up() -> None:
    """Call each compiled loop once, so that the run's clock sees neither compiling nor loading."""
    market = tiny_market()
    ladders, offers = flatten(market)
    node, share, regret, volume = node_of(market, np.full(1, ON)), np.ones(1), np.zeros(1), np.zeros((1, 1))
    anchor = plain_anchor(ladders)
    relax(ladders, offers, anchor, node, share, volume, regret, 0.0, 1)
    knapsack_bound(ladders, offers, anchor, node, 0, False, 1.0, share, volume, regret, 0.0, 1)
    fee_bound(ladders, offers, anchor, node, volume, lambda: 1.0)
    climb = climb_of(ladders, ladders.hourly, 0, node.ceiling, node.ceiling)
    least_loss(climb, fill_margins(climb, offers, node, 0, False), node.ceiling, 1.0, share.copy())
    best_choice(offers.group, node.state, share, regret)
