"""The same market in other units, or in shorter periods."""

from dataclasses import fields, replace
from typing import TypeVar

import numpy as np

from micbench.market.book import ComplexOrder, HourlyOrders, Ints, OrderBook, Region, Steps

Columns = TypeVar("Columns", HourlyOrders, Steps)


def rescaled(book: OrderBook, *, price: float = 1.0, quantity: float = 1.0, hours: float = 1.0) -> OrderBook:
    """Every amount of money grows by the product of the factors, so the same selections are valid."""

    def gradient(limit: float | None) -> float | None:
        return None if limit is None else limit * quantity

    orders = book.orders
    return replace(
        book,
        period_hours=book.period_hours * hours,
        min_price=book.min_price * price,
        max_price=book.max_price * price,
        orders=replace(
            orders,
            quantity=orders.quantity * quantity,
            price=orders.price * price,
            price_end=orders.price_end * price,
        ),
        lines=tuple(replace(line, capacity=line.capacity * quantity) for line in book.lines),
        ramps=tuple(replace(ramp, limit=ramp.limit * quantity) for ramp in book.ramps),
        regions=tuple(replace(region, ram=region.ram * quantity) for region in book.regions),
        blocks=tuple(
            replace(b, quantities=b.quantities * quantity, price=b.price * price) for b in book.blocks
        ),
        complex=tuple(
            replace(
                order,
                steps=replace(
                    order.steps, quantity=order.steps.quantity * quantity, price=order.steps.price * price
                ),
                fixed_term=order.fixed_term * quantity * price * hours,
                variable_term=order.variable_term * price,
                ramp_up=gradient(order.ramp_up),
                ramp_down=gradient(order.ramp_down),
            )
            for order in book.complex
        ),
    )


def in_quarter_hours(book: OrderBook, long_share: float = 1.0) -> OrderBook:
    """Each period cut in four. That share of the hourly orders gets a length, and the others four copies.

    The optimum keeps its welfare, unless the book has complex orders, which then have more schedules.
    """

    def fourfold(count: int) -> Ints:
        return np.repeat(np.arange(count), 4)

    def quarters(period: Ints) -> Ints:
        return (4 * period[:, None] + np.arange(4)).ravel()

    def plant(order: ComplexOrder) -> ComplexOrder:
        steps = _rows(order.steps, fourfold(len(order.steps)))
        up, down = (None if limit is None else limit / 4 for limit in (order.ramp_up, order.ramp_down))
        return replace(
            order, steps=replace(steps, period=quarters(order.steps.period)), ramp_up=up, ramp_down=down
        )

    def region(hourly: Region) -> Region:
        rows = fourfold(len(hourly.ram))
        ids = tuple(hourly.ids[row] for row in rows)
        return Region(hourly.zones, ids, quarters(hourly.period), hourly.ram[rows], hourly.ptdf[rows])

    orders = book.orders
    is_long = (np.diff(np.floor(long_share * np.arange(len(orders) + 1))) > 0) | (orders.length > 1)
    copies = np.repeat(np.arange(len(orders)), np.where(is_long, 1, 4))
    period, length = 4 * orders.period[copies], np.where(is_long, 4 * orders.length, 1)[copies]
    period[~is_long[copies]] = quarters(orders.period[~is_long])
    return replace(
        book,
        periods=4 * book.periods,
        period_hours=book.period_hours / 4,
        orders=replace(_rows(orders, copies), period=period, length=length),
        lines=tuple(replace(line, capacity=line.capacity.repeat(4)) for line in book.lines),
        ramps=tuple(replace(ramp, limit=np.outer(ramp.limit, [1, 0, 0, 0]).ravel()) for ramp in book.ramps),
        blocks=tuple(replace(block, quantities=block.quantities.repeat(4)) for block in book.blocks),
        complex=tuple(map(plant, book.complex)),
        regions=tuple(map(region, book.regions)),
    )


def _rows(columns: Columns, rows: Ints) -> Columns:
    """Not the market's `take`, since the brute force imports this module and nothing of the model."""
    return type(columns)(**{field.name: getattr(columns, field.name)[rows] for field in fields(columns)})
