"""What a release wrote, and what was written against it, still works."""

import json
import shutil

import pytest
from support.methods import assert_proved, run
from support.studies import ROOT, command

import micbench
from micbench.instances.library import best_known_welfare
from micbench.market.rules import rules_of

FIXTURES = ROOT / "tests/fixtures"
CHECKSUMS = json.loads((FIXTURES / "released-checksums.json").read_text())
SECOND = FIXTURES / "released-plugins/second"


@pytest.mark.parametrize("plugin", sorted((FIXTURES / "released-plugins").glob("*.py")), ids=lambda p: p.stem)
def test_a_copy_of_a_released_formulation_runs_as_a_plugin(plugin):
    assert_proved(micbench.solve("cases/either-not-both", formulation=plugin, solver="scip").record, 6600)
    assert_proved(run(micbench.read_book("cases/income-met"), plugin, "scip", presolve=False).record, 6400)


@pytest.mark.parametrize("real", [False, True], ids=["shipped", "real"])
def test_each_library_book_keeps_its_checksum(real, request):
    if real:
        request.getfixturevalue("real_data")
    names = [name for name in CHECKSUMS if name.startswith(("madani", "omie")) == real]
    assert {name: micbench.read_book(name).checksum for name in names} == {n: CHECKSUMS[n] for n in names}


@pytest.mark.parametrize("plugin", sorted((FIXTURES / "released-plugins").glob("*.py")), ids=lambda p: p.stem)
def test_a_released_formulation_declines_the_rules_that_it_cannot_know(plugin):
    for name, rule in (("child-saves-parent", "linked-blocks"), ("flow-based", "flow-based")):
        record = run(micbench.read_book(f"cases/{name}"), plugin, "scip").record
        assert record.status == "unsupported" and f'RULES lack "{rule}"' in record.message


@pytest.mark.parametrize(
    "name", ["bilinear", "curve_hull", "indicator_split", "lazy_mic", "primal_dual", "spatial", "benders"]
)
def test_the_formulations_of_the_second_release_run_as_plugins(name):
    european = () if name == "benders" else ("child-saves-parent", "flow-based", "region-and-line")
    for number, case in enumerate(f"cases/{case}" for case in ("either-not-both", "congested", *european)):
        record = run(micbench.read_book(case), SECOND / f"{name}.py", "scip", presolve=number % 2 == 0).record
        assert_proved(record, best_known_welfare(case))


def test_the_heuristic_of_the_second_release_runs_as_a_plugin():
    record = run(micbench.read_book("cases/income-met"), SECOND / "iterative.py").record
    assert (record.status, record.welfare) == ("feasible", 6400)


def test_the_adapter_of_the_second_release_runs(tmp_path):
    shutil.copy(SECOND / "scipy_solver.py", tmp_path)
    (info := tmp_path / "mine-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[micbench.solvers]\nscipy = scipy_solver\n")
    how = ("--formulation", SECOND / "lazy_mic.py", "--solver", "scipy")
    done = command("solve", "cases/either-not-both", *how, env={"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 0 and "optimal" in done.stdout and "6,600.00" in done.stdout, done.stderr


@pytest.mark.parametrize("case", ["lossy-line", "ramped-line", "hour-order"])
def test_no_released_formulation_takes_on_a_rule_of_format_3(case):
    book = micbench.read_book(f"cases/{case}")
    plugins = [path for path in (FIXTURES / "released-plugins").rglob("*.py") if path.stem != "scipy_solver"]
    assert len(plugins) >= 14
    for plugin in plugins:
        record = run(book, plugin, "none" if plugin.stem == "iterative" else "scip").record
        assert record.status == "unsupported" and "RULES" in record.message, plugin


@pytest.mark.parametrize(
    ("number", "rules"),
    [
        (2, {"linked-blocks", "flow-based"}),
        (3, {"linked-blocks", "flow-based", "losses", "ramps", "long-orders"}),
    ],
)
def test_the_stored_files_of_a_later_format_open_whole(number, rules):
    folder = FIXTURES / f"format-{number}"
    first, *others = (micbench.read_book(folder / f"book.{suffix}") for suffix in ("json", "csv", "xlsx"))
    assert rules <= set(rules_of(first)) and others == [first, first]
    records = micbench.read_records(folder / "results")
    assert [(record.status, record.book_checksum) for record in records] == [("optimal", first.checksum)] * 2
    for record in records:
        verdict = micbench.check(first, folder / f"results/clearings/{record.run_id}.json")
        assert verdict.valid and verdict.welfare == pytest.approx(record.welfare)
