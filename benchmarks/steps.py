"""The steps that every run shares: reading, presolve, settle and the referee."""

import math

from micbench.instances.library import NotFetchedError, load_book
from micbench.market.model import Market
from micbench.market.presolve import presolve
from micbench.market.referee import referee
from micbench.market.settle import Settler, settle

from . import settings

BOOKS = settings.listed(
    "BOOKS", ["paper-week/day-1", "paper-week-linear/day-1", "madani/daminst-1", "omie/20250621"]
)
MOST_TRIED = 12

Selections = dict[str, tuple[list[str], float]]


def _some_selection(name: str) -> tuple[list[str], float]:
    """Accepted orders and their welfare. An empty selection would spare settle the income conditions."""
    book = load_book(name)
    settler, accepted = Settler(book), []
    for order in sorted(book.complex, key=lambda order: order.fixed_term)[:MOST_TRIED]:
        if settler.welfare([*accepted, order.id]) is not None:
            accepted.append(order.id)
    welfare = settler.welfare(accepted)
    if welfare is None:
        raise AssertionError(f"{name}: rejecting every order must settle")
    return accepted, welfare


class Steps:
    params = (BOOKS,)
    param_names = ("book",)
    timeout = 300

    def setup_cache(self) -> Selections:
        selections = {}
        for name in BOOKS:
            try:
                selections[name] = _some_selection(name)
            except NotFetchedError:
                continue
        return selections

    def setup(self, selections: Selections, name: str) -> None:
        if name not in selections:
            raise NotImplementedError("the book is not fetched")
        # asv calls this before every sample. The first call also loads the compiled code.
        if getattr(self, "name", None) == name:
            return
        self.name, self.book = name, load_book(name)
        self.accepted, welfare = selections[name]
        self.market = Market.from_book(self.book)
        self.clearing = settle(self.book, self.accepted)
        verdict = referee(self.book, self.clearing)
        if not verdict.valid or not math.isclose(verdict.welfare, welfare, rel_tol=1e-6, abs_tol=0.01):
            raise AssertionError(f"{name}: the referee disagrees with settle: {verdict}")
        presolve(Market.from_book(load_book("cases/congested")))

    def time_read(self, _: Selections, name: str) -> None:
        load_book(name)

    def time_presolve(self, *_: object) -> None:
        presolve(self.market)

    def time_settle(self, *_: object) -> None:
        settle(self.book, self.accepted)

    def time_referee(self, *_: object) -> None:
        referee(self.book, self.clearing)
