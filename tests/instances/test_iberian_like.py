import os
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import wasserstein_distance

from micbench.errors import InputError
from micbench.instances.iberian_like import SIZES, Knobs, iberian_like
from micbench.instances.library import instance_names, load_book
from micbench.market.validation import validate
from micbench.run.spec import RunSpec
from micbench.run.steps import run_one

SMALL = Knobs(periods=8, orders=10, complex=20, blocks=3)


def test_each_size_gives_its_shipped_book():
    assert {name for name in instance_names() if name.startswith("iberian-like/")} == {
        f"iberian-like/{size}" for size in SIZES
    }
    for size, knobs in SIZES.items():
        assert iberian_like(knobs, f"iberian-like-{size}") == load_book(f"iberian-like/{size}")


@pytest.mark.parametrize(
    ("zones", "periods", "orders", "blocks", "plants"),
    [(1, 1, 4, 0, 0), (2, 96, 5, 7, 1), (3, 7, 30, 2, 5), (10, 24, 8, 0, 90)],
)
def test_the_knobs_set_the_counts(zones, periods, orders, blocks, plants):
    knobs = Knobs(zones=zones, periods=periods, orders=orders, blocks=blocks, complex=plants)
    book = validate(iberian_like(replace(knobs, stops=0.5, gradients=0.5, linear=0.5, kind="mixed")))
    assert (len(book.zones), book.periods, len(book.blocks), len(book.complex)) == (
        zones,
        periods,
        blocks,
        plants,
    )
    assert len(book.orders) == zones * periods * orders
    assert book.periods * book.period_hours == pytest.approx(24)


def test_ten_zones_are_meshed_and_all_have_plants():
    book = iberian_like(replace(SMALL, zones=10, complex=90))
    assert len(book.lines) == 2 * 15
    assert np.bincount([line.source for line in book.lines]).tolist() == [4, 2] * 5
    assert {order.zone for order in book.complex} == set(range(10))


def test_tightness_scales_the_terms_and_nothing_else():
    usual, tight = iberian_like(SMALL), iberian_like(replace(SMALL, tightness=2))
    for one, other in zip(usual.complex, tight.complex, strict=True):
        assert other.fixed_term == pytest.approx(2 * one.fixed_term, abs=1)
        assert other.variable_term == pytest.approx(2 * one.variable_term, abs=0.011)
    terms = [
        {"fixed_term": order.fixed_term, "variable_term": order.variable_term} for order in usual.complex
    ]
    loosened = tuple(replace(order, **old) for order, old in zip(tight.complex, terms, strict=True))
    assert replace(tight, complex=loosened).checksum == usual.checksum


def test_the_other_knobs():
    def turned(**knobs):
        return iberian_like(replace(SMALL, **knobs))

    assert turned(seed=1).checksum != turned().checksum
    assert {order.kind for order in turned(kind="scalable").complex} == {"scalable"}
    assert {order.kind for order in turned(kind="mixed").complex} == {"scalable", "mic"}
    assert max(len(order.steps) for order in turned(steps=2).complex) == 2 * SMALL.periods
    assert all(order.steps.scheduled_stop.sum() == 1 for order in turned(stops=1).complex)
    assert all(order.has_gradients for order in turned(gradients=1).complex)
    assert turned(linear=0.5).has_linear_orders
    assert not turned().has_linear_orders and not turned().has_gradients


@pytest.mark.parametrize(
    "knobs",
    [
        {"zones": 0},
        {"periods": 97},
        {"complex": -1},
        {"tightness": float("nan")},
        {"kind": "x"},
        {"stops": 2},
    ],
)
def test_a_knob_out_of_range_is_named(knobs):
    with pytest.raises(InputError, match=f"--{next(iter(knobs))}: must be"):
        Knobs(**knobs)


def test_a_book_past_the_limits_is_refused_before_it_is_made():
    with pytest.raises(InputError, match="limit"):
        Knobs(zones=100, periods=96, orders=1000)


def shape(books):
    """Totals, and price distributions as (prices, volumes)."""
    plants = [order for book in books for order in book.complex if len(order.steps)]
    totals = {
        "hourly orders": sum(len(book.orders) for book in books),
        "plants": len(plants),
        "steps": sum(len(order.steps) for order in plants),
        "plant volume": sum(order.steps.quantity.sum() for order in plants),
        "forced volume": sum(order.steps.quantity @ order.steps.min_ratio for order in plants),
        "fixed terms, outliers capped": sum(min(order.fixed_term, 100_000) for order in plants),
        "link": sum(line.capacity.sum() for book in books for line in book.lines),
    }
    curves = {
        "steps": np.hstack([(order.steps.price, order.steps.quantity) for order in plants]),
        "variable terms": np.array([(order.variable_term, 1) for order in plants]).T,
    }
    for side, sells in (("supply", True), ("demand", False)):
        columns = [np.array([b.orders.price, b.orders.quantity])[:, b.orders.sells == sells] for b in books]
        curves[side] = np.hstack(columns)
        totals[side] = curves[side][1].sum()
    return totals, curves


def test_the_default_book_has_the_shape_of_the_real_ones(real_data):
    real_totals, real_curves = shape([load_book(path) for path in sorted(real_data.glob("madani/daminst-*"))])
    totals, curves = shape([iberian_like(Knobs(seed=seed)) for seed in range(10)])
    assert totals == pytest.approx(real_totals, rel=0.15)
    for name, (prices, volumes) in curves.items():
        real_prices, real_volumes = real_curves[name]
        assert wasserstein_distance(prices, real_prices, volumes, real_volumes) < 5, name


@pytest.mark.parametrize(
    ("size", "formulation"),
    [
        ("tiny", "bilinear"),
        ("small", "indicator-split"),
        ("small-scalable", "primal-dual"),
        ("medium", "lazy-mic"),
    ],
)
def test_the_small_sizes_fit_the_licence_that_comes_with_gurobi(size, formulation):
    if not os.environ.get("MICBENCH_REQUIRE_ALL"):
        pytest.importorskip("gurobipy")
    book = load_book(f"iberian-like/{size}")
    record = run_one(book, RunSpec(instance=size, formulation=formulation, solver="gurobi")).record
    assert record.status == "optimal", record.message
    assert 0 < len(record.accepted) < len(book.complex)
