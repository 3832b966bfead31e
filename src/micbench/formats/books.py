"""Reading and writing a book in the format that its path shows."""

from pathlib import Path

from micbench.errors import InputError
from micbench.market.book import Kind, OrderBook

_JSON = (".json", ".json.gz")
_CSV = (".csv", ".tsv", ".txt", ".csv.gz")
_WORKBOOK = (".xlsx", ".xlsm")
BOOK_SUFFIXES = (*_JSON, *_CSV, *_WORKBOOK, ".zip")


def read_book(
    path: Path, *, orders: Kind | None = None, france_prices: Path | None = None, day: str | None = None
) -> OrderBook:
    """`orders` is for a folder of Madani and Van Vyve; `france_prices` and `day` are for OMIE's files."""
    if path.is_dir():
        from micbench.formats.madani import read_madani

        return read_madani(path, orders or "mic")
    from micbench.formats.native import read_json_book

    return read_json_book(path)
