"""True records from which a reader could draw a false conclusion, and what the report says of them."""

import importlib.util
import json
import re
import shutil
import subprocess
from itertools import product

import pytest
from pytest import approx
from support.browser import find_chromium, offline_page
from support.records import record, timed, write_records
from support.studies import ROOT, command, write_study

import micbench
from micbench.display import drawing
from micbench.display.latex import PAGE_CHARACTERS, latex_table
from micbench.report import figures
from micbench.report.contents import Analysis
from micbench.report.write import analyse, write_report

TIMES = [1, 2, 3, 4, 5, 6, 7, 8]
FIRST, SECOND = "separating/maxroundsroot", "constraints/components/maxprerounds"


@pytest.fixture(scope="module")
def reference():
    return micbench.read_records(ROOT / "results")


def test_the_first_screen_names_every_contestant_that_the_ranking_leaves_out(reference):
    analysis = Analysis(reference)
    ranked = analysis.rankings[0].contestants
    absent = [str(contestant) for contestant in analysis.study.contestants if contestant not in ranked]
    assert absent and sorted(re.split(", | and ", analysis.caveats[0].partition(": ")[2][:-1])) == sorted(
        absent
    )
    with drawing.house_style():
        styles = figures.contestant_styles(analysis.rankings)
        (legend,) = figures.solved_chart(analysis.rankings[0], styles).figure.legends
    drawn = {text.get_text().partition(" ")[0] for text in legend.get_texts()}
    (not_drawn,) = {contestant.formulation for contestant in analysis.study.contestants} - drawn
    assert not_drawn in legend.get_title().get_text()
    assert not any("EUR" in text.get_text() for text in legend.get_texts())


def test_no_table_has_a_row_of_dashes_and_none_only_repeats_the_names(reference):
    for table in Analysis(reference).tables.values():
        if len(table.keys) < len(table.columns):
            assert all(set(row[len(table.keys) :]) - {"–", ""} for row in table.shown()), table.name
    assert "options" not in Analysis([*timed("a", TIMES), *timed("b", TIMES, presolve=False)]).tables


def test_a_heuristic_shows_the_time_that_it_took_and_ranks_as_if_it_took_the_limit():
    runs = [record("quick", f"set/{book}", 0.06, "feasible") for book in range(1, 9)]
    table = Analysis([*runs, *timed("exact", TIMES)]).tables["ranking"]
    assert table.shown()[1][:5] == ["2", "quick / highs", "0", "0.0600*", "–"]
    assert table.rows[1][3] == approx(63) and "ranks as if it took the limit" in table.note


@pytest.mark.parametrize(
    ("presolve", "statement"),
    [
        ((True, True), "ran after micbench's presolve."),
        ((False, False), "ran without presolve."),
        ((True, False), "except those marked no presolve."),
    ],
)
def test_every_table_for_a_paper_says_whether_presolve_ran(tmp_path, presolve, statement):
    runs = [timed(name, TIMES[:2], presolve=on, nodes=3) for name, on in zip("ab", presolve, strict=True)]
    out = write_report(write_records(tmp_path, [*runs[0], *runs[1]]), tmp_path / "report").parent
    files = [path for path in (out / "tables").glob("*.tex") if path.stem != "all"]
    assert {"strength", "by-book", "machine"} <= {path.stem for path in files}
    assert [path.name for path in files if statement not in path.read_text("utf-8")] == []


def test_a_ranking_of_methods_with_and_without_presolve_says_so_under_any_name():
    program = timed("ours", TIMES, solver="none", presolve=False)
    analysis = Analysis([*program, *timed("a", TIMES)], ["ours (no presolve)=Ours", "a/highs"])
    for text in (" ".join(analysis.summary), analysis.tables["ranking"].note):
        assert "Ours ran without micbench's presolve" in text
    assert Analysis(program).caveats == []


