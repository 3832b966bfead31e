"""What `micbench solve` makes of a run: text or JSON, tables, a picture and an exit code."""

import sys
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import Any

import msgspec
import typer

from micbench.analysis.runs import Results, Run, distances_in_words, reason
from micbench.cli import terminal
from micbench.cli.terminal import number, print_table
from micbench.day.files import check_destination, check_picture_name, write_tables
from micbench.day.published import PublishedPrices
from micbench.day.tables import NAMES, DayTables, Sheet
from micbench.errors import InputError, suggestion
from micbench.formats.native.clearing import clearing_to_dict
from micbench.formats.published import published_beside, read_published_prices
from micbench.instances.library import instance_names, published_prices
from micbench.market.book import Floats, OrderBook
from micbench.run.record import NO_SOLVER, RunRecord
from micbench.run.spec import RunResult

_MOST_VIOLATIONS = 5


@dataclass
class DayOutput:
    """The options of `solve` that say what to show. All are checked before any time is spent on solving."""

    as_json: bool
    out: Path | None
    picture: Path | None
    zone: str | None
    period: int | None
    published: str | None
    """A file of prices. If it is empty they must be known otherwise, and if it is None they may be."""
    _prices: Floats | None = None

    def check_files(self, *inputs: str | Path | None) -> None:
        if self.picture:
            check_picture_name(self.picture)
        elif self.zone is not None or self.period is not None:
            raise InputError("--zone and --period choose the curves of a picture: add --picture FILE")
        if not (out := self.out):
            return
        check_destination(out)
        written = (
            [out / f"{name}.csv" for name in (*NAMES, "summary", "published")] if out.is_dir() else [out]
        )
        for path, read in product(written, (Path(name) for name in (*inputs, self.published) if name)):
            if path.exists() and read.exists() and path.samefile(read):
                raise InputError("this file is being read: choose another name to write to", path)

    def prepare(self, source: str, book: OrderBook) -> None:
        """Check what depends on the book, and read its published prices."""
        if self.zone is not None and self.zone not in book.zones:
            hint = suggestion(self.zone, book.zones)
            raise InputError(f"the book has no zone {self.zone!r}{hint}", place="--zone")
        if self.period is not None and not 1 <= self.period <= book.periods:
            raise InputError(f"must be from 1 to {book.periods}, not {self.period}", place="--period")
        if self.published:
            self._prices = read_published_prices(Path(self.published).expanduser(), book)
        elif source in instance_names():
            self._prices = published_prices(source, book) if self.picture or self.published == "" else None
        elif self.published == "" and (beside := published_beside(Path(source).expanduser(), book)):
            self._prices = read_published_prices(beside, book)
        if self._prices is None and self.published is not None:
            raise InputError("no published prices are known for this book: give --published FILE", source)

    def show(self, book: OrderBook, result: RunResult) -> int:
        """Returns the exit code."""
        (run,), clearing, published = Results([result.record]).runs, result.clearing, None
        if self.published is not None and self._prices is not None and clearing is not None:
            published = PublishedPrices(book, clearing, self._prices)
        if self.as_json:
            _print_json(book, result, published)
        if clearing is None:
            return _failure(run)
        day = DayTables(book, clearing)
        if not self.as_json:
            _print_day(day, run.record, run.outcome, published)
        if self.out:
            sheets = {"summary": _summary(run.record, run.outcome, published)} | day.by_name()
            write_tables(sheets | ({"published": published.table} if published else {}), self.out)
            typer.echo(f"Tables: {self.out}", err=True)
        if self.picture:
            self._draw(day, self.picture)
        return _failure(run) if run.faulty else 0

    def _draw(self, day: DayTables, path: Path) -> None:
        from micbench.day.picture import write_market_picture

        zone = 0 if self.zone is None else day.book.zones.index(self.zone)
        period = int(day.clearing.prices[zone].argmax()) if self.period is None else self.period - 1
        write_market_picture([(day.book, day.clearing)], path, (zone, period), self._prices)
        typer.echo(f"Picture: {path}", err=True)


def _failure(run: Run) -> int:
    why = reason(run)
    if run.attempted and not run.faulty and run.book.best_welfare is not None:
        why += f": {distances_in_words(run)}"
    typer.echo(f"micbench: {run.record.instance}: {run.outcome}: {why}", err=True)
    return 1 if run.attempted else 2


