"""`micbench solve`."""

from pathlib import Path
from typing import Annotated

import typer

from micbench.cli import terminal
from micbench.run.preload import start_likely
from micbench.run.record import DEFAULT_GAP
from micbench.run.settings import check_setting


def command(
    book: Annotated[str, typer.Argument(help="A library name, a book file or a folder.")],
    formulation: Annotated[
        str | None,
        typer.Option(help="A name, a .py file or a program's .toml file. Default: selection-search."),
    ] = None,
    solver: Annotated[
        str | None, typer.Option(help="One of `micbench list solvers`. Given alone, it runs lazy-mic.")
    ] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="An option of the formulation. Repeatable.")
    ] = None,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Stop with the best clearing so far. Default: no limit."),
    ] = None,
    gap: Annotated[float, typer.Option(help="The relative gap that counts as optimal.")] = DEFAULT_GAP,
    seed: Annotated[int, typer.Option(help="Seeds the solver and permutes the orders.")] = 0,
    threads: Annotated[int, typer.Option(help="For the solver and for BLAS.")] = 1,
    presolve: Annotated[
        bool, typer.Option(metavar="", help="First take out the orders whose fate is certain.")
    ] = True,
    start: Annotated[
        bool, typer.Option("--start", metavar="", help="Begin from the clearing that the heuristic finds.")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", metavar="", help="Print the run record and the clearing.")
    ] = False,
    picture: Annotated[
        Path | None, typer.Option(help="Draw the cleared market into this .html, .pdf, .svg or .png file.")
    ] = None,
    zone: Annotated[
        str | None, typer.Option(help="The zone whose curves the picture shows. Default: the first.")
    ] = None,
    period: Annotated[
        int | None, typer.Option(help="The period of those curves. Default: the dearest.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.xlsx|FOLDER", help="Save the tables, as a workbook or as CSV files."),
    ] = None,
    accept: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Force this block or complex order in. Repeatable.")
    ] = None,
    reject: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Force this one out. Repeatable.")
    ] = None,
    published: Annotated[
        str | None,
        typer.Option(
            metavar="[FILE]", help="Compare with the exchange's prices. A library book needs no FILE."
        ),
    ] = None,
    france_prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="ENTSO-E's export of French prices, for an OMIE day.")
    ] = None,
) -> None:
    """Clear one book, and show welfare, prices and the fate of each complex order."""
    check_setting("threads", threads, place="--threads")
    # Before the imports, which then overlap with its own.
    start_likely(formulation or "", solver or "", threads, start)
    from micbench.cli.day_output import DayOutput
    from micbench.formats.books import ReadOptions
    from micbench.instances.library import load_with
    from micbench.run.isolation import run_job
    from micbench.run.single import checked_request, single_job
    from micbench.run.spec import RunSpec

    request = RunSpec(
        instance=book,
        formulation=formulation or "",
        formulation_options=terminal.parse_options(option),
        solver=solver or "",
        time_limit=time_limit,
        gap=gap,
        seed=seed,
        threads=threads,
        presolve=presolve,
        start=start,
        accept=tuple(accept or ()),
        reject=tuple(reject or ()),
    )
    output = DayOutput(as_json, out, picture, zone, period, published)
    output.check_files(book, france_prices)
    options = ReadOptions(france_prices=france_prices)
    job = single_job(lambda: load_with(book, options), checked_request(request, terminal.flag))
    output.prepare(book, job.book)
    outcome = run_job(job)
    terminal.print_log(outcome.log)
    raise typer.Exit(output.show(job.book, outcome.result))
