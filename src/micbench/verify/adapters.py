"""The checks that every solver adapter must pass. Each takes the solver's name, and asserts."""

import gc
import os
from collections.abc import Callable
from dataclasses import replace
from math import inf, isclose
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any

from micbench.solvers.base import Callbacks, Known, Outcome, Settings, Values
from micbench.solvers.driver import Driver
from micbench.solvers.errors import UnsupportedError
from micbench.solvers.program import Indicator, OrderedSet, Program, Row
from micbench.solvers.registry import adapter

CHECKS: dict[str, Callable[[str], None]] = {}


def _check(function: Callable[[str], None]) -> Callable[[str], None]:
    CHECKS[function.__name__.replace("_", " ")] = function
    return function


def solve(
    program: Program, solver: str, callbacks: Callbacks | None = None, time_limit: float = 60, **settings: Any
) -> Outcome:
    return Driver(solver, program, replace(Settings(1e-9), **settings), callbacks or Callbacks()).solve(
        time_limit
    )


def knapsack(items: int = 25, rows: int = 3, offset: float = 0.0) -> Program:
    dice, program = Random(1), Program(offset=offset)
    columns = [program.add_column(0, 1, integer=True, cost=dice.randint(50, 100)) for _ in range(items)]
    for _ in range(rows):
        program.rows.append(Row(columns, [float(dice.randint(30, 100)) for _ in columns], upper=30.0 * items))
    return program


def _expect(outcome: Outcome, optimum: float, within: float = 1e-4) -> None:
    found = (
        f"expected the optimum {optimum:g}, and got {outcome.ending}, {outcome.objective}, bound "
        f"{outcome.bound}"
    )
    assert outcome.ending == "optimal", found
    assert all(
        each is not None and abs(each - optimum) <= within for each in (outcome.objective, outcome.bound)
    ), found


@_check
def a_linear_program_has_its_optimum_and_duals(solver: str) -> None:
    program = Program(offset=7.0)
    x, y, z = (program.add_column(low, inf, cost=cost) for low, cost in ((0, 3.0), (0, 2.0), (-inf, -1.0)))
    program.rows += [Row([x, y], [1.0, 1.0], upper=4.0), Row([x], [2.0], upper=2.0)]
    program.rows += [Row([z], [1.0], lower=-5.0), Row([y], [1.0], lower=1.0)]
    w = program.add_column(-inf, inf, cost=-4.0)
    program.rows.append(Row([w, x], [1.0, 0.1], 2.0, 2.0))
    _expect(outcome := solve(program, solver), 13.4)
    assert [round(dual, 6) for dual in outcome.duals or ()] == [2, 0.7, -1, 0, -4], f"duals {outcome.duals}"


@_check
def integers_may_be_negative_or_large(solver: str) -> None:
    program = Program()
    x, y = (
        program.add_column(-5, 9, integer=True, cost=-1.0),
        program.add_column(0, inf, integer=True, cost=1.0),
    )
    program.rows += [Row([x], [2.0], lower=-7.0), Row([y], [2.0], upper=21.0)]
    _expect(solve(program, solver), 13)


@_check
def infeasible_and_unbounded_are_told_apart(solver: str) -> None:
    for integer in (False, True):
        program = Program()
        x, y = program.add_column(0, inf, cost=1.0), program.add_column(0, 3, integer=integer)
        program.rows.append(Row([x, y], [1.0, -1.0], lower=0.0))
        assert (ending := solve(program, solver).ending) == "unbounded", f"an unbounded model ended {ending}"
        program.rows.append(Row([y], [1.0], lower=4.0))
        assert (ending := solve(program, solver).ending) == "infeasible", (
            f"an infeasible model ended {ending}"
        )


@_check
def an_implication_binds_only_while_it_is_on(solver: str) -> None:
    for integer, value, reward in (
        (False, True, 0.5),
        (True, True, 0.5),
        (False, False, 0.5),
        (False, True, 9.0),
    ):
        program = Program()
        switch = program.add_column(0, 1, integer=True, cost=reward if value else -reward)
        columns = [program.add_column(0, 3, integer=integer, cost=1.0) for _ in range(2)]
        program.indicators.append(Indicator(switch, value, Row(columns, [1.0, 1.0], upper=0.5)))
        _expect(solve(program, solver), max(6, reward + 0.5) - (0 if value else reward))


