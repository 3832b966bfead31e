"""Each bound of selection-search, at random nodes, against the best selection under that node."""

from dataclasses import replace
from itertools import product
from random import Random

import numpy as np
import pytest
from support.methods import assert_proved, run

from micbench.formulations.selection_search.dual import relax
from micbench.formulations.selection_search.fees import fee_bound
from micbench.formulations.selection_search.knapsack import knapsack_bound
from micbench.instances.iberian_like import Knobs, iberian_like
from micbench.instances.library import load_book
from micbench.instances.random_books import european_book, random_book
from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.schedules import headroom
from micbench.market.kernel.windows import narrow, node_of
from micbench.market.model import MIC, OFF, ON, UNDECIDED, Market
from micbench.market.referee import referee
from micbench.market.settle import MarketSettler
from micbench.verify.enumeration import best_by_enumeration


def crowded_book(seed):
    """Eight plants in a market too small for them, so that the conditions bind."""
    knobs = Knobs(seed=seed, zones=1 + seed % 4, periods=2, orders=8, complex=8, blocks=seed % 2, steps=3)
    return iberian_like(replace(knobs, tightness=0.6, stops=0.3, gradients=seed % 3 / 6, linear=seed % 5 / 5))


def linked_book(seed):
    book = crowded_book(seed) if seed < 10 else european_book(seed)
    return replace(book, regions=())


def valid_selections(market):
    settler = MarketSettler(market)
    states = [np.array(state, dtype=np.int64) for state in product((OFF, ON), repeat=len(market.ids))]
    settled = [(state, settler.attempt(state).settlement) for state in states]
    return [(state, settlement.welfare) for state, settlement in settled if settlement]


def bounds_of(ladders, offers, node):
    """Name, bound and regrets."""
    share, volume = np.ones(len(node.state)), offers.forced[:, ON] + offers.curtailable
    regret = np.zeros(len(share))
    yield "dual", relax(ladders, offers, node, share, volume, regret, -np.inf, 8)[0], regret
    yield "fees", fee_bound(ladders, offers, node, volume, lambda: 1.0)[0], 0 * regret
    for k in np.flatnonzero(
        (node.state == ON) & ~offers.buys & ~np.isin(np.arange(len(share)), offers.parent)
    ):
        for by_terms, weight in product({False, bool(offers.kind[k] == MIC)}, (0.3, 5.0)):
            arguments = (int(k), by_terms, weight, share, volume, regret, -np.inf, 6)
            yield "knapsack", knapsack_bound(ladders, offers, node, *arguments)[0], regret


@pytest.mark.parametrize(
    ("make", "seeds"), [(random_book, range(4000, 4100)), (crowded_book, range(24)), (linked_book, range(40))]
)
def test_no_bound_cuts_off_a_valid_selection(make, seeds):
    beats_dual = set()
    for seed in seeds:
        market, dice = Market.from_book(make(seed)), Random(seed)
        (ladders, offers), valid = flatten(market), valid_selections(market)
        for _ in range(6):
            start = [state if dice.random() < 0.3 else UNDECIDED for state in dice.choice(valid)[0]]
            node = node_of(market, np.array(start, dtype=np.int64))
            assert narrow(ladders, offers, node), seed
            undecided, least = node.state == UNDECIDED, {}
            inside = [
                (state, welfare) for state, welfare in valid if (undecided | (state == node.state)).all()
            ]
            assert inside, seed
            for name, bound, regret in bounds_of(ladders, offers, node):
                least[name] = min(bound, least.get(name, np.inf))
                for state, welfare in inside:
                    against = undecided & ((regret > 0) != (state == ON))
                    assert bound - np.abs(regret[against]).max(initial=0) >= welfare - 1e-3, (seed, name)
            beats_dual |= {name for name, bound in least.items() if bound < least["dual"] - 1}
    assert beats_dual == {"fees", "knapsack"}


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
    for seed in range(12):
        book = crowded_book(seed)
        terms = [(1, 1), (0.5, 1.2), (1.2, 1)]
        twins = tuple(
            replace(
                plant,
                id=f"{plant.id}-{a}",
                fixed_term=plant.fixed_term * a,
                variable_term=plant.variable_term * b,
            )
            for plant in book.complex[:3]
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
