"""Loading the compiled loops before any clock starts."""

from functools import cache

import numpy as np

from micbench.market.book import Block, HourlyOrders, OrderBook
from micbench.market.model import Market
from micbench.market.presolve import presolve


def tiny_market() -> Market:
    """One hour with a buyer, and a block that sells at a loss unless the price is high."""
    index, one = np.zeros(1, np.int64), np.ones(1)
    orders = HourlyOrders(index, index, np.zeros(1, dtype=bool), one, 2 * one, 2 * one)
    return Market.from_book(
        OrderBook("tiny", 1, 0.0, 2.0, ("A",), orders, blocks=(Block("b", 0, True, 1.5, one),))
    )


@cache
def load_compiled_code() -> None:
    presolve(tiny_market())
