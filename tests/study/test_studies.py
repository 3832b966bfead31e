import json
import os
import platform
import shutil

import msgspec
import pytest
from support.studies import ROOT, command, stored, write_plugin, write_study

import micbench
from micbench.run.isolation import run_id
from micbench.run.plugins import FormulationFacts
from micbench.run.spec import RunSpec
from micbench.study.store import clearing_of, log_of

FORMAT_1 = ROOT / "tests/fixtures/format-1"
METHOD = """
    from helper import SELECTION
    NEEDS_SOLVER = False
    def search(market, context, *, effort=1):
        context.report(selection=SELECTION)
"""


def new_runs(study, out, **keywords):
    made = []
    micbench.run_study(study, out, on_record=made.append, **keywords)
    return made


def test_a_run_is_repeated_only_when_its_content_changes(tmp_path):
    home, out = tmp_path / "home", tmp_path / "out"
    home.mkdir()
    write_plugin(home, "mine", METHOD)
    write_plugin(home, "helper", "SELECTION = []")
    micbench.write_book(micbench.read_book("cases/income-met"), home / "book.json")

    def repeated(effort=1, **keywords):
        tables = f'[variants.tuned]\nformulation = "mine.py"\noptions.effort = {effort}'
        study = write_study(
            home, tables, instances=["cases/scalable", "book.json"], formulations=["mine.py", "tuned"]
        )
        made = new_runs(study, out, **keywords)
        assert len(stored(out)) == len(micbench.read_records(out)) == 4
        return sorted((record.instance, record.formulation) for record in made)

    everything = repeated()
    assert len(everything) == 4
    home = home.rename(tmp_path / "moved")
    (home / "book.json").write_text(json.dumps(json.loads((home / "book.json").read_text()), indent=7))
    assert repeated() == []
    assert repeated(effort=2) == [("book.json", "tuned"), ("cases/scalable", "tuned")]
    assert repeated(time_limit=7) == everything
    assert {record["time_limit"] for record in stored(out)} == {7}
    assert repeated() == []
    assert {record["time_limit"] for record in stored(out)} == {60}
    micbench.write_book(micbench.read_book("cases/income-short"), home / "book.json")
    assert repeated() == [("book.json", "mine"), ("book.json", "tuned")]
    write_plugin(home, "helper", "SELECTION = ()")
    assert repeated() == everything


def test_a_run_id_keeps_its_format_1_value_and_follows_the_solvers_version():
    spec = RunSpec(instance="a", formulation="f", solver="highs", time_limit=60)
    facts = FormulationFacts(name="f", checksum="code")
    assert run_id(spec, "book", facts, "1.0") == "d4cf4edcf598036f9af7"
    assert run_id(spec, "book", facts, "1.1") != "d4cf4edcf598036f9af7"


def test_the_format_1_study_runs_and_its_stored_results_still_read(tmp_path):
    old = sorted(micbench.read_records(FORMAT_1 / "results"), key=lambda r: (r.instance, r.solver))
    assert [(r.instance, r.formulation, r.solver, r.seed, r.status, r.welfare) for r in old] == [
        ("cases/either-not-both", "split-big-m", "scip", 1, "optimal", 6600),
        ("cases/income-met", "primal-dual", "highs", 0, "optimal", 6400),
        ("cases/income-met", "primal-dual", "highs-plain", 0, "optimal", 6400),
        ("cases/load-gradient", "split-big-m", "scip", 1, "unsupported", None),
    ]
    assert micbench.check(old[0].instance, clearing_of(FORMAT_1 / "results", old[0])).welfare == 6600

    out = shutil.copytree(FORMAT_1 / "results", tmp_path / "out")
    new = micbench.run_study(FORMAT_1 / "study.toml", out, jobs=2)
    same = (
        "instance",
        "formulation",
        "solver",
        "backend",
        "status",
        "options",
        "time_limit",
        "book_checksum",
    )
    assert (new[3].status, new[3].welfare) == ("optimal", 15300)  # the model now knows load gradients
    old[3] = msgspec.structs.replace(old[3], status="optimal")
    assert [[getattr(r, key) for key in same] for r in new] == [
        [getattr(r, key) for key in same] for r in old
    ]
    assert len(stored(out)) == 4
    assert new[0].relaxation_bound >= 6600
    assert new[1].relaxation_bound is None
    assert "SCIP Status" in log_of(out, new[0]).read_text()
    assert "HiGHS" in log_of(out, new[1]).read_text()
    assert all(r.peak_memory_mb > 20 and r.cpu_seconds is not None and r.machine["cores"] for r in new)
    text = msgspec.json.encode(new).decode()
    assert f'"{platform.node()}"' not in text
    assert str(ROOT) not in text


def test_parts_share_their_runs_and_the_order_is_shuffled_but_repeats(tmp_path):
    tables = "[[part]]\n[[part]]\nseeds = [2, 3]\nrelaxation = true\n[[part]]\nseeds = [0]\ntime_limit = 5"
    study = write_study(tmp_path, tables, seeds=[0, 1, 2])
    orders = [[(r.seed, r.time_limit) for r in new_runs(study, tmp_path / out)] for out in "ab"]
    assert sorted(orders[0]) == [(0, 5), (0, 60), (1, 60), (2, 60), (3, 60)]
    assert orders[0] == orders[1]
    assert [seed for seed, _ in orders[0]] != [0, 0, 1, 2, 3]
    records = micbench.read_records(tmp_path / "a")
    assert len(records) == 5
    assert sorted(r.seed for r in records if r.relaxation_bound is not None) == [2, 3]


