"""One order forced in and forced out, and the hardest terms on which the optimum would take it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil, inf, log10
from time import perf_counter

import numpy as np

from micbench.market.book import Block, ComplexOrder, OrderBook
from micbench.market.clearing import Clearing
from micbench.market.model import INCOME_TOLERANCE
from micbench.market.presolve import merge_orders
from micbench.market.restriction import Restriction
from micbench.market.settle import Settler
from micbench.market.units import INCOME_TOLERANCE_CAP

GAP = 1e-9
"""Of each search. The differences between what-ifs are small beside a day's welfare."""


@dataclass(frozen=True)
class Found:
    """What a search for the best clearing came to."""

    status: str
    """As in a run's record."""
    message: str
    welfare: float | None
    clearing: Clearing | None

    @property
    def is_proved(self) -> bool:
        return self.status in ("optimal", "infeasible")

    @property
    def accepted(self) -> list[str]:
        return [] if self.clearing is None else list(self.clearing.accepted)


Search = Callable[[OrderBook, Restriction, float | None], Found]
"""Finds the best clearing that obeys the restriction, within so many seconds."""


@dataclass(frozen=True)
class Threshold:
    """Of a complex order's fixed term, or of a block's price."""

    taken_at: float | None
    """The hardest terms at which the optimum was seen to take the order. None if at none."""
    refused_at: float
    """The easiest terms at which it was not seen to."""
    is_certain: bool
    """False if time ran out, so that harder terms than `taken_at` may do too."""
    precision: float
    """The power of ten to which both are known and given, and at least a cent."""


class WhatIf:
    def __init__(self, book: OrderBook, name: str, search: Search, seconds: float = inf) -> None:
        # Equal hourly orders clear as one, and a real book has many.
        self.book, self.name = replace(book, orders=merge_orders(book.orders)[0]), name
        everyone: list[Block | ComplexOrder] = [*book.blocks, *book.complex]
        self.order = next(order for order in everyone if order.id == name)
        self._search = search
        self._deadline = perf_counter() + seconds
        self.today = self._solve(self.book, Restriction(), 1 / 4)
        self.is_accepted = name in self.today.accepted
        forced = Restriction(reject=(name,)) if self.is_accepted else Restriction(accept=(name,))
        self.otherwise = self._solve(self.book, forced, 1 / 3)

    def _solve(self, book: OrderBook, restriction: Restriction, share: float) -> Found:
        """With a share of the time that is left."""
        left = max(self._deadline - perf_counter(), 0.1)
        return self._search(book, restriction, None if left == inf else share * left)

    @property
    def is_monotone(self) -> bool:
        """Easier terms keep a clearing valid and no worse, but a curtailable block's can change it."""
        return not isinstance(self.order, Block) or self.order.min_ratio == 1

    def threshold(self) -> Threshold:
        """For a rejected order. It bisects over whole steps of the precision, where more is always harder."""
        book, order, precision = self.book, self.order, self._precision()
        if isinstance(order, Block):
            step = precision if order.sells else -precision
            easiest, asked = book.min_price if order.sells else book.max_price, order.price
        else:
            step, easiest, asked = precision, 0.0, order.fixed_term
        if self._is_as_good(self.otherwise.welfare):
            return Threshold(asked, asked, True, precision)
        low, high, is_certain = ceil(round(easiest / step, 6)) - 1, ceil(round(asked / step, 6)), True
        taken, trial, just_above = False, low + 1, False
        while high - low > 1 and (is_certain := is_certain and perf_counter() < self._deadline):
            result = self._solve(self._with_terms(trial * step), Restriction(accept=(self.name,)), 1 / 3)
            if self._is_as_good(result.welfare):
                low, taken = self._stretched(result.accepted, trial, high, step), True
            else:
                high, is_certain = trial, result.is_proved
            # The last selection is often the best one, which one more try just above it proves.
            just_above = low >= trial and not just_above
            trial = low + 1 if just_above else (low + high) // 2
        return Threshold(
            round(low * step, 2) if taken else None, round(high * step, 2), is_certain, precision
        )

    def _precision(self) -> float:
        """Settle lets an order miss its need by a little, and a search may miss the optimum by its gap."""
        order, hours = self.order, self.book.period_hours
        missed_welfare = GAP * abs(self.today.welfare or 0.0)
        if isinstance(order, Block):
            least_energy = order.quantities.sum() * hours * (order.min_ratio or 1.0)
            doubt = missed_welfare / least_energy + INCOME_TOLERANCE * abs(order.price)
        else:
            prices = np.maximum(np.abs(order.steps.price), abs(order.variable_term))
            largest_need = order.fixed_term + hours * float(prices @ order.steps.quantity)
            doubt = min(INCOME_TOLERANCE * largest_need, INCOME_TOLERANCE_CAP)
            doubt += missed_welfare * (order.kind == "scalable")  # only its fixed term is part of the welfare
        return float(10.0 ** ceil(log10(max(doubt, 0.01))))

    def _stretched(self, selection: list[str], low: int, high: int, step: float) -> int:
        """The hardest terms that this one selection bears."""
        while high - low > 1:
            middle = (low + high) // 2
            book = Restriction(accept=(self.name,)).applied_to(self._with_terms(middle * step))
            low, high = (
                (middle, high) if self._is_as_good(Settler(book).welfare(selection)) else (low, middle)
            )
        return low

    def _is_as_good(self, welfare: float | None) -> bool:
        today = self.today.welfare or 0.0
        return welfare is not None and bool(welfare >= today - 1e-6 - 100 * np.spacing(abs(today)))

    def _with_terms(self, value: float) -> OrderBook:
        book, order, value = self.book, self.order, round(value, 2)
        if isinstance(order, Block):
            return replace(
                book, blocks=tuple(replace(b, price=value) if b is order else b for b in book.blocks)
            )
        return replace(
            book, complex=tuple(replace(o, fixed_term=value) if o is order else o for o in book.complex)
        )
