"""The stored reference study is sound, and the manual's tables are made from it."""

import subprocess
import sys
from pathlib import Path

from micbench.analysis.runs import Results
from micbench.study.store import read_records

ROOT = Path(__file__).parents[2]


def test_no_run_is_invalid_refuted_or_gurobis():
    runs = Results(read_records(ROOT / "results")).runs
    assert len({run.record.formulation for run in runs}) == 6
    assert {run.record.backend for run in runs} == {"highs", "scip", "none"}
    assert [run.record for run in runs if run.record.status in ("invalid", "error")] == []
    assert [run.record for run in runs if run.refutation] == []


def test_the_folder_is_small_and_has_no_logs_or_clearings():
    assert {path.name for path in (ROOT / "results").iterdir()} == {
        "runs.jsonl",
        "about-the-study.json",
        "report",
    }
    assert sum(path.stat().st_size for path in (ROOT / "results").rglob("*")) < 10e6


def test_the_tables_of_the_results_page_are_current():
    script = ROOT / "benchmarks/scripts/results_page.py"
    done = subprocess.run([sys.executable, script, "--check"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
