"""A solved day on the terminal."""

from itertools import islice
from typing import Any

import typer

from micbench.cli import terminal
from micbench.cli.terminal import number, print_table
from micbench.day.published import PublishedPrices
from micbench.day.tables import DayTables, Sheet
from micbench.run.record import NO_SOLVER, RunRecord

_MOST_VIOLATIONS = 5


def print_day(day: DayTables, record: RunRecord, outcome: str, published: PublishedPrices | None) -> None:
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


def summary(record: RunRecord, outcome: str, published: PublishedPrices | None) -> Sheet:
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
