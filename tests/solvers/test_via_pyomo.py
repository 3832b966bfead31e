"""Solvers that Pyomo drives, with CBC and GLPK, and adapters that are named by their path."""

import os
import shutil

import psutil
import pytest
from support.methods import (
    PYOMO_SOLVERS,
    assert_proved,
    is_unsupported,
    need,
    run,
    solved_random_book,
    solved_stored_book,
)
from support.studies import ROOT, stored, write_study

import micbench
from micbench.errors import InputError
from micbench.instances.library import best_known_welfare, instance_names, load_book
from micbench.instances.random_books import european_book, random_book
from micbench.solvers import Row
from micbench.solvers.registry import checked_options
from micbench.verify.adapters import CHECKS, knapsack, solve

HARD = "europe-like/lumpy-region-2"
each_solver = pytest.mark.parametrize("solver", PYOMO_SOLVERS)
each_formulation = pytest.mark.parametrize("formulation", ["primal-dual", "lazy-mic"])


@each_solver
@pytest.mark.parametrize("check", CHECKS)
def test_it_passes_the_checks_of_every_adapter(check, solver):
    need(solver)
    CHECKS[check](solver)


@each_solver
@each_formulation
def test_the_cases_and_random_books_agree_with_enumeration(formulation, solver):
    books = [
        (load_book(name), best_known_welfare(name)) for name in instance_names() if name.startswith("cases/")
    ]
    books += [solved_random_book(seed, make) for make in (random_book, european_book) for seed in (0, 1, 3)]
    for number, (book, optimum) in enumerate(books):
        record = run(book, formulation, solver, presolve=number % 3 == 0, seed=number % 2).record
        if record.status == "unsupported":
            assert book.has_linear_orders or is_unsupported(formulation, solver), book.name
        else:
            assert_proved(record, optimum)


def test_what_glpks_fixed_tolerance_lets_through_is_not_called_optimal():
    book, optimum = solved_stored_book("random-2")
    record = run(book, "primal-dual", "pyomo:glpk", presolve=False).record
    assert record.status == "invalid" and record.claimed_welfare > optimum + 1


@each_solver
@each_formulation
def test_it_stops_at_the_time_limit_and_leaves_no_process(formulation, solver, monkeypatch):
    need(solver)
    monkeypatch.setenv("MARK_OF_THE_TEST", mark := f"{os.getpid()} {formulation} {solver}")
    record = micbench.solve(HARD, formulation=formulation, solver=solver, time_limit=2, presolve=False).record
    assert record.status == "time_limit" and record.size is not None
    assert record.bound is None or record.bound >= best_known_welfare(HARD) - 0.01
    assert not [
        process
        for process in psutil.process_iter(["name", "environ"])
        if process.info["name"].startswith(("cbc", "glpsol"))
        and (process.info["environ"] or {}).get("MARK_OF_THE_TEST") == mark
    ]


@pytest.mark.parametrize(
    ("solver", "good", "bad"),
    [("pyomo:cbc", {"cuts": "off"}, {"nonesuch": 1}), ("pyomo:glpk", {"pcost": ""}, {"nonesuch": 1})],
)
def test_the_solver_itself_checks_an_option(solver, good, bad):
    need(solver)
    assert checked_options(solver, good) == good
    assert solve(knapsack(), solver, options=good).nodes != solve(knapsack(), solver).nodes
    with pytest.raises(InputError, match=f"{solver} refuses the value 1 for its option 'nonesuch'"):
        checked_options(solver, bad)


def test_a_model_that_cbc_calls_infeasible_after_its_time_ran_out_is_not_taken_for_it():
    need("pyomo:cbc")
    program = knapsack()
    program.rows.append(Row([0, 1], [1.0, 1.0], lower=3.0))
    assert solve(program, "pyomo:cbc").ending == "infeasible"
    assert solve(program, "pyomo:cbc", time_limit=1e-4).ending == "time_limit"


def test_cbcs_record_has_what_its_log_confirms():
    options = {"RATIOGAP": 0.05, "cuts": "off"}
    record = run(
        load_book("cases/either-not-both"), "primal-dual", "pyomo:cbc", solver_options=options
    ).record
    assert {"ratioGap": 0.05, "cutsOnOff": "off"}.items() <= record.solver_settings.items()
    assert (record.gap_target, record.tolerances["integrality"]) == (0.05, 1e-7)


def test_glpks_record_says_what_it_could_not_set_or_read():
    record = run(load_book("cases/either-not-both"), "primal-dual", "pyomo:glpk", seed=1).record
    assert record.notes == [
        "pyomo:glpk did not get the study's seed: micbench knows no such option.",
        "pyomo:glpk does not read its options back: the record has those that it was given.",
    ]
    assert list(record.tolerances) == ["income"]


def test_a_study_names_them_and_an_adapters_file_counts_wherever_it_lies(tmp_path):
    need("pyomo:glpk")
    (first := tmp_path / "first").mkdir()
    shutil.copy(ROOT / "examples/scipy_solver.py", first)
    write_study(first, solvers=["pyomo:glpk", "pyomo:nonesuch", "scipy_solver.py"])
    micbench.run_study(first / "study.toml", out=tmp_path / "out")
    records = {record["solver"]: record for record in stored(tmp_path / "out")}
    assert {name: record["status"] for name, record in records.items()} == {
        "pyomo:glpk": "optimal",
        "pyomo:nonesuch": "unavailable",
        "scipy_solver": "optimal",
    }
    assert str(tmp_path) not in (tmp_path / "out/runs.jsonl").read_text()
    del records["pyomo:nonesuch"]
    assert all(name in record["versions"] for name, record in records.items())

    moved = first.rename(tmp_path / "moved")
    study = write_study(moved, solvers=["scipy_solver.py"])
    micbench.run_study(study, out=tmp_path / "out")
    assert not (tmp_path / "out/superseded.jsonl").exists()
    with (moved / "scipy_solver.py").open("a") as adapter:
        adapter.write("# edited\n")
    micbench.run_study(study, out=tmp_path / "out")
    assert (tmp_path / "out/superseded.jsonl").exists()


@pytest.mark.parametrize(
    ("solvers", "files", "cause"),
    [
        (["cbc"], {}, "unknown solver 'cbc'; did you mean 'pyomo:cbc'?"),
        (["HIGHS"], {}, "unknown solver 'HIGHS'; did you mean 'highs'?"),
        (["mine.py"], {}, "mine.py: no such adapter file"),
        (["mine.py"], {"mine.py": "FEATURES = set()"}, "a solver adapter needs version and load"),
        (["mine.py"], {"mine.py": "\ndef"}, "mine.py: line 2: invalid syntax"),
        (["highs.py"], {"highs.py": ""}, "its records would pass for those of highs"),
    ],
)
def test_a_bad_solver_is_refused_before_any_run(solvers, files, cause, tmp_path):
    for name, source in files.items():
        (tmp_path / name).write_text(source)
    with pytest.raises(InputError) as error:
        micbench.run_study(write_study(tmp_path, solvers=solvers), out=tmp_path / "out")
    assert cause in str(error.value)
