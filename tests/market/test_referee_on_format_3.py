"""The referee on losses, ramps, orders of several periods and other units, against the brute force."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from micbench.instances.library import load_book
from micbench.instances.random_books import OTHER_UNITS, in_other_units, unchecked_mixed_book
from micbench.instances.rewriting import rescaled
from micbench.market.referee import Tolerances, referee
from micbench.verify.enumeration import best_by_enumeration, selection_clearing, selection_welfare
from micbench.verify.shrink import book_size, shrink

STRICT = Tolerances(price=1e-6, volume=1e-6, ratio=1e-7, money=1e-4)


@cache
def books():
    return [book for book in map(unchecked_mixed_book, range(105)) if selection_welfare(book, []) is not None]


def optimum(name):
    book = load_book(f"cases/{name}")
    return book, selection_clearing(book, best_by_enumeration(book)[1])


def broken(book, clearing, **changes):
    changed = replace(clearing, **{key: np.array(value, dtype=float) for key, value in changes.items()})
    return {violation.rule for violation in referee(book, changed).violations}


def with_limit(book, limit):
    return replace(book, ramps=(replace(book.ramps[0], limit=np.array(limit, dtype=float)),))


def test_a_loss_counts_in_the_balance_and_in_the_prices():
    book, clearing = optimum("lossy-line")
    assert (clearing.flows[0], clearing.prices[:, 0]) == (pytest.approx([100]), pytest.approx([45, 50]))
    assert broken(book, clearing, flows=[[90]], orders=[0.45, 1]) == {"balance"}
    assert broken(book, clearing, prices=[[45], [45]]) == {"line-prices"}
    assert broken(book, clearing, prices=[[45], [51]]) == {"line-prices"}
    narrower = replace(book, lines=(replace(book.lines[0], capacity=np.array([95.0])),))
    assert broken(narrower, clearing) == {"line-capacity"}


def test_each_rule_of_a_ramp_is_checked_alone():
    book, clearing = optimum("ramped-line")
    assert clearing.flows[0] - clearing.flows[1] == pytest.approx([100, 80])
    assert not broken(with_limit(book, [0, 20]), clearing)
    assert broken(replace(book, ramps=()), clearing) == {"line-prices"}
    (violation,) = referee(with_limit(book, [20, 15]), clearing).violations
    assert (violation.rule, violation.order, violation.period) == ("ramp-limit", "cable", 2)
    assert violation.size == pytest.approx(5)
    assert broken(with_limit(book, [20, 25]), clearing) == {"ramp-prices"}
    # The first period must pay for what the second one loses: 20 EUR/MWh.
    assert not broken(book, clearing, prices=[[20, 50], [40, 30]])
    assert broken(book, clearing, prices=[[20, 50], [39.99, 30]]) == {"ramp-prices"}


def test_a_shared_ramp_must_go_to_the_cable_that_pays_more():
    book, clearing = optimum("shared-ramp")
    assert clearing.flows[:, 1] == pytest.approx([0, 50])
    to_b = {"flows": [[0, 50], [0, 0]], "orders": [0, 1 / 6, 0, 0, 0.5, 0]}
    assert broken(book, clearing, **to_b, prices=[[80, 20], [10, 60], [10, 70]]) == {"ramp-prices"}
    to_both = {"flows": [[0, 50], [0, 50]], "orders": [0, 1 / 3, 0, 0, 0.5, 0.5]}
    assert "ramp-limit" in broken(book, clearing, **to_both, prices=[[80, 20], [10, 60], [10, 70]])


def test_a_long_order_trades_in_each_period_at_their_mean_price():
    book, clearing = optimum("mean-price")
    assert clearing.prices[0] == pytest.approx([90, 30]) and referee(book, clearing).welfare == pytest.approx(
        300
    )
    (violation,) = referee(book, replace(clearing, prices=np.array([[100.0, 30.0]]))).violations
    assert (violation.rule, violation.order, violation.size) == (
        "hourly-order",
        "orders[2]",
        pytest.approx(5),
    )
    assert "mean price 65 of its 2 periods" in violation.detail
    assert broken(book, clearing, orders=[1, 0, 2 / 3]) == {"balance"}


def test_a_long_order_cannot_be_rejected_for_a_block():
    book = load_book("cases/hour-order")
    orders = book.orders
    without = replace(book, orders=replace(orders, quantity=orders.quantity * (orders.length == 1)))
    clearing = selection_clearing(without, ["plant"])
    assert broken(book, replace(clearing, orders=clearing.orders * (orders.length == 1))) == {"hourly-order"}


def test_the_random_books_mix_the_new_rules_with_the_old():
    def features(book):
        orders, long = book.orders, book.orders.length > 1
        borders = [frozenset(border) for ramp in book.ramps for border in ramp.borders]
        return {
            "negative prices and a loss": book.has_losses and (orders.price < 0).any(),
            "lossy and ramped": any(ln.loss and {ln.source, ln.target} in borders for ln in book.lines),
            "shared ramp": any(len(ramp.borders) > 1 for ramp in book.ramps),
            "border in two ramps": len(set(borders)) < len(borders),
            "limit of 0": any(not ramp.limit[1:].all() for ramp in book.ramps),
            "long and linear": (orders.price != orders.price_end)[long].any(),
            "two lengths": len(set(orders.length[long])) > 1,
            "region": book.regions,
            "links": book.has_links,
            "gradients": book.has_gradients,
        }

    counts = Counter(name for book in books() for name, found in features(book).items() if found)
    assert len(counts) == 10 and min(counts.values()) >= 5, counts


def test_the_referee_passes_the_brute_forces_clearings_in_any_units():
    for number, book in enumerate(books()[:40]):
        welfare, selection = best_by_enumeration(book)
        verdict = referee(book, selection_clearing(book, selection), STRICT)
        assert verdict.violations == () and verdict.welfare == pytest.approx(welfare, abs=1e-6), book.name
        units, (factor,) = [(name, kind.values()) for name, kind in OTHER_UNITS.items()][number % 4]
        other = in_other_units(book, units)
        assert best_by_enumeration(other)[0] / factor == pytest.approx(welfare, abs=1e-6), other.name
        assert referee(other, selection_clearing(other, selection)).valid, other.name


def test_the_referee_fails_a_dispatch_that_is_best_only_under_other_rules():
    """Whatever it passes must have the book's own welfare."""
    failed = Counter()
    for book in books():
        others = {
            "losses": replace(book, lines=tuple(replace(line, loss=line.loss / 2) for line in book.lines)),
            "no ramps": replace(book, ramps=()),
            "tight ramps": replace(book, ramps=tuple(replace(r, limit=r.limit / 2) for r in book.ramps)),
            "lengths": replace(book, orders=replace(book.orders, length=np.ones_like(book.orders.length))),
        }
        for change, other in others.items():
            if other != book and (clearing := selection_clearing(other, [])):
                verdict = referee(book, clearing, STRICT)
                failed[change] += not verdict.valid
                assert not verdict.valid or verdict.welfare == pytest.approx(selection_welfare(book, []))
    assert len(failed) == 4 and min(failed.values()) >= 10, failed


