import numpy as np
import pytest

from micbench.formats.native.book import book_from_dict, book_to_dict
from micbench.instances.library import load_book
from micbench.instances.paper_week import DAYS, paper_day
from micbench.run.spec import RunSpec
from micbench.run.steps import run_one

TABLE_1 = {
    ("X", True): [47, 7, 46],
    ("Y", True): [29, 3, 68],
    ("X", False): [93, 7, 0],
    ("Y", False): [97, 3, 0],
}


def offered(week, zone, sells):
    """The mean MW of hourly orders, blocks and complex orders."""
    energy = np.zeros(3)
    for book in week:
        orders = book.orders
        energy[0] += orders.quantity[(orders.zone == zone) & (orders.sells == sells)].sum()
        energy[1] += sum(b.quantities.sum() for b in book.blocks if (b.zone, b.sells) == (zone, sells))
        energy[2] += sum(c.steps.quantity.sum() for c in book.complex if c.zone == zone and sells)
    return energy / (7 * 24)


@pytest.mark.parametrize("family", ["paper-week", "paper-week-linear"])
def test_seed_0_gives_the_shipped_books(family):
    for day in DAYS:
        book = paper_day(day, linear=family.endswith("linear"))
        assert book == load_book(f"{family}/day-{day}")
        assert book.has_linear_orders == family.endswith("linear")


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_week_has_the_shares_of_table_1_and_the_papers_loads(seed):
    week = [paper_day(day, seed=seed) for day in DAYS]
    for (name, sells), shares in TABLE_1.items():
        power = offered(week, "XY".index(name), sells)
        assert 100 * power / power.sum() == pytest.approx(shares, abs=2)
    assert [offered(week, zone, False).sum() for zone in (0, 1)] == pytest.approx([3000, 10_000], rel=0.03)


def test_plants_and_link_are_as_the_paper_describes_them():
    monday, sunday = paper_day(1), paper_day(7)
    capacities = [(order.zone, order.steps.quantity.sum() / 24) for order in monday.complex]
    assert capacities == [(0, 1000)] * 2 + [(1, 1000)] * 3 + [(1, 2000)] * 2
    for order, later in zip(monday.complex, sunday.complex, strict=True):
        steps = order.steps
        assert len(steps) in (2 * 24, 3 * 24)
        assert 30 <= steps.price.min() < steps.price.max() <= 90
        assert steps.period[steps.scheduled_stop].tolist() == [0, 1, 2]
        assert (steps.price[steps.scheduled_stop] == steps.price.min()).all()
        assert (steps.price == later.steps.price).all()
        assert order.variable_term != later.variable_term
    assert all(500 <= line.capacity.min() < line.capacity.max() <= 1500 for line in monday.lines)


def solved(book, formulation, solver):
    result = run_one(book, RunSpec(instance=book.name, formulation=formulation, solver=solver))
    assert result.record.status == "optimal", result.record.message
    return result


def test_one_day_rejects_a_mic_order_another_does_not_and_the_link_congests():
    rejected = []
    for day in (1, 7):
        book = paper_day(day)
        clearing = solved(book, "lazy-mic", "highs").clearing
        rejected.append(sum(not order.active for order in clearing.complex.values()))
        split = clearing.prices[1] > clearing.prices[0] + 0.01
        assert 0 < split.sum() < 24
        assert clearing.flows[0][split] == pytest.approx(book.lines[0].capacity[split])
    assert rejected[0] > 0 == rejected[1]


def first_hour(book):
    """Few formulations finish a whole linear day in a test's time."""
    data = book_to_dict(book) | {"periods": 1}
    data["orders"] = [order for order in data["orders"] if order["period"] == 1]
    data["lines"] = [line | {"capacity": line["capacity"][:1]} for line in data["lines"]]
    data["blocks"] = [b | {"quantities": b["quantities"][:1]} for b in data["blocks"] if b["quantities"][0]]
    for order in data["complex"]:
        order["steps"] = [step for step in order["steps"] if step["period"] == 1]
        order["fixed_term"] /= 24
    return book_from_dict(data)


def test_formulations_agree_on_a_day_in_steps():
    pairs = [
        (formulation, solver) for formulation in ("primal-dual", "lazy-mic") for solver in ("highs", "scip")
    ]
    welfares = [solved(paper_day(7), *pair).record.welfare for pair in pairs]
    assert min(welfares) == pytest.approx(max(welfares), rel=1e-6)


def test_formulations_agree_on_a_linear_hour():
    book = first_hour(paper_day(7, linear=True))
    formulations = ("bilinear", "primal-dual", "indicator-split", "lazy-mic")
    welfares = [solved(book, formulation, "scip").record.welfare for formulation in formulations]
    assert min(welfares) == pytest.approx(max(welfares), rel=1e-6)
