"""A record has the settings that were in force, whoever set them."""

import re
import tomllib

import highspy
import pyscipopt
import pytest
from packaging.requirements import Requirement
from support.methods import SOLVERS, assert_proved, bare, need, run
from support.studies import ROOT, write_study

import micbench
from micbench.errors import InputError
from micbench.instances.library import load_book
from micbench.run.spec import RunSpec
from micbench.run.steps import run_one
from micbench.solvers import highs, scip
from micbench.solvers.registry import checked_options
from micbench.study.tuning import read_parameter_file

BOOK, OPTIMUM = load_book("cases/either-not-both"), 6600
WITH_INDICATORS = {"formulation": "indicator-split", **bare("indicator-split")}


def solved(solver, folder, file="", options=None, formulation="primal-dual", **rest):
    """The record of a preset's run. Its log is folder/log."""
    need(solver)
    (folder / "file").write_text(file)
    chosen = checked_options(solver, options or {}, 1, read_parameter_file(folder / "file"))
    spec = RunSpec(
        instance="", formulation=formulation, solver=solver, solver_options=chosen, presolve=False, **rest
    )
    record = run_one(BOOK, spec, log_file=folder / "log").record
    assert_proved(record, OPTIMUM)
    return record


@pytest.fixture
def own_account(tmp_path, monkeypatch):
    """What a solver itself tells of its changed options: in its log, or in the file that it writes."""
    file = tmp_path / "log"
    for module, write in (
        (highs, lambda session: session._highs.writeOptions(str(file))),
        (scip, lambda session: session._model.writeParams(str(file), comments=False, verbose=False)),
    ):

        def solve(session, limit, write=write, original=module._Session.solve):
            outcome = original(session, limit)
            write(session)
            return outcome

        monkeypatch.setattr(module._Session, "solve", solve)

    def value_of(name):
        spelt = re.escape(name).replace(r"\.", "_")
        found = re.search(rf"(?im)^\s*(?:CPXPARAM_)?{spelt}[ =]+(\S+)$", file.read_text())
        assert found, f"{name} is not in\n{file.read_text()}"
        return found[1]

    return value_of


@pytest.mark.parametrize(
    ("solver", "by_preset", "file", "by_file", "by_safeguard"),
    [
        (
            "highs",
            "mip_heuristic_effort",
            "mip_pscost_minreliable = 3",
            "mip_pscost_minreliable",
            "mip_feasibility_tolerance",
        ),
        (
            "scip",
            "branching/scorefac",
            "presolving/maxrounds = 3",
            "presolving/maxrounds",
            "branching/relpscost/inititer",
        ),
        ("gurobi", "Heuristics", "mipfocus  3", "MIPFocus", "IntFeasTol"),
        (
            "cplex",
            "mip.strategy.backtrack",
            "CPXPARAM_Emphasis_MIP 3",
            "emphasis.mip",
            "mip.tolerances.integrality",
        ),
        ("xpress", "heursearcheffort", "CUTSTRATEGY = 3", "cutstrategy", "miprelcutoff"),
    ],
)
def test_the_record_has_what_the_solver_itself_tells(
    solver, by_preset, file, by_file, by_safeguard, tmp_path, own_account
):
    record = solved(solver, tmp_path, file, {by_preset: 0.25})
    settings = record.solver_settings
    assert (settings[by_preset], settings[by_file]) == (0.25, 3)
    for name in (by_preset, by_file, by_safeguard):
        assert float(own_account(name)) == pytest.approx(settings[name], rel=1e-9, abs=0)
    assert any(f"{by_safeguard} = " in what for what in record.safeguards)
    assert record.notes == [] and str(tmp_path) not in str(settings)


