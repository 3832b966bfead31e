"""The checks of every adapter, and the ways in which one solver can make a benchmark wrong without a word."""

import re
import subprocess
import sys
from itertools import pairwise
from random import Random

import pytest
from support.methods import BARE, SOLVERS, assert_proved, need, run

from micbench.errors import InputError
from micbench.instances.library import best_known_welfare, load_book
from micbench.solvers import Callbacks, Settings
from micbench.solvers.driver import Driver
from micbench.solvers.highs import fix_threads
from micbench.solvers.program import Program, Row
from micbench.solvers.registry import checked_options
from micbench.study.tuning import read_parameter_file
from micbench.verify.adapters import CHECKS, knapsack, solve


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_adapter_passes(solver, check):
    need(solver)
    fix_threads(1)
    CHECKS[check](solver)


def test_each_round_of_cuts_on_highs_has_all_the_time_that_is_left(monkeypatch):
    from micbench.solvers import highs

    clocks, solve_once = [], highs._Session.solve
    monkeypatch.setattr(
        highs._Session, "solve", lambda s, limit: clocks.append(s._highs.getRunTime()) or solve_once(s, limit)
    )
    program = Program()
    x = program.add_column(0, 5, cost=1.0)
    cuts = Callbacks(separate=lambda values: [Row([x], [1.0], upper=values[x] - 1)] * (values[x] > 2.5))
    assert solve(program, "highs", cuts).objective == 2
    assert clocks == [0.0] * 4


def test_gurobis_bound_on_a_continuous_model_that_is_not_convex_is_not_its_objective():
    need("gurobi")
    program = knapsack(20, 2)
    program.integer = [False] * 20
    program.products = tuple((i, j, (-1) ** (i + j * j) * 40.0) for i in range(20) for j in range(i))
    outcome = solve(program, "gurobi", gap=0.1)
    assert outcome.bound > outcome.objective + 1


@pytest.mark.parametrize(
    ("solver", "text", "changes"),
    [
        ("highs", "presolve = off\nthreads = 0\n", {"presolve": "off"}),
        ("gurobi", "# Gurobi\nMIPFocus  1\nHeuristics 0.05\n", {"MIPFocus": 1, "Heuristics": 0.05}),
        (
            "cplex",
            "CPLEX Parameter File Version 22.2.0.0\nCPXPARAM_Emphasis_MIP   2\n",
            {"CPXPARAM_Emphasis_MIP": 2},
        ),
        ("xpress", "CUTSTRATEGY = 0\n", {"CUTSTRATEGY": 0}),
    ],
)
def test_a_solvers_own_parameter_file(solver, text, changes, tmp_path):
    need(solver)
    (tmp_path / "file").write_text(text)
    assert checked_options(solver, {}, 1, read_parameter_file(tmp_path / "file")) == changes
    assert solve(knapsack(), solver, options=changes).ending == "optimal"


@pytest.mark.parametrize("seed", [1, 10])
def test_scips_reductions_on_an_indicators_slack_do_not_cut_off_the_optimum(seed):
    # With the slacks unlocked, SCIP 10 calls 19,014,459.79 optimal on these seeds.
    record = run(
        load_book("iberian-like/short-2"), "indicator-split", "scip", seed=seed, formulation_options=BARE
    ).record
    assert_proved(record, 19_118_644.41)


def test_the_size_of_a_model_is_the_same_on_every_solver():
    book = load_book("cases/congested")
    assert len({run(book, "indicator-split", solver, presolve=False).record.size for solver in SOLVERS}) == 1


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_stop_at_the_gap_keeps_its_true_bound(solver):
    book, optimum = load_book("iberian-like/short-2"), best_known_welfare("iberian-like/short-2")
    record = run(book, "lazy-mic", solver, gap=0.05).record
    assert record.status == "optimal"
    assert record.bound >= optimum - 0.01
    assert record.gap == pytest.approx((record.bound - record.welfare) / record.welfare)


@pytest.mark.parametrize(
    ("solver", "good", "misspelt", "refused"),
    [
        ("highs", {"mip_heuristic_effort": 0}, "mip_heuristic_efort", {"presolve": "sometimes"}),
        ("scip", {"presolving/maxrounds": 0}, "presolving/maxround", {"lp/presolving": "false"}),
        ("gurobi", {"MIPFocus": 1}, "MIPFokus", {"MIPFocus": 9}),
        ("cplex", {"emphasis.mip": 1}, "emphasis.mipp", {"emphasis.mip": 1.5}),
        ("xpress", {"cutstrategy": 1}, "cutstratgy", {"cutstrategy": "none"}),
    ],
)
def test_a_bad_native_option_is_an_error(solver, good, misspelt, refused):
    need(solver)
    checked_options(solver, good)
    with pytest.raises(InputError, match=f"did you mean '{next(iter(good))}'"):
        checked_options(solver, {misspelt: 0})
    with pytest.raises(InputError, match="refuses the value"):
        checked_options(solver, refused)


def test_highs_takes_another_thread_count_in_the_same_process():
    book = load_book("cases/either-not-both")
    for threads in (1, 2, 1):
        assert_proved(run(book, "primal-dual", "highs", threads=threads, presolve=False).record, 6600)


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


@pytest.mark.parametrize("solver", ["Gurobi", "CPLEX", "Xpress"])
def test_a_licence_that_is_too_small_is_unavailable(solver):
    record = run(
        load_book("paper-week/day-1"), "primal-dual", solver.lower(), presolve=False, time_limit=2
    ).record
    if record.status == "time_limit":
        pytest.skip("this licence has no size limit")
    assert (record.status, record.message) == (
        "unavailable",
        f"the {solver} licence is too small for this model",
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


def test_a_record_describes_the_main_model_and_not_a_subproblem_solved_before_it():
    book = load_book("iberian-like/short-5")
    hull, plain = (run(book, name, "highs", relaxation=True).record for name in ("curve-hull", "lazy-mic"))
    assert hull.size.binaries > 0 and hull.size.variables > plain.size.variables
    assert plain.relaxation_bound - 1 > hull.relaxation_bound >= hull.root_bound - 1 >= hull.welfare - 2


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_bound_comes_from_completing_a_poor_start(solver):
    need(solver)
    dice, bounds, incumbents, program = Random(0), [], [], Program()
    items = [program.add_column(0.0, 1.0, integer=True, cost=dice.uniform(50, 99)) for _ in range(25)]
    program.rows += [Row(items, [dice.uniform(10, 99) for _ in items], upper=500.0) for _ in range(4)]
    prize = program.add_column(0.0, 1.0, integer=True, cost=10_000.0)
    program.start = {prize: 0.0}
    callbacks = Callbacks(lambda values: incumbents.append(values[prize]), bounds.append)
    outcome = Driver(solver, program, Settings(1e-9), callbacks).solve(60)
    assert min([*bounds, outcome.bound]) >= outcome.objective - 1e-4 > 10_000
    assert solver != "highs" or incumbents[0] == 0
