"""The stored studies are sound and whole, and the manual's tables are made from them."""

import subprocess
import sys
from pathlib import Path

import pytest

from micbench.analysis.ranking import rankings
from micbench.analysis.runs import Results
from micbench.instances.frozen import frozen_sets
from micbench.instances.library import best_known_bound
from micbench.study.store import read_records
from micbench.study.study_file import read_study

ROOT = Path(__file__).parents[2]
FOLDERS = {"benchmark": ROOT / "results", "paper": ROOT / "results/paper"}


@pytest.mark.parametrize("study", FOLDERS)
def test_no_run_is_invalid_refuted_or_a_commercial_solvers(study):
    runs = Results(read_records(FOLDERS[study])).runs
    planned = {name for part in read_study(study).parts for name in part.formulations}
    assert {run.record.formulation for run in runs} == planned
    assert {run.record.backend for run in runs} == {"highs", "scip", "none"}
    assert [run.record for run in runs if run.faulty] == []


def test_the_folder_is_small_and_has_no_logs_or_clearings():
    kept = {"runs.jsonl", "about-the-study.json", "report"}
    assert {path.name for path in FOLDERS["benchmark"].iterdir()} == kept | {"paper"}
    assert {path.name for path in FOLDERS["paper"].iterdir()} == kept
    assert sum(path.stat().st_size for path in (ROOT / "results").rglob("*")) < 15e6


def test_the_benchmark_ranks_every_formulation_on_the_whole_set_and_tells_both_ends_apart():
    (first, *_) = rankings(Results(read_records(FOLDERS["benchmark"])))
    assert {book.name: book.checksum for book in first.books} == frozen_sets()["benchmark-v1"]
    formulations = set(read_study("benchmark").parts[0].formulations)
    assert {each.formulation for each in first.contestants} == formulations and len(formulations) == 9
    provers = [
        {each.formulation for each, standing in first.standings.items() if standing.scores[place].proved}
        for place, _ in enumerate(first.books)
    ]
    assert sum(each == formulations - {"iterative"} for each in provers) >= 8
    open_books = [place for place, book in enumerate(first.books) if best_known_bound(book.name)]
    assert len(open_books) >= 5 and not any(provers[place] for place in open_books)


@pytest.mark.usefixtures("real_data")
def test_the_tables_of_the_readme_and_the_manual_are_current():
    script = ROOT / "benchmarks/scripts/results_page.py"
    done = subprocess.run([sys.executable, script, "--check"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