@_check
def ordered_sets_hold(solver: str) -> None:
    for level, optimum in ((1, 5), (2, 7)):
        program = Program()
        columns = [program.add_column(-1, 1, cost=cost) for cost in (5.0, 1.0, -4.0, 3.0)]
        program.sets.append(OrderedSet(level, columns))
        _expect(solve(program, solver), optimum)


@_check
def convex_squares_are_solved_or_refused(solver: str) -> None:
    for integer in (False, True):
        program = Program()
        x, y = program.add_column(0, 10, cost=3.0), program.add_column(0, 10, integer=integer, cost=1.0)
        program.products = ((x, x, -1.0),)
        program.rows.append(Row([], [], upper=9.0, products=((y, y, 1.0),)))
        try:
            _expect(solve(program, solver, gap=1e-7), 5.25)
        except UnsupportedError:
            assert "convex" not in adapter(solver).FEATURES, "it refuses a convex model"


@_check
def products_get_a_true_bound_or_are_refused(solver: str) -> None:
    dice, program = Random(3), Program()
    columns = [program.add_column(0, 1) for _ in range(12)]
    program.products = tuple((i, j, dice.uniform(-1, 1)) for i in columns for j in columns[:i])
    # Such an objective has its optimum at a corner.
    optimum = max(
        sum(v for i, j, v in program.products if bits >> i & bits >> j & 1) for bits in range(2**12)
    )
    try:
        outcome = solve(program, solver, gap=0.5)
    except UnsupportedError:
        assert "non-convex" not in adapter(solver).FEATURES, "it refuses a model that is not convex"
    else:
        assert outcome.bound is not None and outcome.bound >= optimum - 1e-5, (
            f"{outcome.bound} is below {optimum}"
        )


@_check
def the_gap_is_ours_and_not_the_solvers_default(solver: str) -> None:
    best = solve(knapsack(), solver).objective or 0.0
    # With this constant, a default gap of 1e-4 would accept the first solution.
    _expect(solve(knapsack(offset=1e7), solver, gap=1e-8), 1e7 + best, within=0.11)


@_check
def a_stop_at_the_gap_keeps_a_true_bound_to_the_end(solver: str) -> None:
    bounds: list[float] = []
    optimum = solve(knapsack(30, 5), solver).objective or 0.0
    outcome = solve(knapsack(30, 5), solver, Callbacks(bound=bounds.append), gap=0.2)
    gc.collect()  # SCIP announces its incumbent as a bound when a stopped model is freed
    assert outcome.bound is not None and outcome.objective is not None, "it has no answer"
    assert min(outcome.bound, *bounds, inf) >= optimum - 1e-6, f"a bound lies below the optimum, {optimum}"
    assert outcome.bound - outcome.objective <= 0.2 * outcome.objective + 1e-6, "it stopped above the gap"


@_check
def a_stop_at_the_time_limit_is_not_called_optimal(solver: str) -> None:
    found: list[Values] = []
    outcome = solve(knapsack(250, 30), solver, Callbacks(incumbent=found.append), time_limit=0.5)
    assert outcome.ending == "time_limit", f"it ended {outcome.ending}"
    assert outcome.objective is None or outcome.bound is None or outcome.bound > outcome.objective
    assert found or outcome.values is None, "it reported no incumbent on the way"
    assert (ending := solve(knapsack(250, 30), solver, time_limit=0).ending) == "time_limit", ending


@_check
def lazy_cuts_survive_presolve_and_symmetry(solver: str) -> None:
    # The columns look alike and unconstrained, so a solver that trusts its presolve fixes them all at 1.
    program = Program()
    columns = [program.add_column(0, 1, integer=True, cost=1.0) for _ in range(6)]

    def separate(values: Values) -> list[Row]:
        return [Row([j], [1.0], upper=0.0) for j in columns[:4] if values[j] > 0.5][:1]

    _expect(solve(program, solver, Callbacks(separate=separate, lazy_columns=columns)), 2)


