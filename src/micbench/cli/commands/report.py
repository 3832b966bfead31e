"""`micbench report`."""

from pathlib import Path
from typing import Annotated

import typer

from micbench.cli.terminal import print_sentences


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
    contestant: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=SHOWN]",
            help='Report on this contestant, as in "lazy-mic/scip=Lazy cuts". Repeat it, in your order.',
            show_default="all",
        ),
    ] = None,
) -> None:
    """Write index.html, and the tables and figures for a paper, from the records of one or more studies."""
    from micbench.report.write import analyse, write_analysis

    first = folders[0].parent if folders[0].is_file() else folders[0]
    analysis = analyse(folders, contestant or ())
    index = write_analysis(analysis, folders, out or first / "report", market or None)
    print_sentences(analysis.summary)
    print(f"Report: {index}")
