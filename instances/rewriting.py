"""The same market in other units, or in shorter periods."""

from dataclasses import replace

from micbench.market.book import OrderBook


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
