"""A report's files: index.html, and the tables and figures beside it."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from micbench.day.picture import describe, market_figure, rejection_table
from micbench.display import drawing
from micbench.display.latex import latex_document, latex_table
from micbench.display.page import Picture
from micbench.display.table import Table, markdown_text
from micbench.errors import InputError
from micbench.formats.io.files import write_atomically
from micbench.report import figures
from micbench.report.contents import Analysis, numbered
from micbench.report.findings import as_data
from micbench.report.limits import presolve_statement
from micbench.report.markets import market_days
from micbench.report.page import report_page
from micbench.report.record_tables import run_table
from micbench.report.sweep_tables import with_brief_names
from micbench.study.store import description_of, merged_records

INDEX = "index.html"
FILE_LIST = "report-files.txt"
"""What the last report wrote. Only these files are ever replaced or removed."""
_OWN_NAME = re.compile(r"index\.html|findings\.json|(tables|figures)/[a-z0-9-]+\.(tex|md|csv|pdf|svg)")

Folder = str | PathLike[str]


def write_report(
    folders: Folder | Iterable[Folder], out: Folder, *, markets: Sequence[str] | None = None
) -> Path:
    """Report on results folders. `markets` names the books or families to draw. Returns index.html."""
    paths = [Path(folders)] if isinstance(folders, str | PathLike) else [Path(folder) for folder in folders]
    return write_analysis(analyse(paths), paths, out, markets)


def analyse(folders: Sequence[Path], chosen: Sequence[str] = ()) -> Analysis:
    records, notes = merged_records(folders)
    return Analysis(records, chosen, notes)


def write_analysis(
    analysis: Analysis, paths: Sequence[Path], out: Folder, markets: Sequence[str] | None = None
) -> Path:
    files: dict[str, str | bytes] = {}
    with drawing.house_style():
        drawn = _market_pictures(analysis, paths, markets, files)
        pictures = _ranking_pictures(analysis, files)
    tables = [*analysis.tables.values(), *(table for _, table in drawn if table.rows)]
    for table in tables:
        table = replace(table, note=f"{table.note} {presolve_statement(analysis.study)}".lstrip())
        files[f"tables/{table.name}.tex"] = latex_table(with_brief_names(table, analysis.study))
        files[f"tables/{table.name}.md"] = f"### {markdown_text(table.title)}\n\n{table.markdown()}"
        files[f"tables/{table.name}.csv"] = table.csv()
    runs = run_table(analysis.study)
    files["tables/runs.csv"] = runs.csv()
    files["tables/all.tex"] = latex_document(tables)
    files["findings.json"] = json.dumps(as_data(analysis), indent=1) + "\n"
    descriptions = list(dict.fromkeys(filter(None, map(description_of, paths))))
    files[INDEX] = report_page(analysis, runs, pictures, drawn, descriptions)
    _replace_report(Path(out), files)
    return Path(out) / INDEX


def _picture(name: str, chart: figures.Chart, files: dict[str, str | bytes]) -> Picture:
    files[f"figures/{name}.svg"] = svg = drawing.render(chart.figure, "svg")
    files[f"figures/{name}.pdf"] = drawing.render(chart.figure, "pdf")
    return Picture(name, chart.title, chart.caption, drawing.inline_svg(svg, name))


def _ranking_pictures(analysis: Analysis, files: dict[str, str | bytes]) -> dict[str, Picture]:
    """Every chart for the first ranking, and a profile for each of the others."""
    if not analysis.rankings:
        return {}
    first = analysis.rankings[0]
    styles = figures.contestant_styles(analysis.rankings, analysis.study.contestants)
    charts = {
        "solved": figures.solved_chart(first, styles),
        "distances": figures.distance_chart(first, styles),
        "convergence": figures.convergence_chart(first, styles),
        "scaling": figures.scaling_chart(first, styles),
        "ratios": figures.ratio_chart(first, styles, analysis.evidence),
        "phases": figures.phase_chart(first),
        "sizes": figures.size_chart(first),
    }
    for number, ranking in enumerate(analysis.rankings, 1):
        charts[numbered("profile", number)] = figures.profile_chart(ranking, styles)
    return {name: _picture(name, chart, files) for name, chart in charts.items() if chart}


def _market_pictures(
    analysis: Analysis, folders: Sequence[Path], patterns: Sequence[str] | None, files: dict[str, str | bytes]
) -> list[tuple[Picture, Table]]:
    drawn = []
    for number, (days, records) in enumerate(market_days(analysis.study, folders, patterns), 1):
        unproved = sum(record.status != "optimal" for record in records)
        caption = "The best clearing that a run found for each book."
        caption += f" Not proved optimal: {unproved} of {len(records)}." if unproved else ""
        chart = figures.Chart(describe(days), caption, market_figure(days))
        picture = _picture(numbered("market", number), chart, files)
        drawn.append((picture, rejection_table(days, numbered("rejected", number))))
    return drawn


def _replace_report(out: Path, files: Mapping[str, str | bytes]) -> None:
    if out.exists() and not out.is_dir():
        raise InputError("cannot write a report here: it is not a folder", out)
    listing = out / FILE_LIST
    earlier = set(listing.read_text("utf-8-sig", "replace").split()) if listing.is_file() else set()
    earlier = set(filter(_OWN_NAME.fullmatch, earlier))
    for name in files:
        if name not in earlier and os.path.lexists(out / name):
            cause = f"the report would replace this file, which {FILE_LIST} does not list as its own"
            raise InputError(f"{cause}; move it, or choose another --out", out / name)
    # Listed first, so that a report that is interrupted can be written again.
    write_atomically(listing, "".join(f"{name}\n" for name in sorted({*earlier, *files})))
    for name, content in files.items():
        write_atomically(out / name, content)
    if stale := earlier - set(files):
        for name in stale:
            (out / name).unlink(missing_ok=True)
        write_atomically(listing, "".join(f"{name}\n" for name in sorted(files)))
