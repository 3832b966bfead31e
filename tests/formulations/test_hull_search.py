"""The search's linear relaxations and its passes, on books of every kind."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
from support.methods import assert_proved, context_for, run, solved_random_book, solved_stored_book
from support.nodes import valid_clearings

from micbench.formulations.selection_search import search, workbench
from micbench.formulations.selection_search.hull import Hull
from micbench.instances.europe_like import Knobs, europe_like
from micbench.instances.random_books import european_book, joined_book, mixed_book, padded, random_book
from micbench.market.kernel.corners import corners_of
from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.windows import narrow, node_of
from micbench.market.model import ON, UNDECIDED, Market
from micbench.market.programs import relaxation
from micbench.market.programs.relaxation import PlainRelaxation, share_range


@pytest.mark.parametrize("make", [random_book, european_book, mixed_book, joined_book])
@pytest.mark.parametrize("many_corners", [0, np.inf])
def test_it_agrees_with_brute_force_when_every_book_counts_as_large(make, many_corners, monkeypatch):
    monkeypatch.setattr(workbench, "_MANY_BLOCKS", 0)
    monkeypatch.setattr(relaxation, "_MANY_CORNERS", many_corners)
    for seed in range(8 if make is joined_book else 30):
        book, optimum = solved_random_book(seed, make)
        search(Market.from_book(book), context := context_for(book, "none"))
        found = context.best_welfare * context.money, context.bound * context.money
        assert found == pytest.approx((optimum, optimum), rel=1e-7, abs=1e-4), seed


@pytest.mark.parametrize("make", [random_book, european_book, mixed_book, joined_book])
def test_no_bound_fixing_or_window_cuts_off_a_valid_clearing(make):
    """Each valid clearing under a node has at most the node's value, less each loss that it takes on."""
    gains = np.zeros(3)
    for seed in range(200, 215 if make is joined_book else 230):
        market, dice = Market.from_book(make(seed)), Random(seed)
        ladders, offers = flatten(market)
        corners, prices = corners_of(ladders, market.floor, market.ceiling), np.full_like(market.floor, 30.0)
        for state, cleared in valid_clearings(market)[-4:]:
            node = node_of(market, np.where([dice.random() < 0.6 for _ in state], state, UNDECIDED))
            root = node_of(market, node.state)
            if not narrow(ladders, offers, root) or (root.state != node.state).any():
                continue  # it has switched off an order that sells nothing
            node = root._replace(floor=market.floor, ceiling=market.ceiling)
            likely = np.array([dice.randrange(2) if each == UNDECIDED else each for each in node.state], int)
            answers = []
            for kept in (np.arange(len(corners.cell)) % 3 == 0, True):
                plain = PlainRelaxation(market, node, corners, prices, kept)
                answer = plain.solve(*share_range(node.state), -np.inf, 10)
                answers.append((answer, market.period_hours * corners.losses(plain.prices(answer))))
            for ties in (None, likely):
                hull = Hull(market, node, corners, plain.prices(answers[1][0]), market.plants, ties)
                answer = hull.solve_node(
                    node, np.repeat([[-np.inf], [np.inf]], prices.size, axis=1), -np.inf, 10
                )
                assert np.isfinite(answer.value), seed
                answers.append((answer, answer.losses[hull.weights]))
            gains += -np.diff([answer.value for answer, _ in answers]) > 0.01
            for answer, losses in answers:
                gap = answer.value - cleared.welfare + 1e-4
                against = (node.state == UNDECIDED) & ((answer.regret > 0) == (state == ON))
                assert np.abs(answer.regret[against]).max(initial=0) <= gap, seed
                low, high = corners.span(losses <= gap, corners.price)
                found = cleared.prices.ravel()
                assert ((low - 1e-5 <= found) & (found <= high + 1e-5)).all(), seed
    assert gains[:2].all() and (gains[2] or make is not joined_book)


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_the_models_on_mid_sized_block_markets(seed, monkeypatch):
    monkeypatch.setattr(workbench, "_MANY_BLOCKS", 0)
    knobs = Knobs(seed=seed, zones=1 + seed % 3, periods=3, orders=10, blocks=24, links=5, lumpiness=12.0)
    book = europe_like(replace(knobs, scalable=seed % 2, region=knobs.zones * (seed > 3), constraints=4))
    reference = run(book, "primal-dual", "highs", presolve=False, gap=1e-8).record
    assert reference.status == "optimal"
    assert_proved(run(book, "curve-hull", "highs").record, reference.welfare)
    assert_proved(run(book, "selection-search", gap=1e-8).record, reference.welfare)


@pytest.mark.parametrize("make", [random_book, mixed_book])
def test_an_island_of_blocks_adds_only_its_own_welfare(make):
    for seed in range(12):
        book, optimum = solved_random_book(seed, make)
        larger, more = padded(book)
        assert_proved(run(larger, "selection-search").record, optimum + more)


def test_corners_a_hair_apart_are_not_cut_for_ever():
    book, optimum = solved_stored_book("european-159")
    assert_proved(run(book, "selection-search", gap=1e-9, time_limit=100).record, optimum)