@pytest.mark.parametrize(
    ("solver", "ours"),
    [
        ("highs", {"mip_rel_gap", "mip_abs_gap", "threads", "log_file", "log_to_console"}),
        ("scip", {"limits/gap", "limits/absgap", "lp/threads", "parallel/maxnthreads"}),
        ("gurobi", {"MIPGap", "MIPGapAbs", "Threads", "LogFile", "LogToConsole"}),
        ("cplex", {"mip.tolerances.mipgap", "mip.tolerances.absmipgap", "threads", "randomseed"}),
        ("xpress", {"miprelstop", "mipabsstop", "threads", "randomseed"}),
    ],
)
def test_without_safeguards_only_the_studys_settings_differ_from_the_defaults(solver, ours, tmp_path):
    record = solved(solver, tmp_path, safeguards=False, **WITH_INDICATORS)
    assert record.solver_settings.keys() == ours
    assert record.safeguards == {}
    assert record.tolerances["integrality"] >= 1e-6


@pytest.mark.parametrize(
    ("solver", "required", "forced"),
    [
        ("scip", "misc/allowstrongdualreds", None),
        ("gurobi", "LazyConstraints", None),
        ("cplex", "preprocessing.reduce", None),
        ("xpress", "mipdualreductions", "presolve"),
    ],
)
def test_without_safeguards_lazy_cuts_keep_what_the_manual_requires(solver, required, forced, tmp_path):
    settings = solved(solver, tmp_path, formulation="lazy-mic", safeguards=False).solver_settings
    assert required in settings and forced not in settings


@pytest.mark.parametrize(
    ("solver", "file", "option"),
    [
        ("cplex", "CPXPARAM_Preprocessing_RepeatPresolve -1", "preprocessing.repeatpresolve"),
        ("cplex", "CPX_PARAM_REPEATPRESOLVE -1", "preprocessing.repeatpresolve"),
        ("scip", "branching/relpscost/inititer = 0", "branching/relpscost/inititer"),
        ("xpress", "MIPRELCUTOFF = 0.0001", "miprelcutoff"),
        ("gurobi", "IntFeasTol 1e-5", "IntFeasTol"),
        ("highs", "mip_feasibility_tolerance = 1e-06", "mip_feasibility_tolerance"),
    ],
)
def test_a_file_that_sets_the_solvers_default_lifts_a_safeguard(solver, file, option, tmp_path):
    assert option in solved(solver, tmp_path, **WITH_INDICATORS).solver_settings
    record = solved(solver, tmp_path, file, **WITH_INDICATORS)
    assert option not in record.solver_settings and option not in str(record.safeguards)


def test_an_option_that_is_overruled_is_recorded_as_in_force_with_a_note(tmp_path):
    record = solved("xpress", tmp_path, options={"PRESOLVE": 1}, formulation="lazy-mic")
    assert record.solver_settings["presolve"] == 0
    assert record.notes[0].startswith("The preset asks for presolve = 1, and presolve = 0 is in force.")


@pytest.mark.parametrize(
    ("solver", "gap", "tolerance"),
    [
        ("highs", "mip_rel_gap", "primal_feasibility_tolerance"),
        ("scip", "limits/gap", "numerics/feastol"),
        ("gurobi", "mipgap", "feasibilitytol"),
        ("cplex", "CPX_PARAM_EPGAP", "CPXPARAM_Simplex_Tolerances_Feasibility"),
        ("xpress", "MIPRELSTOP", "FEASTOL"),
    ],
)
def test_a_presets_gap_and_tolerance_are_recorded(solver, gap, tolerance):
    book = load_book("iberian-like/short-2")
    record = run(book, "lazy-mic", solver, solver_options={gap: 0.05, tolerance: 1e-3}).record
    assert (record.gap_target, record.study_gap, record.tolerances["feasibility"]) == (0.05, 1e-6, 1e-3)
    assert (record.status == "optimal") == (record.gap <= 1e-6)
    assert any("The preset's gap of 0.05 is in force" in note for note in record.notes)


@pytest.mark.parametrize("solver", SOLVERS)
def test_without_a_preset_the_gap_and_tolerances_are_the_studys(solver, tmp_path):
    record = solved(solver, tmp_path, gap=1e-5)
    assert (record.gap_target, record.study_gap) == (1e-5, None)
    assert (record.tolerances["feasibility"], record.tolerances["integrality"]) == (1e-7, 1e-7)


