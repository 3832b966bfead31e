"""The asv suite, run by asv itself: a wrong answer fails, and what is missing is skipped."""

import importlib.util
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import micbench
from micbench.run.formulation import load_formulation

ROOT = Path(__file__).parents[2]
LIAR = '''
"""Rejects everything, and calls that optimal."""

def search(market, context):
    context.report([], context.settle([]))
'''


@pytest.fixture
def asv(require, tmp_path):
    """Runs asv on a copy of the suite, in interpreters without os.fork."""
    require(importlib.util.find_spec("asv"), "asv")
    shutil.copy(ROOT / "asv.conf.json", tmp_path)
    shutil.copytree(ROOT / "benchmarks", tmp_path / "benchmarks")
    (tmp_path / "liar.py").write_text(LIAR)
    without_fork = str(ROOT / "tests/support/without_fork")
    environment = os.environ | {
        "HOME": str(tmp_path),
        "PYTHONPATH": without_fork,
        "ASV_PYTHONPATH": without_fork,
        "MICBENCH_DATA": str(tmp_path / "nothing fetched"),
        "MICBENCH_ASV_FORMULATIONS": f"primal-dual,{tmp_path / 'liar.py'}",
        "MICBENCH_ASV_SOLVERS": "highs",
        "MICBENCH_ASV_BOOKS": "cases/income-met,madani/daminst-1",
        "MICBENCH_ASV_TIME_LIMIT": "60",
        "MICBENCH_ASV_REPEAT": "2",
    }

    def run(*arguments):
        command = [sys.executable, "-m", "asv", *arguments]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    run("machine", "--yes")
    return run


def test_a_wrong_answer_fails_and_a_missing_book_is_skipped(asv, tmp_path):
    done = asv("run", "--python=same", "--quick", "--show-stderr", "--bench", "track_gap")
    assert done.returncode == 2, done.stdout + done.stderr
    assert "cases/income-met: refuted: its bound is 2,400.00 EUR below" in done.stdout
    outcomes = dict(re.findall(r"For parameters: (.*)\n\s*(asv: skipped|Traceback)", done.stdout))
    assert outcomes["'primal-dual / highs', 'madani/daminst-1'"] == "asv: skipped"
    (failed,) = (case for case, outcome in outcomes.items() if outcome == "Traceback")
    assert "liar.py" in failed and failed.endswith("'cases/income-met'")
    assert re.search(r"primal-dual / highs .* 0\.0001\S* ", done.stdout), done.stdout


def test_an_install_that_is_not_the_clones_code_is_refused(asv, tmp_path):
    (tmp_path / "formulations").mkdir()
    shutil.copy(ROOT / "formulations/iterative.py", tmp_path / "formulations")
    assert asv("check", "--python=same").returncode == 0
    with (tmp_path / "formulations/iterative.py").open("a") as file:
        file.write("# A change that the install lacks.\n")
    done = asv("run", "--python=same", "--quick", "--bench", "track_gap")
    assert done.returncode and "pip install -e ." in done.stdout and "iterative.py" in done.stdout


def test_the_cases_are_the_built_in_formulations_each_with_a_solver_only_if_it_needs_one():
    found = runpy.run_path(ROOT / "benchmarks/settings.py")["contestants"]()
    needs = {name: load_formulation(name).needs_solver for name in micbench.list_formulations()}
    solvers = {True: (" / highs", " / scip"), False: ("",)}
    assert sorted(found) == sorted(name + solver for name in needs for solver in solvers[needs[name]])
