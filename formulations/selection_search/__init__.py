"""Branch on the orders themselves, with price windows and dual bounds at every node. Needs no solver."""

from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.windows import close_states, node_of
from micbench.market.model import ON, Market
from micbench.market.presolve import presolve
from micbench.market.rules import RULES as EVERY_RULE
from micbench.market.warm_up import tiny_market

from .appraisal import estimate
from .climb import climb_of, fill_margins
from .dual import best_choice, relax
from .fees import fee_bound, least_loss
from .hull_tree import HullTree
from .knapsack import knapsack_bound
from .tree import Tree

if TYPE_CHECKING:
    from micbench.modelling.context import SearchContext

NEEDS_SOLVER = False
RULES = set(EVERY_RULE)
_MANY_BLOCKS = 50


def search(market: Market, context: "SearchContext") -> None:
    # The windows are this method's own reasoning, so it starts from them whatever the run's switch says.
    market = market if market.is_presolved else presolve(market, context.time_left)
    (HullTree if _is_a_block_market(market) else Tree)(market, context).run()


def _is_a_block_market(market: Market) -> bool:
    """The windows decide much among a few large sellers, little among many blocks, and none in a region."""
    blocks = len(market.blocks)
    ladders = flatten(market)[0]
    return (
        bool(ladders.pinned.any())
        or ladders.plain < len(ladders.source)
        or blocks >= max(_MANY_BLOCKS, 3 * (len(market.ids) - blocks))
    )


@cache
def warm_up() -> None:
    """Call each compiled loop once, so that the run's clock sees neither compiling nor loading."""
    market = tiny_market()
    ladders, offers = flatten(market)
    node, share, regret, volume = node_of(market, np.full(1, ON)), np.ones(1), np.zeros(1), np.zeros((1, 1))
    relax(ladders, offers, node, share, volume, regret, 0.0, 1)
    knapsack_bound(ladders, offers, node, 0, False, 1.0, share, volume, regret, 0.0, 1)
    fee_bound(ladders, offers, node, volume, lambda: 1.0)
    climb = climb_of(ladders, ladders.hourly, 0, node.ceiling, node.ceiling)
    least_loss(climb, fill_margins(climb, offers, node, 0, False), node.ceiling, 1.0, share.copy())
    close_states(offers, node.state)
    best_choice(offers.group, node.state, share, regret)
    estimate(ladders, offers, node.state, volume, node.floor, node.ceiling)
