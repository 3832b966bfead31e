"""A valid clearing is spoilt, and the referee names the rule, the order, the period and the size."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.books import block, book_of, buy, clearing_of, plant, sell, step

from micbench.market.clearing import ComplexClearing
from micbench.market.referee import Tolerances, referee


def spoil(book, valid, **changes):
    """What the referee finds after the changes to a clearing that it has passed."""
    assert referee(book, clearing_of(**valid)).violations == ()
    verdict = referee(book, clearing_of(**valid | changes))
    assert verdict.valid == (not verdict.violations)
    return [(found.rule, found.order, found.period, round(found.size, 6)) for found in verdict.violations]


HOURLY = book_of(buy(100, 80, 2), sell(60, 20, 2), sell(100, 50, 2), sell(10, 70, 2), periods=2)
HOURLY_CLEARING = {"prices": [[0, 50]], "orders": [1, 1, 0.4, 0]}


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({"orders": [1, 1, 0.45, 0]}, [("balance", "A", 2, 5)]),
        ({"orders": [1, 1, 0.3998, 0]}, [("balance", "A", 2, 0.02)]),
        ({"orders": [1, 1, 0.39991, 0]}, []),
        ({"prices": [[3002, 50]]}, [("price-range", "A", 1, 2)]),
        ({"prices": [[-500.002, 50]]}, [("price-range", "A", 1, 0.002)]),
        ({"prices": [[-500.0009, 50.0009]]}, []),
        ({"prices": [[0, 50.002]]}, [("hourly-order", "orders[2]", 2, 0.002)]),
        ({"orders": [1, 0.5, 0.7, 0]}, [("hourly-order", "orders[1]", 2, 30)]),
        ({"orders": [1, 1, 0.3, 1]}, [("hourly-order", "orders[3]", 2, 20)]),
        ({"orders": [0.9, 1, 0.3, 0]}, [("hourly-order", "orders[0]", 2, 30)]),
        ({"orders": [0.99998, 1, 0.4, 0]}, [("hourly-order", "orders[0]", 2, 30)]),
        ({"orders": [0.999991, 1.000009, 0.4, 0.000009]}, []),
        ({"orders": [1, 1.5, 0.1, 0]}, [("ratio-range", "orders[1]", 2, 0.5)]),
        ({"orders": [1, 1, 0.41, -0.1]}, [("ratio-range", "orders[3]", 2, 0.1)]),
    ],
)
def test_balance_price_range_and_hourly_orders(changes, found):
    assert spoil(HOURLY, HOURLY_CLEARING, **changes) == found


def test_a_linear_order_asks_the_price_at_its_ratio():
    book = book_of(buy(100, 100, price_end=0), sell(100, 20, price_end=120))
    valid = {"prices": [[60]], "orders": [0.4, 0.4]}
    both = [("hourly-order", "orders[0]", 1, 10), ("hourly-order", "orders[1]", 1, 10)]
    assert spoil(book, valid, orders=[0.5, 0.5]) == both
    assert spoil(book, valid, orders=[0.3, 0.3]) == both
    assert referee(book, clearing_of(**valid)).welfare == pytest.approx(40 * 80 - 40 * 40)


def test_an_order_without_volume_may_have_any_ratio():
    assert spoil(book_of(sell(0, 10)), {"prices": [[50]], "orders": [1]}, orders=[0]) == []


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({"flows": [[40], [0]], "orders": [0.4, 1, 0.6]}, [("line-capacity", "lines[0]", 1, 10)]),
        ({"flows": [[30], [-5]], "orders": [0.35, 1, 0.65]}, [("line-capacity", "lines[1]", 1, 5)]),
        ({"flows": [[20], [0]], "orders": [0.2, 1, 0.8]}, [("line-prices", "lines[0]", 1, 40)]),
        ({"flows": [[30], [10]], "orders": [0.2, 1, 0.8]}, [("line-prices", "lines[1]", 1, 40)]),
        ({"flows": [[29.996], [0.004]]}, []),
    ],
)
def test_lines(changes, found):
    lines = [{"from": "A", "to": "B", "capacity": [30]}, {"from": "B", "to": "A", "capacity": [30]}]
    book = book_of(sell(100, 10), buy(100, 90, zone="B"), sell(100, 50, zone="B"), zones="AB", lines=lines)
    valid = {"prices": [[10], [50]], "orders": [0.3, 1, 0.7], "flows": [[30], [0]]}
    assert spoil(book, valid, **changes) == found


def spoil_blocks(blocks, ratios):
    """Prices are 20 and 60, and the hourly sellers make room for whatever the blocks do."""
    orders = buy(100, 99), buy(100, 99, 2), sell(200, 20), sell(200, 60, 2)
    net = sum(
        np.array(b["quantities"]) * ratios[b["id"]] * (1 if b["side"] == "sell" else -1) for b in blocks
    )
    valid = {"prices": [[20, 60]], "orders": [1, 1, 0.5, 0.5], "blocks": dict.fromkeys(ratios, 0.0)}
    book = book_of(*orders, periods=2, blocks=blocks)
    return spoil(book, valid, blocks=ratios, orders=[1, 1, *((100 - net) / 200)])


@pytest.mark.parametrize(
    ("side", "price", "min_ratio", "ratio", "found"),
    [
        ("sell", 25, 1, 1, []),
        ("sell", 35, 1, 1, [("block-loss", "b", None, 5)]),
        ("buy", 25, 1, 1, [("block-loss", "b", None, 5)]),
        ("sell", 30, 0.5, 0.6, []),
        ("sell", 30, 0.5, 0.4, [("block-min-ratio", "b", None, 0.1)]),
        ("sell", 25, 0.5, 0.6, [("block-curtailed", "b", None, 5)]),
        ("buy", 32, 0, 0.6, [("block-curtailed", "b", None, 2)]),
        ("sell", 25, 1, 1.2, [("ratio-range", "b", None, 0.2)]),
        ("sell", 35, 1, 0.000009, []),
    ],
)
def test_a_block_faces_the_volume_weighted_mean_price(side, price, min_ratio, ratio, found):
    assert spoil_blocks([block("b", side, price, [30, 10], min_ratio=min_ratio)], {"b": ratio}) == found


def test_one_block_of_a_group():
    blocks = [block(name, "sell", 10, [10, 10], group=group) for name, group in ("ag", "bg", "ch")]
    assert spoil_blocks(blocks, {"a": 1, "b": 0, "c": 1}) == []
    assert spoil_blocks(blocks, {"a": 1, "b": 1, "c": 1}) == [("block-group", "b", None, 1)]


def spoil_plant(order, active, ratios, **rest):
    """Prices are 20, 60 and 20, and the hourly sellers make room for whatever the plant does."""
    prices = [20, 60, 20]
    orders = [buy(200, 99, t) for t in (1, 2, 3)] + [sell(400, prices[t - 1], t) for t in (1, 2, 3)]

    def cleared(active, ratios):
        sold = np.zeros(3)
        for s, ratio in zip(order["steps"], ratios, strict=True):
            sold[s["period"] - 1] += s["quantity"] * ratio
        return {"prices": [prices], "orders": [1, 1, 1, *((200 - sold) / 400)], "plant": (active, ratios)}

    stopping = [s.get("scheduled_stop", 0) and s["price"] < prices[s["period"] - 1] for s in order["steps"]]
    book = book_of(*orders, periods=3, complex=[order], **rest)
    return spoil(book, cleared(False, stopping), **cleared(active, ratios))


@pytest.mark.parametrize(
    ("ratios", "found"),
    [
        ([1, 0, 0.5], [("inactive-order", "plant", 2, 25)]),
        ([0.5, 0, 0], [("scheduled-stop", "plant", 1, 10)]),
        ([1, 0.5, 0], [("scheduled-stop", "plant", 1, 5)]),
        ([1.25, 0, 0], [("ratio-range", "plant", 1, 0.25)]),
    ],
)
def test_an_inactive_order_sells_only_its_stop_steps_without_floor_or_gradient(ratios, found):
    stops = step(50, 10, scheduled_stop=True), step(50, 25, scheduled_stop=True, min_ratio=0.5)
    assert spoil_plant(plant(*stops, step(50, 10, 2), ramp_down=0), False, ratios) == found


@pytest.mark.parametrize(
    ("ratios", "found"),
    [
        ([0.4, 1], []),
        ([0.1, 1], [("step-min-ratio", "plant", 1, 0.3)]),
        ([0.5, 1], [("best-schedule", "plant", 1, 10)]),
        ([0.4, 0.9], [("best-schedule", "plant", 2, 30)]),
    ],
)
def test_an_active_order_follows_the_prices_above_its_floor(ratios, found):
    order = plant(step(50, 30, min_ratio=0.4, scheduled_stop=True), step(50, 30, 2))
    assert spoil_plant(order, True, ratios) == found


@pytest.mark.parametrize(
    ("ratios", "found"),
    [
        ([0.7, 1, 0.6], []),
        ([0.69995, 1, 0.6], []),
        ([0.5, 1, 0.6], [("gradient", "plant", 2, 20)]),
        ([0.7, 1, 0.5], [("gradient", "plant", 3, 10)]),
    ],
)
@pytest.mark.parametrize("hours", [1, 0.25])
def test_gradients_are_megawatts_per_period(ratios, found, hours):
    order = plant(*(step(100, 30, t) for t in (1, 2, 3)), ramp_up=30, ramp_down=40)
    assert spoil_plant(order, True, ratios, period_hours=hours) == found


def test_a_schedule_within_gradients_must_be_the_best_one():
    order = plant(*(step(100, 30, t) for t in (1, 2, 3)), ramp_up=30, ramp_down=40)
    # 10 MW less all day saves 2 × 100 EUR and loses 300, less what the tolerances explain.
    forgone = pytest.approx(100, abs=0.1)
    assert spoil_plant(order, True, [0.6, 0.9, 0.5]) == [("best-schedule", "plant", None, forgone)]


def test_a_period_without_steps_has_no_power():
    assert spoil_plant(plant(step(50, 10, 2), ramp_down=20), True, [1]) == [("gradient", "plant", 3, 30)]


@pytest.mark.parametrize(
    ("terms", "hours", "found"),
    [
        ({"fixed_term": 1000, "variable_term": 30}, 1, []),
        ({"fixed_term": 1000.4, "variable_term": 30}, 1, []),
        ({"fixed_term": 1000.6, "variable_term": 30}, 1, [("minimum-income", "plant", None, 0.6)]),
        ({"fixed_term": 1000, "variable_term": 31}, 1, [("minimum-income", "plant", None, 100)]),
        ({"fixed_term": 1000, "variable_term": 30}, 0.25, [("minimum-income", "plant", None, 750)]),
        ({"kind": "scalable", "fixed_term": 3000}, 1, []),
        ({"kind": "scalable", "fixed_term": 3200}, 1, [("minimum-profit", "plant", None, 200)]),
    ],
)
def test_income_counts_stop_steps_too(terms, hours, found):
    order = plant(step(50, 10, scheduled_stop=True), step(50, 10, 2), **terms)
    assert spoil_plant(order, True, [1, 1], period_hours=hours) == found


def test_a_mic_order_is_not_forced_into_a_loss():
    assert spoil_plant(plant(step(50, 30, min_ratio=1)), True, [1]) == [("order-loss", "plant", None, 500)]


@pytest.mark.parametrize(("short", "valid"), [(0.4, True), (0.6, False)])
def test_a_large_plant_has_no_more_leeway_than_a_small_one(short, valid):
    book = book_of(buy(20_000, 100), complex=[plant(step(20_000, 10), fixed_term=2e6 + short)])
    assert referee(book, clearing_of([[100]], [1], plant=(True, [1]))).valid == valid


@pytest.mark.parametrize(("kind", "welfare"), [("mic", 1750), ("scalable", 1650)])
def test_only_a_scalable_fixed_term_enters_welfare(kind, welfare):
    book = book_of(buy(100, 80), complex=[plant(step(100, 10), fixed_term=100, kind=kind)], period_hours=0.25)
    verdict = referee(book, clearing_of([[50]], [1], plant=(True, [1])))
    assert (verdict.valid, verdict.welfare) == (True, welfare)


def test_tolerances_can_be_set():
    clearing = clearing_of(**HOURLY_CLEARING | {"prices": [[0, 50.004]]})
    assert not referee(HOURLY, clearing).valid
    assert referee(HOURLY, clearing, Tolerances(price=0.005)).valid


def test_a_violation_reads_as_a_sentence():
    (found,) = referee(HOURLY, clearing_of([[0, 50]], [1, 0.5, 0.7, 0])).violations
    assert str(found) == (
        "hourly-order: orders[1], period 2: the sale of 60 MW at 20 in A "
        "is in the money with ratio 0.5 (off by 30 EUR/MWh)"
    )


FULL = book_of(
    buy(10, 50),
    zones="AB",
    lines=[{"from": "A", "to": "B", "capacity": [5]}],
    blocks=[block("b", "sell", 10, [10])],
    complex=[plant(step(10, 10), ramp_up=1)],
)
FULL_CLEARING = clearing_of([[20], [20]], [1], [[0]], {"b": 0.0}, (True, [1]))


def with_everywhere(value):
    yield {"prices": np.array([[20], [value]])}
    yield {"flows": np.array([[value]])}
    yield {"orders": np.array([value])}
    yield {"blocks": {"b": value}}
    yield {"complex": {"plant": ComplexClearing(True, np.array([value]))}}


@pytest.mark.parametrize(
    "changes",
    [
        *(changes for bad in (math.nan, math.inf, None, "1") for changes in with_everywhere(bad)),
        {"prices": np.array([[20.0]])},
        {"prices": np.array([20.0, 20.0])},
        {"prices": [[20.0], []]},
        {"flows": np.zeros((0, 1))},
        {"orders": np.ones(2)},
        {"blocks": {}},
        {"blocks": {"b": 0.0, "stranger": 0.0}},
        {"complex": {}},
        {"complex": {"plant": ComplexClearing(True, np.ones(2))}},
        {"complex": {"plant": ComplexClearing("false", np.ones(1))}},
    ],
)
def test_a_clearing_of_another_shape_is_invalid(changes):
    assert referee(FULL, FULL_CLEARING).valid
    verdict = referee(FULL, replace(FULL_CLEARING, **changes))
    assert [found.rule for found in verdict.violations] == ["shape"]
    assert math.isnan(verdict.welfare)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("changes", [*with_everywhere(1.7e308), *with_everywhere(-1.7e308)])
def test_overflow_hides_nothing(changes):
    assert not referee(FULL, replace(FULL_CLEARING, **changes)).valid
