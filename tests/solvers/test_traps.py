"""The ways in which Pyomo and the solvers can make a benchmark wrong without a word."""

import gc
import re
import subprocess
import sys
from itertools import pairwise
from random import Random

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from support.methods import SOLVERS, assert_proved, need, run

from micbench.errors import InputError
from micbench.instances.library import best_known_welfare, load_book
from micbench.market.model import Market
from micbench.modelling import dispatch, implies
from micbench.modelling.translation import Translation
from micbench.solvers import adapter, check_solver_options
from micbench.solvers.base import Callbacks, Settings, UnsupportedError
from micbench.solvers.highs import fix_threads
from micbench.solvers.program import Indicator, Program, Row


def solve(program, solver, callbacks=None, time_limit=60, **settings):
    need(solver)
    fix_threads(1)
    session = adapter(solver).load(program, Settings(**{"gap": 1e-9} | settings), callbacks or Callbacks())
    return session.solve(time_limit)


def knapsack(items=25, rows=3, offset=0.0):
    dice, program = Random(1), Program(offset=offset)
    columns = [program.add_column(0, 1, integer=True, cost=dice.randint(50, 100)) for _ in range(items)]
    for _ in range(rows):
        program.rows.append(Row(columns, [dice.randint(30, 100) for _ in columns], upper=30 * items))
    return program


def model_of(case="cases/income-met"):
    return dispatch(Market.from_book(load_book(case)))


def test_a_disjunction_is_refused_and_not_ignored():
    model = model_of()
    model.either = Disjunction(expr=[[model.volume[0] <= 1], [model.volume[0] >= 99]])
    with pytest.raises(UnsupportedError, match="either"):
        Translation(model)


@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize("solver", SOLVERS)
def test_an_implication_binds(solver, native):
    model = model_of()
    model.native_indicators = native
    implies(model, model.accepted["plant"], model.step[0] <= 10)
    program = Translation(model).program
    assert len(program.indicators) == native
    assert solve(program, solver).objective == pytest.approx(4400)


@pytest.mark.parametrize("integer", [True, False])
@pytest.mark.parametrize("solver", SOLVERS)
def test_an_implication_that_is_off_allows_all_that_the_bounds_do(solver, integer):
    program = Program()
    switch = program.add_column(0, 1, integer=True, cost=0.5)
    columns = [program.add_column(0, 3, integer=integer, cost=1.0) for _ in range(2)]
    program.indicators.append(Indicator(switch, True, Row(columns, [1.0, 1.0], upper=0.5)))
    assert solve(program, solver).objective == pytest.approx(6)


@pytest.mark.parametrize("seed", [1, 10])
def test_scips_reductions_on_an_indicators_slack_do_not_cut_off_the_optimum(seed):
    # With the slacks unlocked, SCIP 10 calls 19,014,459.79 optimal on these seeds.
    record = run(load_book("iberian-like/short-2"), "indicator-split", "scip", seed=seed).record
    assert_proved(record, 19_118_644.41)


def test_a_big_m_is_never_guessed():
    model = model_of()
    model.free = pyo.Var()
    implies(model, model.accepted["plant"], model.free <= 10)
    with pytest.raises(ValueError, match="bounds"):
        Translation(model).program.with_big_ms()


def test_a_mutable_parameter_and_the_objective_add_no_variable():
    model = model_of()
    before = len(Translation(model).program.cost)
    model.limit = pyo.Param(initialize=10, mutable=True)
    model.row = pyo.Constraint(expr=model.step[0] <= model.limit)
    assert len(Translation(model).program.cost) == before == 4


def test_the_size_of_a_model_is_the_same_on_every_solver():
    book = load_book("cases/congested")
    assert len({run(book, "indicator-split", solver, presolve=False).record.size for solver in SOLVERS}) == 1


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_gap_is_ours_and_not_the_solvers_default(solver):
    best = solve(knapsack(), solver).objective
    # With this constant, a default gap of 1e-4 would accept the first solution.
    outcome = solve(knapsack(offset=1e7), solver, gap=1e-8)
    assert (outcome.objective, outcome.bound) == pytest.approx((1e7 + best, 1e7 + best), abs=0.11)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_stop_at_the_gap_keeps_its_true_bound(solver):
    book, optimum = load_book("iberian-like/small"), best_known_welfare("iberian-like/small")
    record = run(book, "lazy-mic", solver, gap=0.05).record
    assert record.status == "optimal"
    assert record.bound >= optimum - 0.01
    assert record.gap == pytest.approx((record.bound - record.welfare) / record.welfare)


@pytest.mark.parametrize("solver", SOLVERS)
def test_lazy_cuts_survive_presolve_and_symmetry(solver):
    # The columns look alike and unconstrained, so a solver that trusts its presolve fixes them all at 1.
    program = Program()
    columns = [program.add_column(0, 1, integer=True, cost=1.0) for _ in range(6)]

    def separate(values):
        rows = [Row([j], [1.0], upper=0.0) for j in columns[:4]]
        return [row for row in rows if values[row.columns[0]] > 0.5][:1]

    outcome = solve(program, solver, Callbacks(separate=separate, lazy_columns=columns))
    assert (outcome.ending, [round(value) for value in outcome.values]) == ("optimal", [0, 0, 0, 0, 1, 1])


