"""What-ifs: the market of a book in which some orders must be accepted, and others rejected."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from micbench.errors import InputError, suggestion
from micbench.market.book import OrderBook
from micbench.market.clearing import Clearing

if TYPE_CHECKING:
    from micbench.market.model import Market

_SOME = 1e-4
"""The least ratio at which a block counts as accepted, if it has no minimum of its own."""


def known_ids(book: OrderBook, given: Sequence[str], place: str) -> tuple[str, ...]:
    """Sorted and without repeats."""
    known = dict.fromkeys([*(block.id for block in book.blocks), *(order.id for order in book.complex)])
    for name in given:
        if name not in known:
            hint = suggestion(str(name), known) if known else ": it has only hourly orders"
            raise InputError(f"the book has no block or complex order {name!r}{hint}", place=place)
    return tuple(sorted(set(given)))


@dataclass(frozen=True)
class Restriction:
    accept: tuple[str, ...] = ()
    reject: tuple[str, ...] = ()

    def applied_to(self, book: OrderBook) -> OrderBook:
        """A block that must be accepted may not be accepted with the ratio 0."""
        if not self.accept:
            return book
        blocks = (
            replace(b, min_ratio=max(b.min_ratio, _SOME)) if b.id in self.accept else b for b in book.blocks
        )
        return replace(book, blocks=tuple(blocks))

    def market_of(self, book: OrderBook) -> "Market":
        from micbench.market.model import ON, Market
        from micbench.market.presolve import NoClearingError, drop

        market = Market.from_book(self.applied_to(book))
        if not (self.accept or self.reject):
            return market
        if self._contradiction(book):
            raise NoClearingError
        rejected = market.state_of(market.with_descendants(self.reject)) == ON
        return replace(drop(market, rejected), required=frozenset(self.accept))

    def marked(self, clearing: Clearing) -> Clearing:
        """Settle shows an active order that sells nothing as inactive.

        One that was asked for stays active.
        """
        wanted = {
            name: replace(order, active=True)
            for name, order in clearing.complex.items()
            if name in self.accept
        }
        return replace(clearing, complex={**clearing.complex, **wanted})

    def why_impossible(self, book: OrderBook) -> str:
        """For a restriction that no valid clearing obeys."""
        asked = " and ".join(
            f"{verb} {', '.join(ids)}"
            for verb, ids in (("accepts", self.accept), ("rejects", self.reject))
            if ids
        )
        return f"no valid clearing {asked}: {self._contradiction(book) or self._shortage(book)}"

    def _contradiction(self, book: OrderBook) -> str | None:
        blocks, winners = {block.id: block for block in book.blocks}, dict[str, str]()
        for wanted in self.accept:
            name: str | None = wanted
            while name is not None:
                if name in self.reject:
                    return (
                        f"{name} cannot be both"
                        if name == wanted
                        else f"{wanted} can run only if {name} does"
                    )
                block = blocks.get(name)
                if block and block.group and (rival := winners.setdefault(block.group, name)) != name:
                    return (
                        f"{rival} and {name} would both run, and the exclusive group {block.group} allows one"
                    )
                name = block.parent if block else None
        return None

    def _shortage(self, book: OrderBook) -> str:
        import numpy as np

        from micbench.market.kernel.ladders import flatten
        from micbench.market.kernel.windows import narrow, node_of
        from micbench.market.model import ON

        node = node_of(market := self.market_of(book))
        if narrow(*flatten(market), node):
            return (
                "whichever other orders run, either supply and demand do not balance within the price range, "
                "or the prices leave an accepted order short of what it needs"
            )
        if np.isneginf(margins := np.where(node.state == ON, node.margin, 0.0)).any() or margins.min() >= 0:
            return "what they must buy or sell does not fit the market, or their own limits on output"
        name = market.ids[int(margins.argmin())]
        short = -margins.min() * market.units.money
        return f"even at the best prices that the market could give it, {name} is {short:,.2f} EUR short"