def _print_json(book: OrderBook, result: RunResult, published: PublishedPrices | None) -> None:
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


def _print_day(day: DayTables, record: RunRecord, outcome: str, published: PublishedPrices | None) -> None:
    typer.echo("\n".join(map(terminal.printable, _headline(record, outcome))))
    if published is None:
        typer.echo("\nPrices, EUR/MWh")
        rows = [[str(period), *map(number, prices)] for period, *prices in day.prices.rows]
        print_table(day.prices.columns, rows, ">" * len(day.prices.columns))
    else:
        _print_published(published)
    if day.accounts:
        _print_accounts(day)
    if published is not None:
        typer.echo("\n" + "\n".join(map(terminal.printable, _comparison_in_words(published))))


def _summary(record: RunRecord, outcome: str, published: PublishedPrices | None) -> Sheet:
    """What was solved, so that a saved table can be understood later."""
    rows: list[list[Any]] = [
        ["book", record.instance],
        ["method", _method(record)],
        ["status", outcome],
        ["welfare_eur", None if record.welfare is None else round(record.welfare, 2)],
        ["upper_bound_eur", None if record.bound is None else round(record.bound, 2)],
        ["unit of the table prices", "EUR/MWh"],
        *(["forced in", name] for name in record.accept),
        *(["forced out", name] for name in record.reject),
        *(["note", note] for note in record.notes),
        *(["published prices", line] for line in (_comparison_in_words(published) if published else ())),
    ]
    return Sheet(["key", "value"], rows)


def _method(record: RunRecord) -> str:
    return record.formulation + ("" if record.solver == NO_SOLVER else f" on {record.solver}")


def _headline(record: RunRecord, outcome: str) -> list[str]:
    euros = terminal.gap_in_euros(record.welfare, record.bound)
    gap = "unknown" if euros is None else f"{terminal.relative(record.gap)} ({number(euros)} EUR)"
    why = f" ({record.message})" if record.message and record.status != "optimal" else ""
    forced = (("in ", record.accept), ("out", record.reject))
    return [
        f"{record.instance}: {outcome} after {record.seconds.total:.2f} s with {_method(record)}{why}",
        f"Welfare  {number(record.welfare)} EUR",
        f"Gap      {gap}",
        *(f"Forced {side} {', '.join(ids)}" for side, ids in forced if ids),
        *(f"Note     {note}" for note in record.notes),
    ]


def _print_published(published: PublishedPrices) -> None:
    book = published.book
    typer.echo("\nPrices, EUR/MWh: ours, and the published ones. A * marks those that differ.")
    rows = [[str(period)] for period in range(1, book.periods + 1)]
    for _, period, ours, theirs, equal in published.table.rows:
        rows[period - 1] += [number(ours), number(theirs) + (" " if equal else "*")]
    headings = ["period", *(heading for zone in book.zones for heading in (zone, "published"))]
    print_table(headings, rows, ">" * len(headings))


def _comparison_in_words(published: PublishedPrices) -> list[str]:
    count = f"{published.equal.sum()} of {published.equal.size} prices match the published ones to the cent."
    if not (violations := published.verdict.violations):
        return [count, "At the published prices our volumes keep every market rule, given their rounding."]
    broken = (
        f"At the published prices our volumes break the market rules in {len(violations):,} places, such as:"
    )
    return [count, broken, *(f"  {violation}" for violation in islice(violations, _MOST_VIOLATIONS))]


def _print_accounts(day: DayTables) -> None:
    columns = ("id", "zone", "kind", "fate", "energy_if_run_mwh", "income_if_run_eur", "need_eur", "why")
    everyone = day.blocks.select(*columns) + day.complex.select(*columns)
    accepted = {account.id for account in day.accounts if account.accepted}
    typer.echo(f"\nBlocks and complex orders: {len(accepted)} of {len(everyone)} accepted")
    rows = [
        [*labels, number(energy, 1), number(income), number(need), why]
        for *labels, energy, income, need, why in sorted(everyone, key=lambda row: row[0] not in accepted)
    ]
    print_table(["order", "zone", "kind", "fate", "MWh", "income EUR", "need EUR", "why"], rows, "<<<<>>><")
    if len(accepted) < len(everyone):
        typer.echo("A rejected order's figures are what it would have at these prices.")
