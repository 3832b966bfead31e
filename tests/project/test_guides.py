"""The guides, followed word for word."""

import importlib.util
import shutil
import subprocess

from support.pages import ROOT, blocks, follow
from support.studies import make_python

import micbench


def test_comparing_a_formulation(tmp_path):
    follow("docs/guides/compare-a-formulation.md", tmp_path)
    written = (tmp_path / "incremental.py").read_text()
    assert written == (ROOT / "examples/incremental.py").read_text()
    assert len(written.splitlines()) < 50
    assert micbench.read_book(tmp_path / "careless-fails.json").complex[0].fixed_term > 0
    assert "Ours" in (tmp_path / "paper/tables/by-book.tex").read_text()
    assert (tmp_path / "paper/figures/profile.pdf").exists()


def test_entering_a_program(require, tmp_path):
    require(shutil.which("cc"), "a C compiler")
    shutil.copytree(ROOT / "examples/program", tmp_path, dirs_exist_ok=True)
    follow("docs/guides/enter-a-program.md", tmp_path)
    assert blocks("docs/guides/enter-a-program.md", "toml")[0] == (tmp_path / "merit_order.toml").read_text()


def test_choosing_a_solver(tmp_path):
    make_python(tmp_path / "older")
    follow("docs/guides/choose-a-solver.md", tmp_path)
    assert "Which solver to take" in (tmp_path / "micbench-results/solvers/report/index.html").read_text()


def test_watching_for_regressions(require, tmp_path):
    require(importlib.util.find_spec("asv"), "asv")
    shutil.copytree(ROOT / "benchmarks", tmp_path / "benchmarks")
    shutil.copy(ROOT / "asv.conf.json", tmp_path)
    for arguments in ("init", "config user.name reader", "config user.email reader", "add .", "commit -m a"):
        subprocess.run(["git", *arguments.split()], cwd=tmp_path, check=True, capture_output=True)
    follow("docs/guides/watch-for-regressions.md", tmp_path, HOME=str(tmp_path))
    assert (tmp_path / ".asv/html/index.html").exists()


def test_clearing_a_real_day(real_data, tmp_path):
    # If a file is missing, `fetch` must fail, and not reach for the internet.
    follow("docs/guides/clear-a-real-day.md", tmp_path, MICBENCH_MIRROR="http://127.0.0.1:9/")
    assert (tmp_path / "day.xlsx").exists()
    assert (tmp_path / "day.pdf").exists()