@pytest.mark.parametrize("units", [{"quantity": 1e-4}, {"price": 1e-5}, {"price": 400}, {"quantity": 1e3}])
def test_a_wrong_clearing_fails_in_any_units(units):
    book, clearing = optimum("lossy-line")
    other = rescaled(book, **units)
    prices, flows = clearing.prices * units.get("price", 1), clearing.flows * units.get("quantity", 1)
    assert not broken(other, clearing, prices=prices, flows=flows)
    assert broken(other, clearing, prices=prices, flows=0.99 * flows) == {"balance"}
    assert broken(other, clearing, prices=prices * [[1], [1.01]], flows=flows) == {"line-prices"}


@pytest.mark.parametrize(
    ("is_there", "size", "periods"),
    [(lambda b: b.has_losses, 1, 1), (lambda b: bool(b.ramps), 2, 1), (lambda b: b.has_long_orders, 1, None)],
    ids=["losses", "ramps", "long orders"],
)
def test_shrinking_keeps_only_the_rule_that_shows_the_fault(is_there, size, periods):
    for book in [book for book in books() if book.has_losses and book.ramps and book.has_long_orders][:2]:
        small = shrink(book, is_there, seconds=1000)
        assert (book_size(small), small.periods) == (size, periods or small.orders.length[0]), book.name
        assert small.has_losses + bool(small.ramps) + small.has_long_orders == 1
