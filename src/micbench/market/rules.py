"""The rules that a method may or may not know, beyond step orders, lines, blocks and complex orders."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from micbench.market.book import OrderBook


class Rule(NamedTuple):
    words: str
    is_in: Callable[["OrderBook"], bool]


RULES = {
    "load-gradients": Rule("load gradients", lambda book: book.has_gradients),
    "linear-orders": Rule("linear orders", lambda book: book.has_linear_orders),
    "linked-blocks": Rule("linked blocks", lambda book: book.has_links),
    "flow-based": Rule("flow-based regions", lambda book: bool(book.regions)),
    "losses": Rule("lines with losses", lambda book: book.has_losses),
    "ramps": Rule("lines with ramps", lambda book: bool(book.ramps)),
    "long-orders": Rule("orders of several periods", lambda book: book.has_long_orders),
}


def rules_of(book: "OrderBook") -> list[str]:
    return [name for name, rule in RULES.items() if rule.is_in(book)]
