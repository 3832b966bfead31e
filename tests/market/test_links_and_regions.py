"""The rules of linked blocks and flow-based regions, in the referee, settle and presolve."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
from support.oracle import brute_force, selection_clearing, selection_welfare, settled_selections

from micbench.day.accounts import accounts
from micbench.instances.library import load_book
from micbench.instances.random_books import european_book
from micbench.market.conflicts import ConflictFinder
from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.windows import narrow, node_of
from micbench.market.model import ON, UNDECIDED, Market
from micbench.market.referee import referee
from micbench.market.settle import Settler, settle
from micbench.market.units import Units


def optimum(name):
    book = load_book(f"cases/{name}")
    return book, settle(book, brute_force(book)[1])


def broken(book, clearing):
    return {violation.rule for violation in referee(book, clearing).violations}


def unlinked(book):
    return replace(book, blocks=tuple(replace(block, parent=None) for block in book.blocks))


@pytest.mark.parametrize("seed", range(0, 60, 10))
def test_settle_the_referee_and_the_oracle_agree(seed):
    for book in map(european_book, range(seed, seed + 10)):
        settler, welfares = Settler(book), settled_selections(book)
        for selection, welfare in welfares.items():
            if (known := selection_welfare(book, selection)) is not None:
                assert welfare == pytest.approx(known, abs=1e-5), book.name
                assert referee(book, selection_clearing(book, selection)).valid, book.name
            if welfare is not None:
                clearing = settler.settle(selection)
                assert referee(book, clearing).valid, book.name
                assert referee(book, replace(clearing, shadow_prices=None)).valid, book.name
                assert selection_welfare(book, clearing.accepted) == pytest.approx(welfare, abs=1e-5)


def test_windows_and_conflicts_cut_off_no_valid_selection():
    conflicts = 0
    for seed in range(100, 160):
        book, dice = european_book(seed), Random(seed)
        market, welfares = Market.from_book(book, Units()), settled_selections(book)
        valid = {selection: welfare for selection, welfare in welfares.items() if welfare is not None}
        for selection in valid:
            state = market.state_of(selection)
            node = node_of(market, np.where([dice.random() < 0.5 for _ in state], state, UNDECIDED))
            assert narrow(*flatten(market), node), seed
            prices = settle(book, selection).prices
            assert (node.floor - 1e-5 <= prices).all() and (prices <= node.ceiling + 1e-5).all(), seed
            # Idle orders may go, but no welfare with them.
            kept = market.selection_of(np.where(node.state == UNDECIDED, state, node.state))
            assert valid[kept] >= valid[selection] - 1e-6, seed
        finder = ConflictFinder(market)
        for selection in sorted(set(welfares) - set(valid), key=sorted)[:8]:
            for conflict in finder.explain(selection)[0] + finder.of_losing_blocks(selection):
                conflicts += 1
                assert not any(conflict.accepted <= s and not conflict.rejected & s for s in valid), seed
    assert conflicts > 100


def test_a_child_above_its_parent_fails():
    book = load_book("cases/child-needs-parent")
    free = unlinked(book)
    assert broken(book, settle(free, brute_force(free)[1])) == {"block-parent"}


def test_a_parent_saves_no_child():
    book, clearing = optimum("child-saves-parent")
    assert broken(unlinked(book), clearing) == {"block-loss"}
    parent, child = sorted(book.blocks, key=lambda block: block.parent is not None)
    reversed_link = replace(book, blocks=(replace(parent, parent=child.id), replace(child, parent=None)))
    assert broken(reversed_link, clearing) == {"family-loss"}
    why = {account.id: account.why for account in accounts(book, clearing)}
    assert why[parent.id].endswith("its children cover the loss")


@pytest.mark.parametrize(("price", "rule"), [(45.0, "family-curtailed"), (35.0, "family-loss")])
def test_a_curtailed_family_must_break_even(price, rule):
    book, clearing = optimum("family-curtailed")
    assert clearing.blocks == pytest.approx({"start": 0.75, "more": 0.75})
    assert broken(book, replace(clearing, prices=np.array([[price]]))) == {rule}


def test_each_rule_of_a_region_is_checked_alone():
    book, clearing = optimum("flow-based")
    (region,), (shadow,) = book.regions, clearing.shadow_prices
    bare = replace(clearing, shadow_prices=None)

    def with_region(**changes):
        return replace(book, regions=(replace(region, **changes),))

    assert shadow.max() > 0 and not broken(book, clearing) and not broken(book, bare)
    assert broken(with_region(ram=region.ram / 2), bare) == {"region-constraint"}
    assert broken(with_region(ram=region.ram * 2), bare) == {"region-prices"}
    assert broken(with_region(ram=region.ram * 2), clearing) == {"region-prices", "shadow-price"}
    assert broken(book, replace(clearing, shadow_prices=(shadow * 2,))) == {"region-prices"}
    assert "shadow-price" in broken(book, replace(clearing, shadow_prices=(-shadow,)))
    assert broken(book, replace(clearing, net_positions=None)) == {"shape"}
    assert "balance" in broken(book, replace(clearing, net_positions=0 * clearing.net_positions))


def test_net_positions_must_sum_to_zero():
    book, clearing = optimum("flow-based")
    orders, ratios, positions = book.orders, clearing.orders.copy(), clearing.net_positions.copy()
    marginal = np.flatnonzero(orders.sells & (ratios > 0.01) & (ratios < 0.99))[0]
    ratios[marginal] -= 1 / orders.quantity[marginal]
    positions[orders.zone[marginal]] -= 1
    assert "region-balance" in broken(book, replace(clearing, orders=ratios, net_positions=positions))
    assert "balance" not in broken(book, replace(clearing, orders=ratios, net_positions=positions))


def test_more_supply_raises_a_price_in_a_region():
    book = load_book("cases/supply-raises-a-price")
    assert settle(book, ["plant"]) is None
    assert settle(book, ["cheap", "plant"]).prices[1, 0] == pytest.approx(150)
    node = node_of(market := Market.from_book(book, Units()), np.array([UNDECIDED, ON]))
    assert narrow(*flatten(market), node)
