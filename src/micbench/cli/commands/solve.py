"""`micbench solve`."""

import sys
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from micbench.cli import terminal
from micbench.errors import InputError, suggestion
from micbench.run.preload import start_likely
from micbench.run.record import DEFAULT_GAP
from micbench.run.settings import check_setting

if TYPE_CHECKING:
    from micbench.analysis.runs import Run
    from micbench.day.published import PublishedPrices
    from micbench.market.book import Floats, OrderBook
    from micbench.run.spec import RunResult

PICTURE_SUFFIXES = (".html", ".pdf", ".svg", ".png")


def command(
    book: Annotated[str, typer.Argument(help="A library name, a book file or a folder.")],
    formulation: Annotated[
        str | None, typer.Option(help="A name or a .py file. Default: the fastest that supports the book.")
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
    if picture and picture.suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError(f"a picture's name must end in one of {', '.join(PICTURE_SUFFIXES)}", picture)
    if not picture and (zone is not None or period is not None):
        raise InputError("--zone and --period choose the curves of a picture: add --picture FILE")
    check_setting("threads", threads, place="--threads")
    start_likely(
        formulation or "", solver or "", threads, start
    )  # before the imports, which then overlap with its own
    from micbench.analysis.runs import Results
    from micbench.cli.day_output import print_day, summary
    from micbench.day.published import PublishedPrices
    from micbench.day.tables import DayTables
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
    if out:
        _check_out(out, book, published, france_prices)
    job = single_job(
        lambda: load_with(book, ReadOptions(france_prices=france_prices)),
        checked_request(request, terminal.flag),
    )
    loaded, (curve_zone, curve_period) = job.book, _chosen_curves(job.book, zone, period)
    prices = _published_prices(book, loaded, published) if picture or published is not None else None
    outcome = run_job(job)
    terminal.print_log(outcome.log)
    record, clearing = outcome.result.record, outcome.result.clearing
    (judged,) = Results([record]).runs
    compared = (
        None
        if published is None or prices is None or clearing is None
        else PublishedPrices(loaded, clearing, prices)
    )
    if as_json:
        _print_json(loaded, outcome.result, compared)
    if clearing is not None:
        day = DayTables(loaded, clearing)
        if not as_json:
            print_day(day, record, judged.outcome, compared)
        if out:
            from micbench.day.files import write_tables

            first = {"summary": summary(record, judged.outcome, compared)}
            write_tables(first | day.by_name() | ({"published": compared.table} if compared else {}), out)
            typer.echo(f"Tables: {out}", err=True)
        if picture:
            from micbench.day.picture import write_market_picture

            shown = int(clearing.prices[curve_zone].argmax()) if curve_period is None else curve_period
            write_market_picture([(loaded, clearing)], picture, (curve_zone, shown), prices)
            typer.echo(f"Picture: {picture}", err=True)
    _exit(outcome.result, judged)


def _exit(result: "RunResult", judged: "Run") -> None:
    from micbench.analysis.runs import distances_in_words, reason

    record = result.record
    if result.clearing is not None and not judged.faulty:
        return
    why = reason(judged)
    if judged.attempted and not judged.faulty and judged.book.best_welfare is not None:
        why += f": {distances_in_words(judged)}"
    typer.echo(f"micbench: {record.instance}: {judged.outcome}: {why}", err=True)
    raise typer.Exit(2 if record.status in ("unsupported", "unavailable") else 1)


def _published_prices(source: str, book: "OrderBook", file: str | None) -> "Floats | None":
    """From `file`. If that is empty they must be known otherwise, and if it is None they may be."""
    from micbench.formats.published import published_beside, read_published_prices
    from micbench.instances.library import instance_names, published_prices

    if file:
        return read_published_prices(Path(file).expanduser(), book)
    if source in instance_names():
        prices = published_prices(source, book)
    else:
        beside = published_beside(Path(source).expanduser(), book) if file is not None else None
        prices = None if beside is None else read_published_prices(beside, book)
    if prices is None and file is not None:
        raise InputError("no published prices are known for this book: give --published FILE", source)
    return prices


def _chosen_curves(book: "OrderBook", zone: str | None, period: int | None) -> tuple[int, int | None]:
    if zone is not None and zone not in book.zones:
        raise InputError(f"the book has no zone {zone!r}{suggestion(zone, book.zones)}", place="--zone")
    if period is not None and not 1 <= period <= book.periods:
        raise InputError(f"must be from 1 to {book.periods}, not {period}", place="--period")
    return 0 if zone is None else book.zones.index(zone), None if period is None else period - 1


def _check_out(out: Path, *inputs: str | Path | None) -> None:
    from micbench.day.files import check_destination
    from micbench.day.tables import NAMES

    check_destination(out)
    written = [out / f"{name}.csv" for name in (*NAMES, "summary", "published")] if out.is_dir() else [out]
    for path, read in product(written, (Path(name) for name in inputs if name)):
        if path.exists() and read.exists() and path.samefile(read):
            raise InputError("this file is being read: choose another name to write to", path)


def _print_json(book: "OrderBook", result: "RunResult", published: "PublishedPrices | None") -> None:
    from micbench.formats.native.clearing import clearing_to_dict

    clearing = None if result.clearing is None else clearing_to_dict(book, result.clearing)
    answer = msgspec.structs.asdict(result.record) | {"clearing": clearing}
    if published is not None:
        equal = published.equal
        answer["published"] = {
            "prices": equal.size,
            "equal": int(equal.sum()),
            "valid": published.verdict.valid,
        }
    sys.stdout.buffer.write(msgspec.json.encode(answer) + b"\n")
    sys.stdout.buffer.flush()
