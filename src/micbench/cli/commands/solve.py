"""`micbench solve`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from micbench.cli import terminal
from micbench.cli.terminal import number, print_table
from micbench.errors import InputError
from micbench.run.preload import start_likely
from micbench.run.record import DEFAULT_GAP, NO_SOLVER, RunRecord
from micbench.run.settings import check_setting

if TYPE_CHECKING:
    from micbench.analysis.runs import Run
    from micbench.market.book import OrderBook
    from micbench.market.clearing import Clearing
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
        bool, typer.Option(metavar="", help="Reduce the book by price windows first.")
    ] = True,
    start: Annotated[
        bool, typer.Option("--start", metavar="", help="Begin from the selection of the heuristic iterative.")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", metavar="", help="Print the run record and the clearing.")
    ] = False,
    picture: Annotated[
        Path | None, typer.Option(help="Draw the cleared market into this .html, .pdf, .svg or .png file.")
    ] = None,
) -> None:
    """Clear one book, and show welfare, prices and the fate of each complex order."""
    if picture and picture.suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError(f"a picture's name must end in one of {', '.join(PICTURE_SUFFIXES)}", picture)
    check_setting("threads", threads, place="--threads")
    start_likely(
        formulation or "", solver or "", threads, start
    )  # before the imports, which then overlap with its own
    from micbench.analysis.runs import Results
    from micbench.instances.library import load_book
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
    )
    job = single_job(lambda: load_book(book), checked_request(request, terminal.flag))
    loaded, outcome = job.book, run_job(job)
    terminal.print_log(outcome.log)
    (judged,) = Results([outcome.result.record]).runs
    if as_json:
        _print_json(loaded, outcome.result)
    else:
        _print_in_words(loaded, outcome.result, judged)
    if picture and outcome.result.clearing is not None:
        from micbench.report.market_picture import write_market_picture

        write_market_picture([(loaded, outcome.result.clearing)], picture)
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


def _print_json(book: "OrderBook", result: "RunResult") -> None:
    from micbench.formats.native.clearing import clearing_to_dict

    clearing = None if result.clearing is None else clearing_to_dict(book, result.clearing)
    answer = msgspec.structs.asdict(result.record) | {"clearing": clearing}
    sys.stdout.buffer.write(msgspec.json.encode(answer) + b"\n")
    sys.stdout.buffer.flush()


def _print_in_words(book: "OrderBook", result: "RunResult", judged: "Run") -> None:
    if result.clearing is None:
        return
    typer.echo("\n".join(map(terminal.printable, _headline(result.record, judged.outcome))))
    typer.echo("\nPrices, EUR/MWh")
    rows = [[str(period), *map(number, prices)] for period, prices in enumerate(result.clearing.prices.T, 1)]
    print_table(["period", *book.zones], rows, ">" * (1 + len(book.zones)))
    if book.blocks or book.complex:
        _print_accounts(book, result.clearing)


def _headline(record: RunRecord, outcome: str) -> list[str]:
    method = record.formulation + ("" if record.solver == NO_SOLVER else f" on {record.solver}")
    euros = terminal.gap_in_euros(record.welfare, record.bound)
    gap = "unknown" if euros is None else f"{terminal.relative(record.gap)} ({number(euros)} EUR)"
    why = f" ({record.message})" if record.message and record.status != "optimal" else ""
    return [
        f"{record.instance}: {outcome} after {record.seconds.total:.2f} s with {method}{why}",
        f"Welfare  {number(record.welfare)} EUR",
        f"Gap      {gap}",
    ]


def _print_accounts(book: "OrderBook", clearing: "Clearing") -> None:
    from micbench.market.accounts import accounts

    everyone = sorted(accounts(book, clearing), key=lambda account: not account.accepted)
    accepted = sum(account.accepted for account in everyone)
    typer.echo(f"\nBlocks and complex orders: {accepted} of {len(everyone)} accepted")
    rows = [
        [a.id, a.zone, a.kind, a.fate, number(a.energy, 1), number(a.income), number(a.need), a.why]
        for a in everyone
    ]
    print_table(["order", "zone", "kind", "fate", "MWh", "income EUR", "need EUR", "why"], rows, "<<<<>>><")
    if accepted < len(everyone):
        typer.echo("A rejected order's figures are what it would have at these prices.")
