"""The referee, the oracle and the cases were made apart from each other, and must agree."""

import json
import subprocess
import sys
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from scipy.optimize import linprog
from support.oracle import brute_force, selection_clearing, selection_welfare

from micbench.instances.drafting import Dice, Step, step_columns
from micbench.instances.library import load_book
from micbench.instances.random_books import random_book
from micbench.market.book import ComplexOrder
from micbench.market.referee import Tolerances, referee
from micbench.market.referee.schedule import best_power, forgone_profit

EXPECTED = json.loads(files("micbench.instances").joinpath("cases-expected.json").read_bytes())
STRICT = Tolerances(price=1e-6, volume=1e-6, ratio=1e-7, money=1e-4)


@pytest.mark.parametrize("name", EXPECTED)
def test_the_oracle_solves_each_case_and_the_referee_passes_it(name):
    book = load_book(f"cases/{name}")
    welfare, accepted = brute_force(book)
    verdict = referee(book, selection_clearing(book, accepted))
    assert verdict.violations == ()
    assert [welfare, verdict.welfare] == pytest.approx([EXPECTED[name]["welfare"]] * 2)


def test_the_referee_passes_valid_selections_and_fails_those_that_miss_their_terms():
    passed = failed = 0
    for seed in range(150):
        book, dice = random_book(seed), Dice(seed)
        ids = [order.id for order in (*book.blocks, *book.complex) if dice.chance(0.6)]
        lenient = replace(
            book, complex=tuple(replace(c, fixed_term=0, variable_term=0) for c in book.complex)
        )
        if clearing := selection_clearing(book, ids):
            verdict = referee(book, clearing, STRICT)
            assert verdict.violations == (), seed
            assert verdict.welfare == pytest.approx(selection_welfare(book, ids), abs=1e-5), seed
            passed += 1
        elif clearing := selection_clearing(lenient, ids):
            rules = {found.rule for found in referee(book, clearing, STRICT).violations}
            assert rules and rules <= {"minimum-income", "minimum-profit"}, seed
            failed += 1
    assert min(passed, failed) >= 20


def random_plant(dice, periods):
    rows = [
        Step(t, dice.integer(0, 50), dice.integer(0, 60), dice.pick([0, 0, 0, 0.3, 1]))
        for t in range(periods)
        for _ in range(dice.pick([0, 1, 2, 2, 3, 3]))
    ]
    up, down = (dice.pick([None, 0, 10, 25, 40, 60]) for _ in range(2))
    return ComplexOrder("p", 0, step_columns([*rows, Step(0, 10, 30)]), ramp_up=up, ramp_down=down)


def schedule_by_lp(order, periods, gains):
    steps = order.steps
    rise = np.diff((steps.period == np.arange(periods)[:, None]) * steps.quantity, axis=0)
    limits = np.repeat(
        [1e6 if ramp is None else ramp for ramp in (order.ramp_up, order.ramp_down)], periods - 1
    )
    return linprog(-gains, np.vstack([rise, -rise]), limits, bounds=[(low, 1) for low in steps.min_ratio]).x


def test_the_best_schedule_by_dynamic_programming_is_that_of_an_lp():
    feasible = 0
    for seed in range(200):
        dice = Dice("schedule", seed)
        periods = dice.integer(2, 12)
        order, book = random_plant(dice, periods), replace(random_book(0), periods=periods, period_hours=0.5)
        steps, prices = order.steps, np.array([dice.uniform(-10, 70) for _ in range(periods)])
        margin = prices[steps.period] - steps.price
        gains = margin * steps.quantity
        floor = np.bincount(steps.period, steps.min_ratio * steps.quantity, periods)
        power = best_power(order, floor, steps.period, (1 - steps.min_ratio) * steps.quantity, margin)
        best = schedule_by_lp(order, periods, gains)
        assert (power is None) == (best is None), seed
        if best is not None:
            other = schedule_by_lp(order, periods, np.array([dice.uniform(-1, 1) for _ in gains]))
            forgone = forgone_profit(book, order, prices, other, Tolerances(price=0, ratio=0))
            assert forgone == pytest.approx(gains @ (best - other) * 0.5, abs=1e-6), seed
            assert power == pytest.approx(np.bincount(steps.period, best * steps.quantity, periods)), seed
            feasible += 1
    assert 50 < feasible < 190


def test_the_referee_imports_no_solver_and_no_other_market_logic():
    code = "import sys, micbench.market.referee; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    barred = (
        "micbench.market.settle",
        "micbench.market.presolve",
        "micbench.market.kernel",
        "micbench.market.model",
        "micbench.modelling",
    )
    assert "micbench.market.referee" in loaded.split()
    assert not [name for name in loaded.split() if name.startswith((*barred, "highspy", "pyomo"))]
