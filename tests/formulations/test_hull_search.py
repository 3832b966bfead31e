"""The search on the hull of the curves, on books of every kind, whichever the default would give it."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
from support.methods import assert_proved, context_for, run, solved_random_book, solved_stored_book
from support.oracle import selection_welfare, settled_selections

from micbench.formulations.selection_search.hull_tree import HullTree
from micbench.formulations.selection_search.relaxations import Dispatch, Hull
from micbench.instances.europe_like import Knobs, europe_like
from micbench.instances.random_books import european_book, random_book
from micbench.market.kernel.corners import corners_of
from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.windows import node_of
from micbench.market.model import ON, UNDECIDED, Market
from micbench.market.presolve import presolve
from micbench.market.settle import MarketSettler


@pytest.mark.parametrize("make", [random_book, european_book])
def test_it_agrees_with_brute_force(make):
    for seed in range(50):
        book, optimum = solved_random_book(seed, make)
        context = context_for(book, "none")
        HullTree(presolve(Market.from_book(book)), context).run()
        assert (context.best_welfare, context.bound) == pytest.approx(
            (optimum, optimum), rel=1e-7, abs=1e-4
        ), seed


@pytest.mark.parametrize("make", [random_book, european_book])
def test_no_bound_fixing_or_window_cuts_off_a_valid_clearing(make):
    """Each valid clearing under a node has at most the node's value, less each loss that it takes on."""
    hull_is_tighter = 0
    for seed in range(200, 240):
        book, dice = make(seed), Random(seed)
        market = Market.from_book(book)
        corners = corners_of(flatten(market)[0], market.floor, market.ceiling)
        prices = np.full_like(market.floor, dice.choice([0.0, 30.0]))
        hull, plain, settler = (
            Hull(market, corners, prices),
            Dispatch(market, corners, prices),
            MarketSettler(market),
        )
        for selection in [
            chosen
            for chosen, welfare in settled_selections(book).items()
            if welfare is not None and selection_welfare(book, chosen) is not None
        ][-6:]:
            cleared = settler.attempt(state := market.state_of(selection)).settlement
            node = node_of(market, np.where([dice.random() < 0.6 for _ in state], state, UNDECIDED))
            loose = plain.solve(node.state, -np.inf, 10)
            tight = hull.solve(node, np.repeat([[-np.inf], [np.inf]], prices.size, axis=1), -np.inf, 10)
            hull_is_tighter += tight.value < loose.value - 0.01
            of_corners = (
                market.period_hours * corners.losses(plain.prices(loose)),
                tight.losses[hull.weights],
            )
            for answer, losses in zip((loose, tight), of_corners, strict=True):
                gap, regret = answer.value - cleared.welfare + 1e-4, answer.losses[: len(state)]
                against = (node.state == UNDECIDED) & ((regret > 0) == (state == ON))
                assert np.abs(regret[against]).max(initial=0) <= gap, seed
                low, high = corners.span(losses <= gap, corners.price)
                assert (
                    (low - 1e-5 <= cleared.prices.ravel()) & (cleared.prices.ravel() <= high + 1e-5)
                ).all(), seed
    assert hull_is_tighter > 0


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_the_models_on_mid_sized_block_markets(seed):
    knobs = Knobs(seed=seed, zones=1 + seed % 3, periods=3, orders=10, blocks=24, links=5, lumpiness=12.0)
    book = europe_like(replace(knobs, scalable=seed % 2, region=knobs.zones * (seed > 3), constraints=4))
    reference = run(book, "primal-dual", "highs", presolve=False, gap=1e-8).record
    assert reference.status == "optimal"
    assert_proved(run(book, "curve-hull", "highs").record, reference.welfare)
    HullTree(presolve(Market.from_book(book)), context := context_for(book, "none")).run()
    assert (context.best_welfare, context.bound) == pytest.approx((reference.welfare,) * 2, rel=2e-8)


def test_corners_a_hair_apart_are_not_cut_for_ever():
    book, optimum = solved_stored_book("european-159")
    assert_proved(run(book, "selection-search", gap=1e-9, time_limit=100).record, optimum)
