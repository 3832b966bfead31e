import pytest
from support.books import block, book_of, clearing_of, plant, step
from support.oracle import brute_force, selection_clearing

from micbench.day.accounts import accounts
from micbench.instances.random_books import random_book

PRICES = [[20, 60, 20]]


def figures(account):
    return account.fate, *(round(value, 6) for value in (account.energy, account.income, account.need))


@pytest.mark.parametrize(
    ("side", "price", "ratio", "expected", "why"),
    [
        ("sell", 25, 1, ("accepted", 20, 600, 500), "in the money: asks 25.00, mean price 30.00"),
        ("sell", 30, 0.5, ("curtailed", 10, 300, 300), "50.0% accepted, at the money"),
        ("sell", 25, 0, ("paradoxically rejected", 20, 600, 500), "in the money"),
        ("sell", 35, 0, ("rejected", 20, 600, 700), "out of the money"),
        ("buy", 35, 1, ("accepted", 20, -600, -700), "in the money: bids 35.00"),
    ],
)
def test_blocks(side, price, ratio, expected, why):
    book = book_of(periods=3, period_hours=0.5, blocks=[block("b", side, price, [30, 10, 0], min_ratio=0.5)])
    (account,) = accounts(book, clearing_of(PRICES, [], blocks={"b": ratio}))
    assert figures(account) == expected
    assert why in account.why


def test_a_block_that_lost_to_its_group_is_no_paradox():
    book = book_of(periods=3, blocks=[block(name, "sell", 5, [1, 1, 1], group="g") for name in "ab"])
    loser, _ = accounts(book, clearing_of(PRICES, [], blocks={"a": 0, "b": 1}))
    assert (loser.fate, loser.why) == ("rejected", "b is accepted in its exclusive group")


FLAT = [step(100, 30, t) for t in (1, 2, 3)]


@pytest.mark.parametrize(
    ("order", "cleared", "expected", "why"),
    [
        (
            plant(*FLAT, fixed_term=1000, variable_term=40),
            [0, 1, 0],
            ("accepted", 100, 6000, 5000),
            "1,000.00",
        ),
        (plant(*FLAT, fixed_term=3000, kind="scalable"), [0, 1, 0], ("accepted", 100, 6000, 6000), "just"),
        (plant(*FLAT, fixed_term=6500), None, ("rejected", 100, 6000, 6500), "500.00 EUR too little"),
        (plant(*FLAT, fixed_term=100), None, ("paradoxically rejected", 100, 6000, 3000), "would meet"),
        (plant(*FLAT, ramp_up=30, ramp_down=40), None, ("paradoxically rejected", 230, 8600, 6900), "meet"),
        (plant(step(10, 60, 2), fixed_term=600), None, ("paradoxically rejected", 10, 600, 600), "meet"),
        (plant(step(10, 90)), None, ("rejected", 0, 0, 0), "nothing"),
        (plant(step(10, 5, min_ratio=1), ramp_down=5), None, ("rejected", 0, 0, 0), "cannot meet"),
    ],
)
def test_complex_orders(order, cleared, expected, why):
    state = (True, cleared) if cleared else (False, [0] * len(order["steps"]))
    (account,) = accounts(book_of(periods=3, complex=[order]), clearing_of(PRICES, [], plant=state))
    assert figures(account) == expected
    assert why in account.why


def test_a_scheduled_stop_is_mentioned():
    book = book_of(periods=3, complex=[plant(step(40, 5, scheduled_stop=True), fixed_term=9000)])
    (account,) = accounts(book, clearing_of(PRICES, [], plant=(False, [1])))
    assert account.why.endswith("its scheduled stop sells 40.0 MWh")


def test_every_accepted_order_of_a_random_book_meets_its_need():
    for book in map(random_book, range(40)):
        _, accepted = brute_force(book)
        rows = [row for row in accounts(book, selection_clearing(book, accepted)) if row.accepted]
        assert {row.id for row in rows} == accepted
        assert all(row.income >= row.need - 1e-5 for row in rows)