def test_a_study_takes_the_files_that_solvers_write_and_the_switch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own_highs, own_scip = highspy.Highs(), pyscipopt.Model()
    own_highs.setOptionValue("mip_heuristic_effort", 0.25)
    own_highs.writeOptions("highs.set")
    own_scip.setParam("branching/scorefac", 0.25)
    own_scip.writeParams("scip.set", onlychanged=False)
    assert "log_file = \n" in (tmp_path / "highs.set").read_text()
    presets = """
        [presets]
        own-highs = { solver = "highs", parameter_file = "highs.set" }
        own-scip = { solver = "scip", parameter_file = "scip.set" }
        mine = { solver = "scip", safeguards = %s }
        """
    solvers = ["own-highs", "own-scip", "mine"]
    study = write_study(tmp_path, presets % "false", solvers=solvers, presolve=False)
    records = {record.solver: record for record in micbench.run_study(study, "out")}
    assert [(each.status, each.notes, each.gap_target) for each in records.values()] == [
        ("optimal", [], 1e-6)
    ] * 3
    assert records["own-highs"].solver_settings["mip_heuristic_effort"] == 0.25
    assert records["own-scip"].solver_settings["branching/scorefac"] == 0.25
    assert records["own-scip"].safeguards == records["mine"].safeguards == {}
    assert not (tmp_path / "=").exists()

    (again,) = micbench.run_study(
        write_study(tmp_path, presets % "true", solvers=["mine"], presolve=False), "out"
    )
    assert again.safeguards and again.run_id != records["mine"].run_id
    with pytest.raises(InputError, match=r"presets\.mine\.safeguards: must be true or false"):
        micbench.run_study(write_study(tmp_path, presets % '"no"', solvers=["mine"]), "out")


def test_cplex_reads_its_older_files(tmp_path):
    file = "CPLEX Parameter File Version 12.4.0.0\nCPX_PARAM_MIPEMPHASIS   2\nCPX_PARAM_EPINT  1.0e-09\n"
    settings = solved("cplex", tmp_path, file).solver_settings
    assert (settings["emphasis.mip"], settings["mip.tolerances.integrality"]) == (2, 1e-9)
    with pytest.raises(InputError, match="set the study's key `time_limit`"):
        solved("cplex", tmp_path, "CPX_PARAM_TILIM 5")
    with pytest.raises(InputError, match="cplex has no option 'CPX_PARAM_NONESUCH'"):
        solved("cplex", tmp_path, "CPX_PARAM_NONESUCH 5")


@pytest.mark.parametrize("line", ["lonely", "= 3", "a = = 3", "a = 1 2", 'a = "open'])
def test_a_line_that_is_no_setting_is_refused_by_its_number(line, tmp_path):
    (tmp_path / "file").write_text(f"empty =   # as HiGHS writes it\n{line}\n")
    with pytest.raises(InputError, match="file: line 2: write NAME = VALUE"):
        read_parameter_file(tmp_path / "file")


@pytest.fixture
def gurobi_environments(monkeypatch):
    """The class that stands in for Gurobi's. It lists its instances, and can fail to start."""
    need("gurobi")
    import gurobipy

    from micbench.solvers import gurobi

    class Watched(gurobipy.Env):
        made, disposed, error = [], [], None

        def start(self):
            self.made.append(id(self))
            if self.error:
                raise gurobipy.GurobiError(getattr(gurobipy.GRB.Error, self.error), "no answer")
            return super().start()

        def dispose(self):
            self.disposed.append(id(self))
            super().dispose()

    gurobi.release()
    monkeypatch.setattr(gurobipy, "Env", Watched)
    return Watched


@pytest.mark.parametrize("error", [None, "NETWORK", "JOB_REJECTED", "CLOUD", "CSWORKER"])
def test_gurobis_environment_is_disposed_of_and_a_servers_refusal_is_unavailable(error, gurobi_environments):
    gurobi_environments.error = error
    record = run(BOOK, "lazy-mic", "gurobi").record
    assert record.status == ("unavailable" if error else "optimal")
    assert gurobi_environments.made and set(gurobi_environments.made) <= set(gurobi_environments.disposed)


def test_the_extra_cplex_leaves_a_full_cplex_22_1_in_place():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert all("22.1.0.0" in Requirement(each).specifier for each in extras["cplex"])
