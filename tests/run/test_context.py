"""What a plug-in can do through its context."""

import json

import pytest
from support.methods import SOLVERS, assert_proved, need, run, solved_random_book
from support.studies import ROOT, command, write_plugin, write_study

import micbench
from micbench.instances.library import best_known_welfare, load_book
from micbench.report.contents import Analysis

BOOK = load_book("cases/either-not-both")
VALUE_CUTS = """
    import pyomo.environ as pyo
    from micbench.modelling import forbid

    def search(market, context):
        model = pyo.ConcreteModel()
        model.accepted = pyo.Var(market.ids, domain=pyo.Binary)
        model.estimate = pyo.Var(bounds=(0, 1e5))
        model.objective = pyo.Objective(expr=model.estimate, sense=pyo.maximize)

        def separate(selection):
            assert {name for name in market.ids if model.accepted[name].value > 0.5} == selection
            if (welfare := context.settle(selection)) is None:
                return [forbid(model, selection, set(market.ids) - selection)]
            distance = sum(1 - u if name in selection else u for name, u in model.accepted.items())
            return [model.estimate <= welfare + 1e5 * distance]

        context.solve(model, separate=separate)
"""


@pytest.mark.parametrize("solver", SOLVERS)
def test_cuts_on_a_continuous_variable_that_leave_the_selection_allowed(solver, tmp_path):
    plugin = write_plugin(tmp_path, "values", VALUE_CUTS)
    assert_proved(run(BOOK, plugin, solver).record, 6600)
    assert_proved(
        run(load_book("cases/merit-order"), plugin, solver).record, best_known_welfare("cases/merit-order")
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_benders_example(solver):
    plugin = ROOT / "examples/benders.py"
    assert len(plugin.read_text().splitlines()) < 60
    for book, optimum in map(solved_random_book, range(25)):
        if not book.has_linear_orders:
            assert_proved(run(book, plugin, solver, presolve=False).record, optimum)
    record = run(BOOK, plugin, solver).record
    assert record.counters["subproblems"] > 0
    assert 0 < record.seconds.callback < record.seconds.solve


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_unbounded_model_is_called_unbounded(solver, tmp_path):
    source = """
        import pyomo.environ as pyo
        from micbench.modelling import dispatch
        def build(market):
            model = dispatch(market)
            model.free = pyo.Var()
            model.objective.expr += model.free
            return model
    """
    record = run(BOOK, write_plugin(tmp_path, "unbounded", source), solver).record
    assert (record.status, record.claimed_status, record.bound) == ("invalid", "unbounded", None)


def test_counters_and_the_seed_reach_the_record_and_the_report(tmp_path):
    source = """
        import numpy
        NEEDS_SOLVER = False
        def search(market, context):
            context.count(rounds=1, seed=context.seed)
            context.count(rounds=numpy.int64(2), share=0.5, nodes=4)
            context.report([])
    """
    record = micbench.solve(BOOK, formulation=write_plugin(tmp_path, "counts", source), seed=7).record
    assert (record.counters, record.nodes) == ({"rounds": 3, "seed": 7, "share": 0.5}, 4)
    assert Analysis([record]).tables["counters"].rows[0] == ["counts", 3, 7, 0.5]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_start_reaches_the_solver_and_values_set_beforehand_do_not(solver, tmp_path, monkeypatch):
    from micbench.solvers.registry import adapter

    need(solver)
    source = """
        from micbench.formulations.primal_dual import build
        def search(market, context, *, warm=False):
            model = build(market)
            model.accepted["cheap"].value = 1
            context.solve(model, start=["dear"] if warm else None)
    """
    starts, load = [], adapter(solver).load
    monkeypatch.setattr(adapter(solver), "load", lambda p, *rest: starts.append(p.start) or load(p, *rest))
    plugin = write_plugin(tmp_path, "warm", source)
    for settings in ({}, {"formulation_options": {"warm": True}}, {"start": True}):
        assert_proved(run(BOOK, plugin, solver, **settings).record, 6600)
    assert starts == [{}, {0: 0.0, 1: 1.0}, {0: 0.0, 1: 1.0}]


def test_iterative_removes_the_worst_loser_and_proves_nothing():
    record = run(BOOK, "iterative").record
    assert (record.status, record.accepted, record.bound) == ("feasible", ["dear"], None)
    for book, optimum in map(solved_random_book, range(150)):
        record = run(book, "iterative", presolve=book.periods % 2 == 0).record
        assert record.status == "feasible", book.name
        assert record.welfare <= optimum + 0.01


def test_with_start_a_run_that_is_stopped_has_the_heuristics_clearing(real_data):
    book = load_book("madani/daminst-3")
    heuristic = run(book, "iterative").record
    limit = 1 + 3 * heuristic.seconds.total
    assert (
        run(book, "indicator-split", "scip", start=True, time_limit=limit).record.welfare >= heuristic.welfare
    )


def test_start_sweeps_emphasis_and_a_parameter_file_in_a_study(tmp_path):
    settings = "# saved by SCIP\r\nlimits/time = 1e+20\r\nlp/presolving = FALSE\r\nlimits/gap = 0\r\n"
    (tmp_path / "my.set").write_text(
        settings + 'branching/scorefunc = s # sum\r\nvisual/vbcfilename = "-"\r\n', "utf-8-sig"
    )
    tables = """
        [presets.tuned]
        solver = "scip"
        emphasis = "feasibility"
        parameter_file = "my.set"
        sweep = { "heuristics/emphasis" = ["off", "fast"] }
        [variants.lazy]
        formulation = "lazy-mic"
        sweep = { strong_cuts = [true, false] }
    """
    study = write_study(tmp_path, tables, formulations=["lazy"], solvers=["tuned"], start=[False, True])
    records = micbench.run_study(study, tmp_path / "out")
    assert {record.status for record in records} == {"optimal"}
    assert len({record.run_id for record in records}) == len(Analysis(records).study.contestants) == 8
    first = records[0]
    assert (first.formulation, first.solver) == ("lazy(strong_cuts=false)", "tuned(heuristics/emphasis=fast)")
    assert first.options["solver"] == {
        "lp/presolving": False,
        "limits/gap": 0,
        "visual/vbcfilename": "-",
        "branching/scorefunc": "s",
        "emphasis": "feasibility",
        "heuristics/emphasis": "fast",
    }


def test_a_solver_from_another_package_is_listed_verified_and_runs(tmp_path):
    write_plugin(tmp_path, "scipy_solver", (ROOT / "examples/scipy_solver.py").read_text())
    (info := tmp_path / "mine-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[micbench.solvers]\nscipy = scipy_solver\n")
    env = {"PYTHONPATH": str(tmp_path)}
    assert (
        json.loads(command("list", "solvers", "--json", env=env).stdout)[-1].items()
        >= {"name": "scipy", "installed": True}.items()
    )
    study = write_study(
        tmp_path,
        instances=["cases/either-not-both"],
        formulations=["lazy-mic", "indicator-split"],
        solvers=["scipy"],
    )
    assert command("run", study, "--out", tmp_path, "--no-report", env=env).returncode == 0
    assert [(r.status, r.welfare) for r in micbench.read_records(tmp_path)] == [("optimal", 6600)] * 2
    done = command("verify-solver", "scipy", env=env)
    assert done.returncode == 0, done.stdout
