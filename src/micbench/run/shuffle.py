"""Reordering a book by a seed, so that seeds show how much a method owes to the order of its input."""

from dataclasses import replace
from random import Random

import numpy as np

from micbench.market.book import Ints, OrderBook
from micbench.market.model import take


def shuffled(book: OrderBook, seed: int) -> OrderBook:
    """The same market with its orders in another order. Seed 0 keeps the book as it is."""
    if seed == 0:
        return book
    generator = Random(seed)

    def permutation(count: int) -> Ints:
        # Only `random()` is promised to stay the same in every Python.
        return np.argsort([generator.random() for _ in range(count)])

    return replace(
        book,
        orders=take(book.orders, permutation(len(book.orders))),
        blocks=tuple(book.blocks[k] for k in permutation(len(book.blocks))),
        complex=tuple(book.complex[k] for k in permutation(len(book.complex))),
    )
