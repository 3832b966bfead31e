"""`micbench report`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR", help="Results folders with a runs.jsonl.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write.", show_default="report/ in the first folder"),
    ] = None,
    market: Annotated[
        list[str] | None,
        typer.Option(
            metavar="BOOKS",
            help="Draw the market of this book, family or pattern. Repeat it for more pictures.",
            show_default="books from two of the study's families",
        ),
    ] = None,
) -> None:
    """Write index.html, and the tables and figures for a paper, from the records of one or more studies."""
    from micbench.analysis.words import one_line
    from micbench.report.findings import fault_finding
    from micbench.report.write import write_analysed_report

    first = folders[0].parent if folders[0].is_file() else folders[0]
    index, analysis = write_analysed_report(folders, out or first / "report", market or None)
    for sentence in filter(None, [fault_finding(analysis.study), *analysis.findings]):
        print(f"- {one_line(sentence)}")
    print(f"Report: {index}")