@pytest.mark.parametrize(
    ("keys", "tables", "words"),
    [
        ({"solvers": ["hihgs"]}, "", "solvers: unknown solver 'hihgs'; did you mean 'highs'"),
        ({"solvers": ["none"]}, "", "primal-dual needs a solver"),
        ({"formulations": ["primal_dual"]}, "", "did you mean 'primal-dual'"),
        ({"formulations": ["absent.py"]}, "", "absent.py: no such formulation file"),
        ({"formulations": ["broken.py"]}, "", "broken.py: line 1"),
        ({"instances": ["cases/income-mat"]}, "", "instances: cases/income-mat: no such"),
        (
            {},
            '[presets.p]\nsolver = "highs"\noptions.mip_heuristic_efort = 0.1',
            "presets.p: .*'mip_heuristic_effort'",
        ),
        ({}, '[presets.p]\nsolver = "highs"\noptions.threads = 2', "presets.p: .*the study's key `threads`"),
        ({"instances": ["a"]}, '[books]\na = "cases/*"', "books.a: a name stands for one book"),
        ({}, '[books]\n"cases/income-met" = "cases/sloped"', "the name of a book in the library"),
        ({}, '[presets.scip]\nsolver = "highs"', "presets.scip: that is a solver's name"),
        (
            {},
            '[variants.v]\nformulation = "indicator-split"\noptions.indicator = true',
            "variants.v: .*'indicators'",
        ),
    ],
)
def test_a_mistake_stops_the_study_before_anything_runs(tmp_path, keys, tables, words):
    write_plugin(tmp_path, "broken", "def build(market:")
    with pytest.raises(micbench.InputError, match=rf"study\.toml: .*{words}"):
        micbench.run_study(write_study(tmp_path, tables, **keys), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_missing_solver_is_unavailable_until_it_is_installed(tmp_path):
    write_plugin(tmp_path, "pyscipopt", "raise ImportError('not here')")
    arguments = (
        "run",
        write_study(tmp_path, solvers=["scip", "highs"]),
        "--out",
        tmp_path / "out",
        "--no-report",
    )
    done = command(*arguments, env={"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 0
    assert "unavailable: scip: scip is not installed" in done.stdout
    assert {r["solver"]: r["status"] for r in stored(tmp_path / "out")} == {
        "scip": "unavailable",
        "highs": "optimal",
    }

    assert "2 runs, 1 done before, 1 to do" in command(*arguments).stdout
    assert [record["status"] for record in stored(tmp_path / "out")] == ["optimal", "optimal"]


def test_a_licence_that_is_too_small_is_unavailable_and_the_study_goes_on(tmp_path):
    if "gurobi" not in micbench.list_solvers() and not os.environ.get("MICBENCH_REQUIRE_ALL"):
        pytest.skip("gurobipy is not installed")
    source = """
        import pyomo.environ as pyo
        from micbench.formulations import primal_dual
        def build(market):
            model = primal_dual.build(market)
            model.ballast = pyo.Var(range(2500), bounds=(0, 1))
            model.weight = pyo.Constraint(expr=sum(model.ballast.values()) >= 1)
            return model
    """
    write_plugin(tmp_path, "large", source)
    study = write_study(tmp_path, formulations=["large.py", "primal-dual"], solvers=["gurobi", "highs"])
    records = micbench.run_study(study, tmp_path / "out")
    if records[0].status == "optimal":
        pytest.skip("this Gurobi licence has no size limit")
    assert [record.status for record in records] == ["unavailable", "optimal", "optimal", "optimal"]
    assert "licen" in records[0].message


def test_a_dry_run_shows_the_worst_case_warns_of_crowding_and_writes_nothing(tmp_path):
    study = write_study(tmp_path, seeds=list(range(5)), threads=(threads := os.cpu_count()))
    done = command("run", study, "--dry-run", "--jobs", 2, "--time-limit", 600, cwd=tmp_path)
    assert done.returncode == 0
    assert "5 runs, 0 done before, 5 to do" in done.stdout
    assert "2 at a time: 30 min if every run reaches its limit" in done.stdout
    assert f"2 jobs × {threads} threads exceed" in done.stderr
    assert list(tmp_path.iterdir()) == [study]


def test_run_ends_with_a_table_and_a_report_and_retries_errors_on_request(tmp_path):
    source = f"""
        from micbench.formulations import primal_dual
        def build(market):
            open({str(tmp_path / "licence")!r}).close()
            return primal_dual.build(market)
    """
    write_plugin(tmp_path, "[red]moody", source)
    study = write_study(tmp_path, formulations=["[red]moody.py"])
    assert command("run", study, "--no-report", cwd=tmp_path).returncode == 1
    (tmp_path / "licence").touch()
    assert command("run", study, "--no-report", cwd=tmp_path).returncode == 1

    done = command("run", study, "--retry", cwd=tmp_path)
    assert done.returncode == 0
    assert "[1/1] cases/income-met, [red]moody, highs: optimal" in done.stderr
    (row,) = (line.split() for line in done.stdout.splitlines() if line.startswith("cases/"))
    assert row[:4] + row[5:] == [
        "cases/income-met",
        "[red]moody",
        "highs",
        "optimal",
        "6,400.00",
        "0",
        "0.00",
    ]
    assert len(stored(tmp_path / "micbench-results/study")) == 1
    assert (tmp_path / "micbench-results/study/report/index.html").is_file()
