"""`micbench convert`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from micbench.errors import InputError
from micbench.formats.books import ReadOptions, check_writable_format, write_book
from micbench.instances.library import load_with
from micbench.market.book import Kind


class Orders(StrEnum):
    mic = "mic"
    scalable = "scalable"


_KINDS: dict[Orders | None, Kind] = {Orders.mic: "mic", Orders.scalable: "scalable"}


def command(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A library name, a book file, a folder or a zip.")
    ],
    out: Annotated[
        Path, typer.Argument(metavar="OUT", help="A .json, .json.gz, .csv or .xlsx file to write.")
    ],
    orders: Annotated[
        Orders | None,
        typer.Option(help="How to read the complex orders of Madani and Van Vyve. Default: mic."),
    ] = None,
    france_prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="ENTSO-E's export of French prices, for an OMIE day.")
    ] = None,
    day: Annotated[
        str | None, typer.Option(metavar="YYYYMMDD", help="The day to read, where OMIE's files hold several.")
    ] = None,
) -> None:
    """Write a book in another format."""
    check_writable_format(out)
    for read in filter(None, (Path(source), france_prices)):
        if out.exists() and read.exists() and out.samefile(read):
            raise InputError("this file is being read: choose another name to write to", out)
    book = load_with(source, ReadOptions(_KINDS.get(orders), france_prices, day))
    write_book(book, out)
    print(
        f"Wrote {out}: zones {len(book.zones)}, periods {book.periods}, hourly orders {len(book.orders):,}, "
        f"blocks {len(book.blocks):,}, complex orders {len(book.complex):,}"
    )
