"""`micbench list instances`."""

import json
from dataclasses import asdict
from itertools import groupby

from micbench.instances.library import instance_names
from micbench.instances.summary import Summary, summarise

_HEADINGS = (
    "book",
    "zones",
    "periods",
    "hourly",
    "blocks",
    "complex",
    "best known welfare, EUR",
    "open by, EUR",
    "order types",
)


def show_instances(as_json: bool) -> None:
    summaries = [summarise(name) for name in instance_names()]
    if as_json:
        print(json.dumps([asdict(summary) for summary in summaries], indent=2))
        return
    # Plain columns rather than a fitted table, so that no terminal's width cuts a name short.
    widths = [max(map(len, column)) for column in zip(_HEADINGS, *map(_cells, summaries), strict=True)]
    print(_line(_HEADINGS, widths))
    for source, family in groupby(summaries, lambda summary: summary.source):
        print(f"\nSource: {source}")
        for summary in family:
            print(_line(_cells(summary), widths))
    print(
        "\nA book is open if no method has proved its optimum. The figure is how far its best known bound "
        "lies above its best known welfare."
    )
    if not all(summary.available for summary in summaries):
        print(
            "\nGet the books that are not fetched with `micbench fetch`, or one with `micbench fetch NAME`."
        )


def _cells(book: Summary) -> tuple[str, ...]:
    counts = (f"{count:,}" for count in (book.zones, book.periods, book.orders, book.blocks, book.complex))
    welfare = "unknown" if book.best_known_welfare is None else f"{book.best_known_welfare:,.2f}"
    return (
        book.name,
        *counts,
        welfare,
        _open_by(book),
        ", ".join(book.order_types) + ("" if book.available else " (not fetched)"),
    )


def _open_by(book: Summary) -> str:
    if book.best_known_bound is None or book.best_known_welfare is None:
        return "-"
    return f"{book.best_known_bound - book.best_known_welfare:,.0f}"


def _line(cells: tuple[str, ...], widths: list[int]) -> str:
    figures = map(str.rjust, cells[1:-1], widths[1:-1])
    return "  ".join([cells[0].ljust(widths[0]), *figures, cells[-1]])
