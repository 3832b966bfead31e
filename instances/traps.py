"""The cases in disguise: the same traps with the money of a real day, and periods of another length."""

from dataclasses import replace

from micbench.market.book import OrderBook

from .library import instance_names, load_book

_MW, _PRICE = 100.0, 8.0
_HOURS = (0.25, 4.0)


def trap_book(seed: int) -> OrderBook:
    """Seeds go through the format 1 cases with something to decide, with short and long periods in turn."""
    cases = [load_book(name) for name in instance_names() if name.startswith("cases/")]
    cases = [book for book in cases if (book.blocks or book.complex) and not (book.has_links or book.regions)]
    case = cases[seed % len(cases)]
    return _scaled(case, _HOURS[(seed % len(cases) + seed // len(cases)) % 2], f"trap-{seed}")


def _scaled(book: OrderBook, stretch: float, name: str) -> OrderBook:
    """Every amount of money grows by one factor, so the same selections are valid."""

    def times(limit: float | None) -> float | None:
        return None if limit is None else limit * _MW

    orders = book.orders
    return replace(
        book,
        name=name,
        period_hours=book.period_hours * stretch,
        min_price=book.min_price * _PRICE,
        max_price=book.max_price * _PRICE,
        orders=replace(
            orders,
            quantity=orders.quantity * _MW,
            price=orders.price * _PRICE,
            price_end=orders.price_end * _PRICE,
        ),
        lines=tuple(replace(line, capacity=line.capacity * _MW) for line in book.lines),
        blocks=tuple(replace(b, quantities=b.quantities * _MW, price=b.price * _PRICE) for b in book.blocks),
        complex=tuple(
            replace(
                order,
                steps=replace(
                    order.steps, quantity=order.steps.quantity * _MW, price=order.steps.price * _PRICE
                ),
                fixed_term=order.fixed_term * _MW * _PRICE * stretch,
                variable_term=order.variable_term * _PRICE,
                ramp_up=times(order.ramp_up),
                ramp_down=times(order.ramp_down),
            )
            for order in book.complex
        ),
    )