def test_the_report_of_presets_has_what_was_in_force(tmp_path):
    presets = """
        presets.loose = { solver = "highs", options.mip_rel_gap = 0.05 }
        presets.rough = { solver = "scip", options."numerics/feastol" = 1e-3 }
        presets.stock = { solver = "scip", safeguards = false }
    """
    keys = {"instances": ["iberian-like/short-3"], "formulations": ["lazy-mic"]}
    study = write_study(tmp_path, presets, solvers=["highs", "scip", "loose", "rough", "stock"], **keys)
    assert command("run", study, "--out", tmp_path, "--no-report").returncode == 0
    analysis = analyse([tmp_path])
    said, tables = " ".join(analysis.summary), analysis.tables
    assert "differ in their gap target, which is 0.05 for lazy-mic / loose, and otherwise 1e-06" in said
    assert "0.001 for lazy-mic / rough" in said
    assert "1 of the rest met a preset's looser gap" in said
    assert any(row[0] == "lazy-mic / loose" and "gap of 0.05" in row[2] for row in tables["notes"].rows)
    assert {row[0] for row in tables["safeguards"].rows} == {"highs", "scip"}
    (why,) = (row[2] for row in tables["safeguards"].rows if "inititer" in row[1])
    assert why.endswith("Never in force for stock.")
    assert "mip_rel_gap = 0.05" in dict(tables["solver-settings"].rows)["lazy-mic / loose"]


def test_records_that_know_no_safeguards_are_not_said_to_have_had_none():
    analysis = Analysis(timed("a", TIMES))
    assert "safeguards" not in analysis.tables
    assert any("do not say which safeguards" in sentence for sentence in analysis.limits)


@pytest.mark.parametrize("presets", [("highs", "highs"), ("old", "highs")], ids=["two folders", "one study"])
@pytest.mark.parametrize(
    ("factors", "verdict"),
    [
        ([2] * 8, "So 1.16.1 is faster, by more than noise (p = 0.008)."),
        ([1.3, 0.8] * 4, "That is within noise."),
        ([2] * 3, "There are too few books to tell that from noise."),
    ],
)
def test_two_versions_of_a_solver_are_two_contestants(tmp_path, presets, factors, verdict):
    sides = [[factor * time for factor, time in zip(factors, TIMES, strict=False)], TIMES[: len(factors)]]
    folders = [
        write_records(
            tmp_path / version, timed("a", times, solver=name, backend="highs", versions={"highs": version})
        )
        for name, version, times in zip(presets, ("1.11.0", "1.16.1"), sides, strict=True)
    ]
    analysis = analyse(folders)
    assert set(map(str, analysis.study.contestants)) == {f"a / {presets[0]} 1.11.0", "a / highs 1.16.1"}
    assert sum(sentence.endswith(verdict) for sentence in analysis.findings) == 1
    assert [str(contestant) for contestant in analyse(folders[1:]).study.contestants] == ["a / highs"]


def sweep_of(times):
    """`times(first, second)` gives a setting's time on each book."""
    return [
        run
        for first, second in product((0, 5, -1), (0, -1))
        for run in timed(
            "lazy-mic",
            times(first, second),
            solver=f"tuned({FIRST}={first}, {SECOND}={second})",
            backend="scip",
            options={"solver": {FIRST: first, SECOND: second}},
        )
    ]


def test_a_sweep_says_what_each_option_is_worth():
    analysis = Analysis(sweep_of(lambda first, second: [7 if second == 0 else 1] * 12))
    rows = {(row[1], row[2]): (row[5], row[7]) for row in analysis.tables["sweep-options"].rows}
    assert rows[SECOND, "0"] == (approx(7), "slower")
    assert [rows[FIRST, value][0] for value in ("0", "5", "-1")] == approx([1, 1, 1])
    said = " ".join(analysis.findings)
    assert f"{SECOND}=0 takes 7.00 times as long as {SECOND}=-1, which is more than noise" in said
    assert f"do not show an effect of {FIRST}." in said
    assert analysis.tables["options"].rows == [
        ["lazy-mic / tuned(…)", "lazy-mic", "scip", "as in the brackets"]
    ]


def test_the_best_setting_of_a_sweep_is_timed_on_books_that_did_not_pick_it():
    # Each setting is lucky on one book, which tells nothing about the others.
    lucky = list(product((0, 5, -1), (0, -1)))
    analysis = Analysis(sweep_of(lambda *setting: [1 if each == setting else 7 for each in lucky]))
    (sweep,) = analysis.sweeps
    assert sweep.ranking.standings[sweep.ranking.leader].seconds == approx(2 ** (16 / 6) - 1)
    assert sweep.held_out.seconds == approx(7)
    assert "the setting picked on the others takes 7.00 s" in " ".join(analysis.findings)


@pytest.fixture(scope="module")
def sweep_report(tmp_path_factory):
    runs = sweep_of(lambda first, second: [time * (3 + second + first / 9) for time in TIMES])
    folder = write_records(tmp_path_factory.mktemp("sweep"), runs)
    return write_report(folder, folder / "report").parent


