"""Each bound of selection-search, at random nodes, against the best selection under that node."""

from dataclasses import replace
from itertools import product
from random import Random

import numpy as np
import pytest
from support.methods import assert_proved, run
from support.nodes import valid_clearings

from micbench.formulations.selection_search.anchor import anchor_at, plain_anchor
from micbench.formulations.selection_search.dual import relax
from micbench.formulations.selection_search.fees import fee_bound
from micbench.formulations.selection_search.knapsack import knapsack_bound
from micbench.instances.iberian_like import Knobs, iberian_like
from micbench.instances.library import load_book
from micbench.instances.random_books import european_book, joined_book, mixed_book, random_book
from micbench.market.kernel.corners import corners_of
from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.schedules import headroom
from micbench.market.kernel.windows import narrow, node_of
from micbench.market.model import MIC, OFF, ON, UNDECIDED, Market
from micbench.market.presolve import presolve
from micbench.market.programs.relaxation import PlainRelaxation
from micbench.market.referee import referee
from micbench.market.region_limits import narrow_regions
from micbench.verify.enumeration import best_by_enumeration


def crowded_book(seed):
    """Eight plants in a market too small for them, so that the conditions bind."""
    knobs = Knobs(seed=seed, zones=1 + seed % 4, periods=2, orders=8, complex=8, blocks=seed % 2, steps=3)
    return iberian_like(replace(knobs, tightness=0.6, stops=0.3, gradients=seed % 3 / 6, linear=seed % 5 / 5))


def anchor_of(market, ladders, dice):
    """That of the linear program with each order accepted by a random share, which no bound may rely on."""
    if ladders.is_plain:
        return plain_anchor(ladders)
    corners = corners_of(ladders, market.floor, market.ceiling)
    dispatch = PlainRelaxation(market, node_of(market), corners, np.zeros_like(market.floor))
    most = np.array([dice.random() for _ in market.ids])
    return anchor_at(market, ladders, *dispatch.network(dispatch.solve(0 * most, most, -np.inf, 10)))


def bounds_of(ladders, offers, anchor, node):
    """Name, bound and regrets."""
    share, volume = np.ones(len(node.state)), offers.forced[:, ON] + offers.curtailable
    regret, where = np.zeros(len(share)), (ladders, offers, anchor, node)
    yield "dual", relax(*where, share, volume, regret, -np.inf, 8)[0], regret
    yield "fees", fee_bound(*where, volume, lambda: 1.0)[0], 0 * regret
    for k in np.flatnonzero(
        (node.state == ON) & ~offers.buys & ~np.isin(np.arange(len(share)), offers.parent)
    ):
        for by_terms, weight in product({False, bool(offers.kind[k] == MIC)}, (0.3, 5.0)):
            arguments = (int(k), by_terms, weight, share, volume, regret, -np.inf, 6)
            yield "knapsack", knapsack_bound(*where, *arguments)[0], regret


@pytest.mark.parametrize(
    ("make", "seeds"),
    [
        (random_book, range(4000, 4080)),
        (crowded_book, range(20)),
        (european_book, range(40)),
        (mixed_book, range(70)),
        (joined_book, range(20)),
    ],
)
def test_no_bound_or_window_cuts_off_a_valid_selection(make, seeds):
    beats_dual = set()
    for seed in seeds:
        market, dice = Market.from_book(make(seed)), Random(seed)
        valid = valid_clearings(market)
        if narrow(*flatten(market), root := node_of(market)):
            market = replace(
                market, inflow_limits=narrow_regions(market, *flatten(market), root, lambda: 10.0)
            )
        ladders, offers = flatten(market)
        valid = [(state, cleared) for state, cleared in valid if (state[root.state == OFF] == OFF).all()]
        for _ in range(6):
            start = [state if dice.random() < 0.3 else UNDECIDED for state in dice.choice(valid)[0]]
            node = node_of(market, np.array(start, dtype=np.int64))
            node = node._replace(floor=root.floor.copy(), ceiling=root.ceiling.copy())
            assert narrow(ladders, offers, node), seed
            undecided, least = node.state == UNDECIDED, {}
            inside = [
                (state, cleared) for state, cleared in valid if (undecided | (state == node.state)).all()
            ]
            assert inside, seed
            for _, cleared in inside:
                assert (abs(cleared.prices - cleared.prices.clip(node.floor, node.ceiling)) < 1e-5).all(), (
                    seed
                )
            for name, bound, regret in bounds_of(ladders, offers, anchor_of(market, ladders, dice), node):
                least[name] = min(bound, least.get(name, np.inf))
                for state, cleared in inside:
                    against = undecided & ((regret > 0) != (state == ON))
                    assert bound - np.abs(regret[against]).max(initial=0) >= cleared.welfare - 1e-3, (
                        seed,
                        name,
                    )
            beats_dual |= {name for name, bound in least.items() if bound < least["dual"] - 1}
    assert "fees" in beats_dual and ("knapsack" in beats_dual or make is european_book)


def test_a_region_has_windows_and_passes_them_on_to_the_plants_outside():
    in_region = outside = 0
    for market in (Market.from_book(joined_book(seed)) for seed in range(20)):
        if market.regions:
            narrow(*flatten(market), node := node_of(market))
            presolved, is_member = presolve(market), np.isin(range(market.zones), market.regions[0].zones)
            narrower = presolved.ceiling - presolved.floor < node.ceiling - node.floor - 1
            in_region, outside = in_region + narrower[is_member].any(), outside + narrower[~is_member].any()
    assert in_region > 5 and outside > 2


def test_headroom_tells_a_failing_plant_from_a_passing_one():
    offers = flatten(Market.from_book(load_book("cases/income-short")))[1]
    room = [headroom(offers, np.array([ON]), np.array([[price]]))[0][0] for price in (60.0, 80.0)]
    assert room == pytest.approx([-10, 10], abs=1e-3)


def test_identical_plants_are_not_searched_in_every_order():
    book = load_book("cases/either-not-both")
    plant = book.complex[0]
    unit = replace(plant, steps=replace(plant.steps, quantity=np.array([7.0])), fixed_term=300)
    book = replace(book, complex=tuple(replace(unit, id=f"unit-{number}") for number in range(40)))
    record = run(book, "selection-search").record
    assert_proved(record, 14 * 7 * 90 + 2 * 30)
    assert record.nodes < 200


def test_twins_on_different_terms_keep_the_optimum():
    for seed in range(8):
        book = crowded_book(seed)
        terms = [(1, 1), (0.5, 1.2), (1.2, 1)]
        twins = tuple(
            replace(
                plant,
                id=f"{plant.id}-{a}",
                fixed_term=plant.fixed_term * a,
                variable_term=plant.variable_term * b,
            )
            for plant in book.complex[: 2 + seed % 4 // 3]
            for a, b in terms
        )
        book = replace(book, blocks=(), complex=twins)
        assert_proved(run(book, "selection-search").record, best_by_enumeration(book)[0])


@pytest.mark.parametrize("limit", [1e-6, 0.05, 0.5])
def test_a_stopped_search_has_a_valid_clearing_and_a_true_bound(limit):
    book = load_book("paper-week/day-5")
    optimum = run(book, "selection-search").record.welfare
    result = run(book, "selection-search", time_limit=limit)
    assert result.record.status in ("time_limit", "optimal")
    assert referee(book, result.clearing).valid
    assert result.record.bound >= optimum - 0.01
