"""The files of a report: the page in a real browser, and the tables and figures for papers."""

import csv
import importlib.util
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt
from support.browser import find_chromium, offline_page

from micbench.display.latex import latex_document, latex_table
from micbench.display.table import Column, Table

CHARTS = ["profile", "sizes", "solved", "convergence", "scaling", "phases", "ratios"]


@pytest.fixture
def opened(require, awkward_report):
    require(find_chromium() and importlib.util.find_spec("playwright"), "Chromium with playwright")
    with offline_page() as (page, problems):
        page.goto((awkward_report / "index.html").as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        yield page
    assert problems == []


def column(page, title):
    position = page.locator("#run-table th").all_text_contents().index(title) + 1
    return page.locator(f"#run-table tbody td:nth-child({position})").all_text_contents()


def test_the_page_works_offline(opened, awkward_report, awkward_names):
    page = opened
    for name in CHARTS:
        chart = page.locator(f"#figure-{name} svg")
        assert chart.bounding_box()["height"] > 80
        assert chart.locator("path").count() > 10
    assert page.locator("img").count() == 0
    assert page.locator("#table-ranking td").nth(1).text_content() == f"{awkward_names[0]} / highs"
    assert "1 refuted and 1 crashed" in page.locator("#findings .warning").text_content()
    ids = page.eval_on_selector_all("[id]", "all => all.map(element => element.id)")
    assert len(ids) == len(set(ids))
    for link in page.eval_on_selector_all("a", "all => all.map(a => a.getAttribute('href'))"):
        assert link[1:] in ids if link.startswith("#") else (awkward_report / link).is_file()
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_table_of_runs_sorts_filters_and_draws_a_run(opened, awkward_names):
    page = opened
    heading = page.locator("#run-table th", has_text="Time (s)")
    heading.click()
    assert column(page, "Time (s)")[:4] == ["0", "0.1", "0.5", "1"]
    heading.click()
    assert column(page, "Time (s)")[:3] == ["28", "24", "21"]
    page.click("#next")
    assert page.text_content("#run-count") == "26 to 32 of 32"
    assert column(page, "Time (s)")[-1] == "–"

    page.select_option("#filter-outcome", "refuted")
    assert column(page, "Welfare (EUR)") == ["999,500.00"]
    page.select_option("#filter-outcome", "all")
    page.fill("#search", "ONERROR optimal")
    assert column(page, "Formulation") == [awkward_names[2]] * 7
    page.fill("#search", "no such run")
    assert page.text_content("#run-count") == "No run matches."

    page.fill("#search", "0.5")
    page.click("#run-table td button")
    assert [path.bounding_box()["height"] > 20 for path in page.locator("path.trace").all()] == [True, True]


def compiled_text(require, folder):
    require(shutil.which("pdflatex") and shutil.which("pdftotext"), "pdflatex with pdftotext")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    return subprocess.check_output(["pdftotext", "-layout", "all.pdf", "-"], cwd=folder, text=True)


def test_latex_prints_names_as_they_are(require, awkward_report, awkward_names, tmp_path):
    text = compiled_text(require, shutil.copytree(awkward_report / "tables", tmp_path / "tables"))
    for name in [*awkward_names[:3], "Zürich--Łódź (U+6771)(U+4EAC)"]:
        assert name in text


def test_a_long_latex_table_keeps_every_row_and_any_character_compiles(require, tmp_path):
    rows = [["".join(map(chr, range(4 * row, 4 * row + 4))), row + 1000] for row in range(120)]
    table = Table("long", "Long", [Column("Text"), Column("A number", str)], rows)
    (tmp_path / "long.tex").write_text(latex_table(table), "utf-8")
    (tmp_path / "all.tex").write_text(latex_document([table]))
    text = compiled_text(require, tmp_path)
    assert [number for _, number in rows if str(number) not in text] == []


def test_markdown_keeps_names_as_text(awkward_report, awkward_names):
    tokens = MarkdownIt().enable("table").parse((awkward_report / "tables/trust.md").read_text("utf-8"))
    pieces = [child for token in tokens for child in token.children or []]
    assert {piece.type for piece in pieces} == {"text"}
    assert {f"{name} / highs" for name in awkward_names[:3]} <= {piece.content for piece in pieces}


def test_csv_has_plain_numbers_and_no_formula(awkward_report, awkward_names):
    def read(path):
        with path.open(newline="", encoding="utf-8") as stream:
            return list(csv.reader(stream))

    assert not [
        c for path in awkward_report.glob("tables/*.csv") for row in read(path) for c in row if c[:1] == "="
    ]
    header, *runs = read(awkward_report / "tables/runs.csv")
    assert {row[1] for row in runs} == {f"'{awkward_names[0]}", *awkward_names[1:]}
    assert {row[header.index("Welfare (EUR)")] for row in runs} == {"1000000.0", "999500.0", ""}


def test_figures_are_a_column_wide_and_keep_names_as_text(awkward_report, awkward_names):
    for name in CHARTS:
        svg = ElementTree.parse(awkward_report / f"figures/{name}.svg").getroot()
        assert svg.get("width") == "244.8pt"
        assert f"{awkward_names[1]} / highs" in [text.text for text in svg.iterfind(".//{*}text")]
        pdf = (awkward_report / f"figures/{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf
