"""A flow-based region can push a price beyond every order's, and so out of the book's price range."""

from dataclasses import replace

import numpy as np

from micbench.market.book import OrderBook
from micbench.market.kernel.windows import node_of
from micbench.market.model import OFF, Market
from micbench.market.presolve import merge_orders
from micbench.market.settle.conditions import Conditions
from micbench.market.settle.dispatch import narrow_to_dispatch, program_of, solve_program
from micbench.market.settle.linear import LinearSolver

_ROUND_OFF = 1e-7


def price_beyond_range(book: OrderBook) -> tuple[int, int, float] | None:
    """A zone, a period and its price, unless rejecting every block and complex order is valid."""
    market, solver = Market.from_book(book), LinearSolver()
    market = replace(market, orders=merge_orders(market.orders)[0])
    node = node_of(market, np.full(len(market.ids), OFF))
    program = program_of(market, node)
    answer = solve_program(program, node, solver)
    assert answer is not None, "to trade nothing is feasible"
    prices = answer[1][: node.floor.size]
    if prices.min() >= book.min_price and prices.max() <= book.max_price:
        return None
    narrowed = node_of(market, node.state)
    if narrow_to_dispatch(market, program, answer[0], narrowed):
        small = program_of(market, narrowed)
        found = solve_program(small, narrowed, solver)
        if found and Conditions(market, small, narrowed, *found).meet(solver):
            return None
    beyond = Conditions(market, program, node, *answer).overshoot(solver)
    zone, period = np.unravel_index(np.abs(beyond).argmax(), beyond.shape)
    if abs(most := float(beyond[zone, period])) <= _ROUND_OFF:
        return None
    return int(zone), int(period), most + (book.max_price if most > 0 else book.min_price)