def test_a_sweep_over_long_names_has_labels_that_differ_and_fits_the_page(require, sweep_report):
    require(find_chromium() and importlib.util.find_spec("playwright"), "Chromium with playwright")
    with offline_page(1280, 900) as (page, problems):
        page.goto((sweep_report / "index.html").as_uri())
        assert page.evaluate(OVERFLOWING) == []
        assert page.locator("#table-solvers td:last-child").bounding_box()["x"] < 1200
        legend = "".join(page.locator("#figure-solved svg text").all_text_contents()).replace(" ", "")
    assert all(f"{FIRST}={a},{SECOND}={b})" in legend for a, b in product((0, 5, -1), (0, -1)))
    assert problems == []
    (sweep,) = json.loads((sweep_report / "findings.json").read_text())["sweeps"]
    assert set(sweep["options"]) == {FIRST, SECOND} and sweep["held_out_seconds"] > 0


OVERFLOWING = """[...document.querySelectorAll('section > * .scroll')]
    .filter(each => !each.closest('details') && each.scrollWidth > each.clientWidth)
    .map(each => each.firstElementChild.id)"""


def test_the_stored_report_fits_a_width_of_1280(require, tmp_path):
    require(find_chromium() and importlib.util.find_spec("playwright"), "Chromium with playwright")
    index = write_report(ROOT / "results", tmp_path, markets=[])
    with offline_page(1280, 900) as (page, _):
        page.goto(index.as_uri())
        page.get_by_text("Each contestant on each family").click()
        page.evaluate("window.scrollTo(0, 0)")
        assert page.locator("#table-families").is_visible() and page.evaluate(OVERFLOWING) == []
        for part in (".caveats", "#table-ranking", "#figure-solved svg"):
            box = page.locator(part).bounding_box()
            assert box["y"] + box["height"] <= 900, part


def in_an_article(require, folder, latex):
    """The text of each page, and the largest factor by which a table had to shrink."""
    require(shutil.which("pdflatex") and shutil.which("pdftotext"), "pdflatex with pdftotext")
    latex = latex.replace(r"\ifdim\wd2", r"\typeout{width \the\wd2 of \the\linewidth}\ifdim\wd2")
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}"
    (folder / "paper.tex").write_text(rf"{preamble}\begin{{document}}{latex}\end{{document}}", "utf-8")
    log = subprocess.check_output(["pdflatex", "-halt-on-error", "paper.tex"], cwd=folder, text=True)
    assert "too large" not in log
    shrunk = max(float(own) / float(page) for own, page in re.findall(r"width (\S+)pt\s*of (\S+)pt", log))
    text = subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], cwd=folder, text=True)
    return text.split("\f")[:-1], shrunk


def test_four_contestants_by_book_fit_an_article_at_a_readable_size(require, reference, tmp_path):
    chosen = ["lazy-mic/scip", "primal-dual/scip", "curve-hull/scip", "selection-search"]
    tables = Analysis(reference, chosen).tables
    pages, shrunk = in_an_article(
        require, tmp_path, latex_table(tables["by-book"]) + latex_table(tables["machine"])
    )
    assert shrunk < 1.15
    assert pages[0].count("(%)") == 4
    assert all(words in "".join(pages) for words in ("Proved, of", "Mean of", "Version of scip", "cores"))


def test_a_sweep_is_printed_under_brief_names(require, sweep_report, tmp_path):
    latex = "".join(
        (sweep_report / f"tables/{name}.tex").read_text("utf-8") for name in ("significance", "pairs-solver")
    )
    pages, shrunk = in_an_article(require, tmp_path, latex)
    text = " ".join("".join(pages).split())
    assert len(pages) <= 2 and shrunk < 1.15
    assert "tuned(5, -1)" in text and f"after tuned hold its {FIRST}" in text


def test_the_parts_of_a_wide_table_hold_every_cell():
    names = [f"a formulation whose name is longer than anybody would want, number {k}" for k in (1, 2, 3)]
    runs = [run for k, name in enumerate(names, 1) for run in timed(name, [k * time for time in TIMES])]
    for table in Analysis(runs).tables.values():

        def cells(part):
            return {
                (row[0], column.full_title, cell)
                for row in part.shown()
                for column, cell in zip(part.columns, row, strict=True)
                if cell not in ("", "–")
            }

        assert set().union(*map(cells, table.parts(PAGE_CHARACTERS))) == cells(table), table.name
