"""A method that drives a solver or a program itself gets a true record."""

import pytest
from support.methods import need
from support.studies import write_plugin, write_study

import micbench
from micbench.run.isolation import _too_many_cores
from micbench.run.record import RunRecord, Seconds
from micbench.solvers.registry import solver_version

ON_GUROBI = """
import gurobipy
def search(market, context):
    model = gurobipy.Model()
    model.setObjective(-model.addVar(vtype="B"))
    model.optimize()
    context.report(["plant"], 6400)
"""
ALONE = "def search(market, context): context.report(['plant'], 6400)"


def test_it_runs_once_on_its_own_solver_and_with_the_threads_of_the_run(tmp_path):
    need("gurobi")
    write_plugin(tmp_path, "mine", 'SOLVER = "gurobi"' + ON_GUROBI)
    study = write_study(tmp_path, formulations=["mine.py"], solvers=[])
    (record,) = micbench.run_study(study, tmp_path / "out")
    assert (record.status, record.solver, record.backend, record.notes) == ("optimal", "gurobi", "gurobi", [])
    assert record.versions["gurobi"] == solver_version("gurobi")
    assert "using up to 1 threads" in (tmp_path / f"out/logs/{record.run_id}.log").read_text()


@pytest.mark.parametrize(("line", "solver"), [("NEEDS_SOLVER = False", "none"), ("", "gurobi")])
def test_a_solver_that_it_does_not_name_is_noticed(tmp_path, line, solver):
    need("gurobi")
    plugin = write_plugin(tmp_path, "mine", line + ON_GUROBI)
    record = micbench.solve("cases/income-met", formulation=plugin).record
    assert (record.status, record.solver, record.backend) == ("optimal", solver, "gurobi")
    assert record.versions["gurobi"] == solver_version("gurobi") and 'SOLVER = "gurobi"' in record.notes[-1]


def test_an_unused_solver_gets_no_credit(tmp_path):
    record = micbench.solve("cases/income-met", formulation=write_plugin(tmp_path, "mine", ALONE)).record
    assert (record.solver, record.backend) == ("none", "none")
    assert record.notes == ["The method never used highs, the run's solver."]


def test_a_change_to_its_files_changes_the_run_id(tmp_path):
    (tmp_path / "build").mkdir()
    (tmp_path / "code").mkdir()
    write_plugin(tmp_path / "code", "mine", f"NEEDS_SOLVER = False\nFILES = ['../build']\n{ALONE}")
    ids = []
    for content in (b"one", b"one", b"two"):
        (tmp_path / "build/program").write_bytes(content)
        ids.append(micbench.solve("cases/income-met", formulation=tmp_path / "code/mine.py").record.run_id)
    assert ids[0] == ids[1] != ids[2]


def test_more_cores_than_threads_are_noted():
    def notes(threads):
        names = dict.fromkeys(["instance", "formulation", "solver"], "")
        record = RunRecord(
            **names, status="optimal", seconds=Seconds(total=10), cpu_seconds=38, threads=threads
        )
        return list(_too_many_cores(record))

    assert (notes(1), notes(4)) == (["The run kept 3.8 cores busy, though `threads` is 1."], [])
