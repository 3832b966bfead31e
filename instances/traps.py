"""The cases in disguise: the same traps with the money of a real day, and periods of another length."""

from dataclasses import replace

from micbench.formats.native.book import format_of
from micbench.market.book import OrderBook

from .library import instance_names, load_book
from .rewriting import rescaled

_MW, _PRICE = 40.0, 4.0
"""Any more, and `Units` would scale the books down again."""
_HOURS = (0.25, 4.0)


def trap_book(seed: int) -> OrderBook:
    """Seeds go through the format 1 cases with something to decide, with short and long periods in turn."""
    cases = [load_book(name) for name in instance_names() if name.startswith("cases/")]
    cases = [book for book in cases if (book.blocks or book.complex) and format_of(book) == 1]
    hours = _HOURS[(seed % len(cases) + seed // len(cases)) % 2]
    book = rescaled(cases[seed % len(cases)], price=_PRICE, quantity=_MW, hours=hours)
    return replace(book, name=f"trap-{seed}")
