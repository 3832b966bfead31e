"""Loading the compiled loops before any clock starts."""

from functools import cache

import numpy as np

from micbench.market.book import HourlyOrders, OrderBook
from micbench.market.model import Market
from micbench.market.presolve import presolve


def tiny_market() -> Market:
    index, one = np.zeros(1, np.int64), np.ones(1)
    orders = HourlyOrders(index, index, np.ones(1, dtype=bool), one, one, one)
    return Market.from_book(OrderBook("tiny", 1, 0.0, 2.0, ("A",), orders))


@cache
def load_compiled_code() -> None:
    presolve(tiny_market())