@pytest.mark.parametrize("which", ["incumbent", "separate"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_an_exception_in_a_callback_comes_out(solver, which):
    def fail(values):
        raise ZeroDivisionError("from the callback")

    with pytest.raises(ZeroDivisionError, match="from the callback"):
        solve(knapsack(), solver, Callbacks(**{which: fail}, lazy_columns=range(25)))


@pytest.mark.parametrize(
    ("solver", "good", "misspelt", "refused"),
    [
        ("highs", {"mip_heuristic_effort": 0}, "mip_heuristic_efort", {"presolve": "sometimes"}),
        ("scip", {"presolving/maxrounds": 0}, "presolving/maxround", {"lp/presolving": "false"}),
        ("gurobi", {"MIPFocus": 1}, "MIPFokus", {"MIPFocus": 9}),
    ],
)
def test_a_bad_native_option_is_an_error(solver, good, misspelt, refused):
    need(solver)
    check_solver_options(solver, good)
    with pytest.raises(InputError, match=f"did you mean '{next(iter(good))}'"):
        check_solver_options(solver, {misspelt: 0})
    with pytest.raises(InputError, match="refuses the value"):
        check_solver_options(solver, refused)


def test_highs_takes_another_thread_count_in_the_same_process():
    book = load_book("cases/either-not-both")
    for threads in (1, 2, 1):
        assert_proved(run(book, "primal-dual", "highs", threads=threads, presolve=False).record, 6600)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_log_goes_to_its_file_alone(solver, tmp_path, capfd):
    options = {"display/freq": 1, "display/verblevel": 5} if solver == "scip" else {}
    solve(knapsack(40, 5), solver, log_file=tmp_path / "log", options=options)
    assert len((tmp_path / "log").read_text()) > 500
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_stop_at_the_time_limit_is_not_called_optimal(solver):
    outcome = solve(knapsack(250, 30), solver, time_limit=0.5)
    assert outcome.ending == "time_limit"
    assert outcome.objective is None or outcome.bound is None or outcome.bound > outcome.objective


@pytest.mark.parametrize("solver", SOLVERS)
def test_freeing_a_stopped_model_reports_no_bound(solver):
    # SCIP empties its tree as the model is freed, and announces the incumbent as the bound.
    bounds = []
    outcome = solve(knapsack(40, 5), solver, Callbacks(bound=bounds.append), gap=0.2)
    assert outcome.bound > outcome.objective + 1
    gc.collect()
    assert min(bounds, default=outcome.bound) >= outcome.bound - 1e-6


def test_scips_nonlinear_heuristics_never_choose_metis(tmp_path):
    # Left to choose, Ipopt takes METIS on large models, and crashed on paper-week-linear/day-4.
    program = Program()
    columns = [program.add_column(0, 5) for _ in range(3)]
    program.products = tuple((i, j, 1.0) for i, j in pairwise(columns))
    program.rows.append(Row(columns, [1.0, 2.0, 3.0], upper=4.0))
    outcome = solve(
        program, "scip", gap=1e-6, log_file=tmp_path / "log", options={"nlpi/ipopt/print_level": 6}
    )
    assert outcome.objective == pytest.approx(2, abs=1e-4)
    assert set(re.findall(r"and pivot_order (\d)", (tmp_path / "log").read_text())) == {"0"}


def test_a_licence_that_is_too_small_is_unavailable():
    record = run(
        load_book("paper-week/day-1"), "indicator-split", "gurobi", presolve=False, time_limit=1
    ).record
    if record.status == "time_limit":
        pytest.skip("this Gurobi licence has no size limit")
    assert (record.status, record.message) == (
        "unavailable",
        "the Gurobi licence is too small for this model",
    )


def test_a_missing_solver_is_unavailable():
    script = (
        "import sys; sys.modules['gurobipy'] = None\n"
        "from micbench.instances.library import load_book\n"
        "from micbench.run.steps import RunSpec, run_one\n"
        "spec = RunSpec(instance='x', formulation='lazy-mic', solver='gurobi')\n"
        "print(run_one(load_book('cases/income-met'), spec).record.status)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "unavailable\n"


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_record_accounts_for_its_time_and_repeats_its_work(solver):
    book = load_book("iberian-like/tiny")
    first, second = (run(book, "primal-dual", solver, seed=3, relaxation=True).record for _ in range(2))
    seconds = first.seconds
    assert min(seconds.presolve, seconds.build, seconds.solve, seconds.settle) > 0
    assert seconds.presolve + seconds.build + seconds.solve + seconds.settle == pytest.approx(seconds.total)
    assert (first.nodes, first.iterations) == (second.nodes, second.iterations)
    assert first.relaxation_bound + 1 >= first.root_bound >= first.welfare - 1
    welfares = [welfare for _, welfare, _ in first.trace if welfare is not None]
    assert all(earlier <= later for earlier, later in pairwise(welfares))
    assert welfares[-1] == pytest.approx(first.welfare)
