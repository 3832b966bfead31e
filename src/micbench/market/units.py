"""The units in which a market counts, so that no answer depends on a book's currency or its unit of power.

Every tolerance, of ours and of the solvers, is made for prices like Europe's in EUR/MWh and for orders like
Europe's in MW. A book far from those is divided by powers of two, which changes no digit of its numbers.
"""

from dataclasses import dataclass, replace
from math import log2

import numpy as np

from micbench.market.book import ComplexOrder, Floats, HourlyOrders, OrderBook, Steps

# The referee allows twice these, in the book's units: 0.50 EUR an order, and 0.001 EUR/MWh for a block.
INCOME_TOLERANCE_CAP = 0.25
_BLOCK_TOLERANCE = 5e-4

_USUAL_PRICE_LIMIT, _ORDINARY_PRICE_LIMITS = 4096.0, (8.0, 16384.0)
_USUAL_QUANTITY, _ORDINARY_QUANTITIES = 64.0, (1.0, 4096.0)
_MOST_LIMIT_OVER_MEDIAN = 128.0
"""A price range that is wider than this many typical prices says nothing about the currency."""


@dataclass(frozen=True)
class Units:
    """What one unit of a market's price, and of its power, is in the book."""

    price: float = 1.0
    power: float = 1.0

    @property
    def money(self) -> float:
        return self.price * self.power

    @property
    def income_allowance(self) -> float:
        """The most money by which settle lets an order miss its need."""
        return INCOME_TOLERANCE_CAP / max(self.money, 1.0)

    @property
    def block_allowance(self) -> float:
        """The same for a block's mean price."""
        return _BLOCK_TOLERANCE / max(self.price, 1.0)

    @classmethod
    def of(cls, book: OrderBook) -> "Units":
        offers: tuple[HourlyOrders | Steps, ...] = (book.orders, *(order.steps for order in book.complex))
        prices = [np.array([block.price for block in book.blocks]), *(each.price for each in offers)]
        quantities = [*(block.quantities for block in book.blocks), *(each.quantity for each in offers)]
        limit = max(abs(book.min_price), abs(book.max_price))
        if limit > _ORDINARY_PRICE_LIMITS[1]:
            limit = min(limit, max(_MOST_LIMIT_OVER_MEDIAN * _median_size(prices), _USUAL_PRICE_LIMIT))
        return cls(
            _unit_for(limit, _ORDINARY_PRICE_LIMITS, _USUAL_PRICE_LIMIT),
            _unit_for(_median_size(quantities), _ORDINARY_QUANTITIES, _USUAL_QUANTITY),
        )

    def applied_to(self, book: OrderBook) -> OrderBook:
        if self == Units():
            return book
        price, power, orders = self.price, self.power, book.orders
        orders = replace(
            orders,
            quantity=orders.quantity / power,
            price=orders.price / price,
            price_end=orders.meant_price_end() / price,
            _as_checked=None,
        )
        return replace(
            book,
            min_price=book.min_price / price,
            max_price=book.max_price / price,
            orders=orders,
            lines=tuple(replace(line, capacity=line.capacity / power) for line in book.lines),
            regions=tuple(replace(region, ram=region.ram / power) for region in book.regions),
            ramps=tuple(replace(ramp, limit=ramp.limit / power) for ramp in book.ramps),
            blocks=tuple(
                replace(b, price=b.price / price, quantities=b.quantities / power) for b in book.blocks
            ),
            complex=tuple(map(self._complex_order, book.complex)),
        )

    def _complex_order(self, order: ComplexOrder) -> ComplexOrder:
        steps = order.steps
        return replace(
            order,
            steps=replace(steps, price=steps.price / self.price, quantity=steps.quantity / self.power),
            fixed_term=order.fixed_term / self.money,
            variable_term=order.variable_term / self.price,
            ramp_up=None if order.ramp_up is None else order.ramp_up / self.power,
            ramp_down=None if order.ramp_down is None else order.ramp_down / self.power,
        )


def _median_size(parts: list[Floats]) -> float:
    sizes = np.abs(np.concatenate(parts))
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0


def _unit_for(size: float, ordinary: tuple[float, float], usual: float) -> float:
    return 1.0 if size == 0 or ordinary[0] <= size <= ordinary[1] else 2.0 ** round(log2(size / usual))
