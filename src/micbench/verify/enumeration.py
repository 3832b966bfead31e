"""The optimum of a small book by trying every selection."""

from itertools import combinations

from micbench.market.book import OrderBook
from micbench.market.settle import Settler


def best_by_enumeration(book: OrderBook) -> tuple[float, frozenset[str]]:
    settler = Settler(book)
    ids = [block.id for block in book.blocks] + [order.id for order in book.complex]
    selections = (frozenset(chosen) for size in range(len(ids) + 1) for chosen in combinations(ids, size))
    settled = ((settler.welfare(selection), selection) for selection in selections)
    return max(
        ((welfare, selection) for welfare, selection in settled if welfare is not None),
        key=lambda pair: pair[0],
    )
