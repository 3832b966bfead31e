"""What all parts of one search share."""

from functools import cached_property

import numpy as np

from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.windows import node_of
from micbench.market.model import BLOCK, OFF, ON, Market
from micbench.market.programs.relaxation import PlainRelaxation, plain_relaxation
from micbench.modelling import SearchContext

from .branch import Ledger
from .diving import Diver
from .twins import Twins

_MANY_BLOCKS = 50


class Workbench:
    def __init__(self, market: Market, context: SearchContext) -> None:
        self.market, self.context, self.ledger = market, context, Ledger(context)
        self.ladders, self.offers = flatten(market)
        self.twins = Twins(self.offers, node_of(market).state)
        table, steps = market.conditional, market.steps
        self.is_block = table.kind == BLOCK
        self.power = np.abs(table.forced[:, ON] - table.forced[:, OFF] + table.curtailable)
        """The MW that accepting each order can add, by period."""
        np.add.at(self.power, (steps.owner, steps.period), steps.quantity * (steps.state == ON))
        self.diver = Diver(market, self.offers, self.power.sum(axis=1), context)
        self.needs_program = not self.ladders.is_plain or len(market.blocks) >= _MANY_BLOCKS
        """Without a linear program, good prices are found only for plain lines and few blocks."""
        self.hull_credit = 0.0
        """How many tries of the hull on nodes with undecided plants its successes have earned."""

    def settle_the_least(self) -> None:
        """If there is no clearing yet, try the one that rejects all that it may."""
        if self.context.best_welfare is None:
            self.context.settle(self.market.with_ancestors(self.market.required))

    @cached_property
    def plain(self) -> PlainRelaxation:
        return plain_relaxation(self.market, self.context.time_left())
