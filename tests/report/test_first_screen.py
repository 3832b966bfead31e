"""The report of the stored benchmark, and what `run` prints."""

import importlib.util
import json
import shutil
import subprocess

import pytest
from support.browser import find_chromium, offline_page
from support.records import timed
from support.studies import ROOT, command, write_study

import micbench
from micbench.analysis.runs import Results
from micbench.display import drawing
from micbench.report import figures
from micbench.report.contents import Analysis

STORED = ROOT / "results/report"


def test_the_stored_report_answers_on_its_first_screen_and_is_short(require):
    require(find_chromium() and importlib.util.find_spec("playwright"), "Chromium with playwright")
    with offline_page(1280, 900) as (page, problems):
        page.goto((STORED / "index.html").as_uri())
        assert page.evaluate("document.documentElement.scrollHeight") <= 4000
        for part in ("#description", ".answer", "#table-ranking", "#figure-solved svg"):
            box = page.locator(part).bounding_box()
            assert box["y"] + box["height"] <= 900, part
        page.set_viewport_size({"width": 400, "height": 700})
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") == 400
    assert problems == []


def test_every_stopped_run_shows_each_distance_that_it_has_and_no_other():
    stopped = [
        run for run in Results(micbench.read_records(ROOT / "results")).runs if run.outcome == "time_limit"
    ]
    assert any(run.record.welfare is None and run.record.bound is not None for run in stopped)
    for run in stopped:
        below, above, *_ = run.distances()
        assert (below is None, above is None) == (run.record.welfare is None, run.record.bound is None)


def test_the_table_by_book_compiles_in_a_two_column_article(require, tmp_path):
    require(shutil.which("pdflatex") and shutil.which("pdftotext"), "pdflatex with pdftotext")
    shutil.copy(STORED / "tables/by-book.tex", tmp_path)
    preamble = r"\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}"
    (tmp_path / "paper.tex").write_text(preamble + r"\begin{document}Text.\input{by-book}\end{document}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Overfull" not in done.stdout and "too large" not in done.stdout
    text = subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], cwd=tmp_path, text=True)
    assert "madani/daminst-3" in text and "selection-search" in text


def test_a_marker_means_one_contestant_in_every_figure():
    runs = [run for k in range(12) for run in timed(f"f{k}", [k + 1] * (8 if k < 6 else 3) + ["time_limit"])]
    rankings = Analysis(runs).rankings
    styles, owners = figures.contestant_styles(rankings), {}
    with drawing.house_style():
        charts = [figures.profile_chart(ranking, styles) for ranking in rankings]
        charts.append(figures.solved_chart(rankings[0], styles))
    for legend in (chart.figure.legends[0] for chart in charts):
        for line, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
            if text.get_text().startswith("f"):
                look = line.get_marker(), line.get_markerfacecolor() == "white"
                assert owners.setdefault(look, text.get_text()) == text.get_text()
    assert len(rankings) > 1
    assert len(owners) == len(set(owners.values())) >= 8


@pytest.mark.parametrize("report", ["--report", "--no-report"])
def test_run_prints_refuted_with_the_evidence_and_the_findings(tmp_path, report):
    plugin = ROOT / "tests/fixtures/mistakes/superset_cut.py"
    preset = '[presets.plain]\nsolver = "highs"\noptions.mip_heuristic_effort = 0.0'
    keys = {"instances": ["cases/active-sells-less", "cases/more-supply-helps"], "solvers": ["plain"]}
    study = write_study(
        tmp_path, preset, formulations=[str(plugin), "primal-dual"], description="Is <b> it?", **keys
    )
    done = command("run", study, "--out", tmp_path, report)
    assert done.returncode == 1
    for printed in (done.stdout, done.stderr):
        (line, *_) = (line for line in printed.splitlines() if "refuted" in line and "EUR below" in line)
        assert "superset_cut" in line
    assert "- There is no clear winner on 2 books: primal-dual / plain" in done.stdout
    if report == "--report":
        page = (tmp_path / "report/index.html").read_text("utf-8")
        assert "Is &lt;b&gt; it?" in page and "mip_heuristic_effort = 0.0" in page
        assert json.loads((tmp_path / "report/findings.json").read_text())["ranking"][0]["proved"] == 2
