"""The optimum of a small book by trying every selection."""

from itertools import combinations

from micbench.market.book import OrderBook
from micbench.market.settle import Settler


def every_selection(book: OrderBook) -> dict[frozenset[str], float | None]:
    """Each with its welfare, or None if it is not valid. The smallest come first."""
    settler = Settler(book)
    ids = [block.id for block in book.blocks] + [order.id for order in book.complex]
    selections = (frozenset(chosen) for size in range(len(ids) + 1) for chosen in combinations(ids, size))
    return {selection: settler.welfare(selection) for selection in selections}


def best_by_enumeration(book: OrderBook) -> tuple[float, frozenset[str]]:
    valid = (
        (welfare, selection) for selection, welfare in every_selection(book).items() if welfare is not None
    )
    return max(valid, key=lambda pair: pair[0])
