from collections import Counter

from micbench.instances.random_books import random_book
from micbench.market.validation import validate

BOOKS = [random_book(seed) for seed in range(300)]


def features(book):
    orders, pairs = book.orders, [(line.source, line.target) for line in book.lines]
    return {
        "linear": book.has_linear_orders,
        "gradients": book.has_gradients,
        "flat gradient": any(0 in (order.ramp_up, order.ramp_down) for order in book.complex),
        "mic": any(order.kind == "mic" for order in book.complex),
        "scalable": any(order.kind == "scalable" for order in book.complex),
        "stops": any(order.steps.scheduled_stop.any() for order in book.complex),
        "floors": any(order.steps.min_ratio.any() for order in book.complex),
        "twins": len({id(order.steps) for order in book.complex}) < len(book.complex),
        "buy block": any(not block.sells for block in book.blocks),
        "block without a floor": any(block.min_ratio == 0 for block in book.blocks),
        "rivals": any(n > 1 for n in Counter(b.group for b in book.blocks if b.group).values()),
        "one-way line": any(pair[::-1] not in pairs for pair in pairs),
        "parallel lines": len(set(pairs)) < len(pairs),
        "closed line": any(not line.capacity.all() for line in book.lines),
        "negative price": (orders.price < 0).any(),
        "price at the cap": (orders.price == book.max_price).any(),
        "no volume": (orders.quantity == 0).any(),
        "empty period": len(set(zip(orders.zone, orders.period, strict=True)))
        < len(book.zones) * book.periods,
        "other period length": book.period_hours != 1,
    }


def test_books_are_acceptable_and_small():
    assert all(1 <= len(book.blocks) + len(book.complex) <= 6 for book in map(validate, BOOKS))


def test_each_feature_is_in_some_books_and_not_in_others():
    found = [features(book) for book in BOOKS]
    counts = {name: sum(bool(book[name]) for book in found) for name in found[0]}
    assert {name: count for name, count in counts.items() if not 10 <= count <= 240} == {}


def test_a_switch_takes_out_its_feature_and_nothing_else():
    for seed, book in enumerate(BOOKS):
        plain = random_book(seed, linear=False, gradients=False)
        assert not plain.has_linear_orders and not plain.has_gradients
        assert (plain == book) == (not book.has_linear_orders and not book.has_gradients)
