"""The stored studies are sound and whole, and the manual's tables are made from them."""

import subprocess
import sys
from pathlib import Path

import pytest

from micbench.analysis.runs import Results
from micbench.study.store import read_records
from micbench.study.study_file import read_study

ROOT = Path(__file__).parents[2]
FOLDERS = {"reference": ROOT / "results", "paper": ROOT / "results/paper"}


@pytest.mark.parametrize("study", FOLDERS)
def test_no_run_is_invalid_refuted_or_a_commercial_solvers(study):
    runs = Results(read_records(FOLDERS[study])).runs
    planned = {name for part in read_study(study).parts for name in part.formulations}
    assert {run.record.formulation for run in runs} == planned
    assert {run.record.backend for run in runs} == {"highs", "scip", "none"}
    assert [run.record for run in runs if run.faulty] == []


def test_the_folder_is_small_and_has_no_logs_or_clearings():
    kept = {"runs.jsonl", "about-the-study.json", "report"}
    assert {path.name for path in FOLDERS["reference"].iterdir()} == kept | {"paper"}
    assert {path.name for path in FOLDERS["paper"].iterdir()} == kept
    assert sum(path.stat().st_size for path in (ROOT / "results").rglob("*")) < 15e6


def test_the_tables_of_the_results_page_are_current():
    script = ROOT / "benchmarks/scripts/results_page.py"
    done = subprocess.run([sys.executable, script, "--check"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
