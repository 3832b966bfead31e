"""Reading and writing a book in the format that its path shows. Heavy formats are imported late."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from micbench.errors import InputError
from micbench.formats.gme import gme_files, read_gme
from micbench.formats.madani import madani_files, read_madani
from micbench.formats.omie.files import find_files, is_omie_file
from micbench.market.book import Kind, OrderBook

_JSON = (".json", ".json.gz")
_CSV = (".csv", ".tsv", ".csv.gz", ".txt")
_WORKBOOK = (".xlsx", ".xlsm")
_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")


@dataclass(frozen=True)
class ReadOptions:
    orders: Kind | None = None
    """For the folders of Madani and Van Vyve."""
    france_prices: Path | None = None
    """For OMIE's files."""
    day: str | None = None
    """For OMIE's files and GME's tables."""


def source_exists(path: Path) -> bool:
    return os.path.exists(path) or _names_a_day(path)


def is_book_path(path: Path) -> bool:
    """Whether a pattern such as `books/*` means this path. It does not mean a note or a lock file."""
    if path.is_dir():
        return bool(madani_files(path) or find_files(path))
    name = path.name.lower()
    return (
        name.endswith((*_JSON, *_CSV, *_WORKBOOK, ".zip")) and not name.endswith(".txt") and name[:2] != "~$"
    )


def read_book(path: Path, options: ReadOptions) -> OrderBook:
    try:
        names_a_day = not path.exists() and _names_a_day(path)
        if (folder := path.parent if names_a_day else path).is_dir() and gme_files(folder):
            _refuse_omie_options(path, replace(options, day=None))
            return read_gme(folder, path.name if names_a_day else options.day)
        if names_a_day:
            return _read_omie(path.parent, path.name, options)
        if path.is_dir() and madani_files(path):
            _refuse_omie_options(path, options)
            return read_madani(path, options.orders or "mic")
        if path.is_dir() and not find_files(path):
            cause = (
                "not a book: this folder has no known layout. Those are OMIE's (CAB_YYYYMMDD.1 and "
                "DET_YYYYMMDD.1), GME's (simple-bid-curves.csv.gz and three more tables), and Madani and Van "
                "Vyve's (mp_headers.csv and five more files). If one file in it is the book, name that file"
            )
            raise InputError(cause, path)
        if path.is_dir() or is_omie_file(path):
            return _read_omie(path, options.day, options)
        _refuse_omie_options(path, options)
        return _with_kind(_read_file(path), path, options.orders)
    except OSError as error:
        raise InputError(error.strerror or str(error), error.filename or path) from None


def check_writable_format(path: Path) -> None:
    if not path.name.lower().endswith((*_JSON, ".csv", ".xlsx")):
        raise InputError("unknown format: the name must end in .json, .json.gz, .csv or .xlsx", path)


def write_book(book: OrderBook, path: Path) -> None:
    check_writable_format(path)
    if path.name.lower().endswith(_JSON):
        from micbench.formats.native.book import write_json_book

        write_json_book(book, path)
    else:
        from micbench.formats.tables.writer import write_csv_book, write_xlsx_book

        (write_csv_book if path.name.lower().endswith(".csv") else write_xlsx_book)(book, path)


def _names_a_day(path: Path) -> bool:
    """Such as det_202506.zip/20250621."""
    if not re.fullmatch(r"\d{8}|\d{4}-\d\d-\d\d", path.name):
        return False
    source = path.parent
    return (
        bool(find_files(source) or gme_files(source))
        if source.is_dir()
        else source.is_file() and is_omie_file(source)
    )


def _read_omie(source: Path, day: str | None, options: ReadOptions) -> OrderBook:
    from micbench.formats.omie.day import read_omie

    return _with_kind(read_omie(source, day, options.france_prices), source, options.orders)


def _read_file(path: Path) -> OrderBook:
    name = path.name.lower()
    if name.endswith(_OTHER_SPREADSHEETS):
        raise InputError("this kind of workbook is not read: save it as .xlsx", path)
    if name.endswith(_CSV):
        from micbench.formats.ceyhan import is_ceyhan_file, read_ceyhan

        if is_ceyhan_file(path):
            return read_ceyhan(path)
    if name.endswith((*_CSV, *_WORKBOOK)):
        from micbench.formats.tables.reader import read_csv_book, read_xlsx_book

        return read_csv_book(path) if name.endswith(_CSV) else read_xlsx_book(path)
    from micbench.formats.native.book import read_json_book

    return read_json_book(path)


def _refuse_omie_options(path: Path, options: ReadOptions) -> None:
    for flag, value in (("--france-prices", options.france_prices), ("--day", options.day)):
        if value is not None:
            raise InputError(f"{flag} applies only to OMIE's files", path)


def _with_kind(book: OrderBook, path: Path, kind: Kind | None) -> OrderBook:
    if kind and any(order.kind != kind for order in book.complex):
        cause = f"--orders {kind} applies only to Madani and Van Vyve's folders; this book has its own kinds"
        raise InputError(cause, path)
    return book
