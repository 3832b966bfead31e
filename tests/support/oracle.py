"""The brute force of `verify`, and settle's own verdicts to compare with it."""

from itertools import combinations

from micbench.market.settle import Settler
from micbench.verify.enumeration import best_by_enumeration as brute_force
from micbench.verify.enumeration import selection_clearing, selection_welfare

__all__ = ["brute_force", "selection_clearing", "selection_welfare", "settled_selections"]


def settled_selections(book):
    """Each selection with the welfare that settle gives it, or None."""
    settler, ids = Settler(book), [order.id for order in (*book.blocks, *book.complex)]
    selections = (frozenset(chosen) for size in range(len(ids) + 1) for chosen in combinations(ids, size))
    return {selection: settler.welfare(selection) for selection in selections}
