"""Settle, the windows and the conflicts, selection by selection against an independent oracle."""

from itertools import combinations

import numpy as np
import pytest
from support.oracle import selection_welfare

from micbench.formats.native.book import book_from_dict
from micbench.instances.library import load_book
from micbench.instances.random_books import random_book
from micbench.market.conflicts import ConflictFinder
from micbench.market.model import Market
from micbench.market.presolve import presolve
from micbench.market.referee import referee
from micbench.market.settle import Settler, settle
from micbench.market.units import Units


def selections(book):
    ids = [order.id for order in (*book.blocks, *book.complex)]
    return [frozenset(chosen) for size in range(len(ids) + 1) for chosen in combinations(ids, size)]


def one_hour(orders, **rest):
    rows = [
        dict(zip(("side", "quantity", "price"), order, strict=True), zone="A", period=1) for order in orders
    ]
    frame = {"format": 1, "name": "hour", "periods": 1, "min_price": -500, "max_price": 3000, "zones": ["A"]}
    return book_from_dict(frame | {"orders": rows} | rest)


@pytest.mark.parametrize("first_seed", [1000, 1020])
def test_settle_agrees_with_the_oracle_on_every_selection(first_seed):
    verdicts = set()
    for seed in range(first_seed, first_seed + 20):
        book = random_book(seed)
        settler = Settler(book)
        for selection in selections(book):
            expected, clearing = selection_welfare(book, sorted(selection)), settler.settle(selection)
            verdicts.add(clearing is None)
            if expected is None and clearing is not None:
                # A block that may be cut to nothing settles at ratio 0, which is the same as rejecting it.
                assert set(clearing.accepted) < selection, (seed, selection)
                expected = selection_welfare(book, clearing.accepted)
            assert (clearing is None) == (expected is None), (seed, selection)
            if clearing is not None:
                verdict = referee(book, clearing)
                assert verdict.valid, (seed, selection, verdict.violations)
                assert verdict.welfare == pytest.approx(expected, abs=1e-4)
    assert verdicts == {True, False}


def test_the_windows_hold_the_prices_of_every_selection_that_presolve_leaves():
    narrowed = dropped = 0
    for seed in range(2000, 2150):
        book = random_book(seed)
        market, settler = presolve(Market.from_book(book, Units())), Settler(book)
        narrowed += (market.ceiling - market.floor).max() < book.max_price - book.min_price
        dropped += len(market.ids) < len(book.blocks) + len(book.complex)
        for selection in selections(book):
            if selection <= set(market.ids) and (clearing := settler.settle(selection)):
                assert (clearing.prices >= market.floor - 1e-6).all(), (seed, selection)
                assert (clearing.prices <= market.ceiling + 1e-6).all(), (seed, selection)
    assert min(narrowed, dropped) > 30


def test_no_valid_selection_has_a_conflict():
    found = 0
    for seed in range(3000, 3060):
        book = random_book(seed)
        settler, finder = Settler(book), ConflictFinder(Market.from_book(book))
        valid = [selection for selection in selections(book) if settler.welfare(selection) is not None]
        for selection in selections(book):
            for conflict in finder.explain(selection)[0]:
                found += 1
                assert not any(
                    conflict.accepted <= other and not conflict.rejected & other for other in valid
                ), seed
    assert found > 100


@pytest.mark.parametrize(("short", "settles"), [(0, True), (0.2, True), (0.3, False), (1.5, False)])
def test_what_settles_passes_the_referee_however_large_the_order(short, settles):
    plant = {
        "id": "p",
        "zone": "A",
        "fixed_term": 2e6 + short,
        "steps": [{"period": 1, "quantity": 2e4, "price": 10}],
    }
    book = one_hour([("buy", 2e4, 100)], complex=[plant])
    clearing = settle(book, ["p"])
    assert (clearing is not None) == settles
    assert clearing is None or referee(book, clearing).valid


def test_equal_orders_share_pro_rata_and_an_open_price_is_the_middle():
    clearing = settle(one_hour([("buy", 60, 100), ("sell", 30, 20), ("sell", 90, 20)]), [])
    assert clearing.orders == pytest.approx([1, 0.5, 0.5])
    assert settle(one_hour([("buy", 60, 100), ("sell", 60, 20)]), []).prices == pytest.approx(
        np.array([[60]])
    )


def test_an_order_that_sells_nothing_is_reported_inactive():
    plant = {"id": "p", "zone": "A", "steps": [{"period": 1, "quantity": 10, "price": 90}]}
    assert settle(one_hour([("buy", 50, 100), ("sell", 100, 20)], complex=[plant]), ["p"]).accepted == []


def test_an_unknown_id_is_an_error():
    with pytest.raises(ValueError, match="'nobody'"):
        settle(load_book("cases/income-met"), ["nobody"])