@_check
def lazy_cuts_may_bound_a_continuous_column(solver: str) -> None:
    for integer in (True, False):
        program = Program()
        x, theta = program.add_column(0, 1, integer=integer), program.add_column(0, 100, cost=1.0)
        planes = [Row([theta, x], [1.0, -4.0], upper=3.0), Row([theta, x], [1.0, 4.0], upper=9.0)]

        def separate(values: Values, planes: list[Row] = planes) -> list[Row]:
            return [row for row in planes if values[1] + row.values[1] * values[0] > row.upper + 1e-5][:1]

        _expect(
            solve(program, solver, Callbacks(separate=separate, lazy_columns=[x, theta])), 5 if integer else 6
        )


@_check
def cuts_at_nodes_arrive_and_local_ones_stay_local(solver: str) -> None:
    program = knapsack(30, 5)
    best, columns, seen = solve(program, solver).objective or 0.0, list(range(30)), []

    def node(values: Values) -> list[Row]:
        seen.append(bound := sum(cost * values[j] for j, cost in enumerate(program.cost)))
        if bound < best - 0.5 and "local" in adapter(solver).FEATURES:
            return [Row(columns, program.cost, upper=1.0, local=True)]
        return [Row(columns, program.cost, upper=best + 3)] if bound > best + 3.5 else []

    _expect(solve(program, solver, Callbacks(node=node, node_cuts=True)), best)
    assert seen, "it never showed a node's LP"


@_check
def a_known_clearing_keeps_the_bound_true(solver: str) -> None:
    plain = solve(knapsack(30, 5), solver)
    assert plain.objective is not None and plain.values is not None, "it has no answer"
    known = Known(best := plain.objective, dict(enumerate(plain.values)))
    bounds: list[float] = []
    outcome = solve(knapsack(30, 5), solver, Callbacks(bound=bounds.append, clearing=lambda: known))
    _expect(replace(outcome, objective=best) if outcome.beaten_by else outcome, best)
    assert min(bounds, default=inf) >= best - 1e-6, f"a bound lies below the optimum, {best}"


@_check
def an_exception_in_a_callback_comes_out(solver: str) -> None:
    def fail(values: Values) -> list[Row]:
        raise ZeroDivisionError

    for which in ("incumbent", "separate"):
        try:
            solve(knapsack(), solver, replace(Callbacks(lazy_columns=range(25)), **{which: fail}))  # type: ignore[arg-type]
        except ZeroDivisionError:
            continue
        raise AssertionError(f"it swallowed an exception of the callback {which}")


@_check
def a_start_is_used_and_a_bad_one_does_no_harm(solver: str) -> None:
    # Of all subsets of these weights, a solver's heuristics would never hit on the one that fills the row.
    dice, program = Random(2), Program()
    columns = [program.add_column(0, 1, integer=True) for _ in range(60)]
    start = {j: float(dice.random() < 0.5) for j in columns}
    for _ in range(6):
        weights = [float(dice.randint(1, 999)) for _ in columns]
        total = sum(weights[j] * start[j] for j in columns)
        program.rows.append(Row(columns, weights, total, total))
    extra = program.add_column(0, 2, cost=1.0)
    program.rows.append(Row([extra, 0], [1.0, 1.0], upper=5.0))
    if "start" in adapter(solver).FEATURES:
        _expect(solve(replace(program, start=start), solver, time_limit=20), 2)
    best = solve(knapsack(), solver).objective or 0.0
    _expect(solve(replace(knapsack(), start=dict.fromkeys(range(25), 1.0)), solver), best)


@_check
def a_seed_repeats_its_work(solver: str) -> None:
    first, second = (solve(knapsack(30, 5), solver, seed=3) for _ in range(2))
    assert (first.nodes, first.iterations) == (second.nodes, second.iterations), "two solves differ"
    assert isclose(solve(knapsack(30, 5), solver, seed=2_000_000_000).objective or 0, first.objective or 0)


@_check
def the_log_goes_to_its_file_alone(solver: str) -> None:
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder, TemporaryFile() as printed:
        log, standard_output = Path(folder, "log"), os.dup(1)
        os.dup2(printed.fileno(), 1)
        try:
            solve(knapsack(), solver, log_file=log)
        finally:
            os.dup2(standard_output, 1)
            os.close(standard_output)
        assert printed.seek(0, os.SEEK_END) == 0, "it printed to standard output"
        assert log.is_file() and log.stat().st_size > 0, "it wrote no log"
