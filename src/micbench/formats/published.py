"""The prices that an exchange published: OMIE's marginalpdbc, GME's table, or our own table `prices`."""

import re
from pathlib import Path

import numpy as np

from micbench.errors import InputError
from micbench.formats.gme import read_gme_prices
from micbench.formats.io.csv_table import read_table
from micbench.formats.io.grid import DELIMITERS, InputTable, Row, columns_of, split_rows
from micbench.formats.io.numerals import Numerals
from micbench.formats.io.text import read_text
from micbench.formats.tables.layout import unprotect
from micbench.market.book import Floats, OrderBook

_OMIE_COLUMNS = ("year", "month", "day", "period", "PT", "ES")


def read_published_prices(path: Path, book: OrderBook) -> Floats:
    """By zone and period."""
    try:
        if path.name.lower().endswith((".xlsx", ".xlsm")):
            return _by_zone(_sheet(path, book), book, book.zones)
        text = read_text(path)
    except OSError as error:
        raise InputError(error.strerror or str(error), path) from None
    if "MARGINALPDBC" in text[:200].upper():
        return _omie(text, path, book)
    if re.search(r"(?i)delivery.day", text[:2000]):
        if (day := _day_of(book)) is None:
            raise InputError(
                f"GME's table holds many days, and the book's name {book.name!r} names none", path
            )
        return read_gme_prices(path, day, book.zones, book.periods)
    return _by_zone(read_table(path, ("period",), book.zones, adjust_headings=_unprotected), book, book.zones)


def published_beside(source: Path, book: OrderBook) -> Path | None:
    """The exchange's file of prices in the folder that a book was read from, if there is one."""
    folder = source if source.is_dir() else source.parent
    day = _day_of(book)
    pattern = re.compile(rf"(?i)marginalpdbc_{day}\.\d+|published-prices\.csv(\.gz)?")
    return (
        max((path for path in folder.iterdir() if pattern.fullmatch(path.name)), default=None)
        if day
        else None
    )


def _day_of(book: OrderBook) -> str | None:
    found = re.search(r"(?<!\d)20\d{6}(?!\d)", book.name)
    return found[0] if found else None


def _unprotected(headings: Row) -> Row:
    return Row(headings.line, [unprotect(str(cell)) for cell in headings.cells])


def _sheet(path: Path, book: OrderBook) -> InputTable:
    from micbench.formats.io.workbook import read_sheets

    sheets = {name.lower(): rows for name, rows in read_sheets(path).items() if rows}
    if not (rows := next(iter(sheets.values())) if len(sheets) == 1 else sheets.get("prices")):
        raise InputError("the workbook has no sheet 'prices'", path)
    columns = columns_of([_unprotected(rows[0]), *rows[1:]], ("period",), book.zones, path, "row")
    numerals = Numerals(lambda: (cell for row in rows[1:] for cell in row.cells), None)
    return InputTable(path, [row.line for row in rows[1:]], columns, numerals, "row")


def _omie(text: str, path: Path, book: OrderBook) -> Floats:
    delimiter = max(DELIMITERS.replace(",", ""), key=text.count) if re.search("[;\t|]", text) else ","
    rows = [row for row in split_rows(text, delimiter, path) if str(row.cells[0]).isdigit()]
    columns = columns_of([Row(1, _OMIE_COLUMNS), *rows], _OMIE_COLUMNS, (), path, padded=False)
    numerals = Numerals(lambda: (cell for row in rows for cell in row.cells), delimiter)
    table = InputTable(path, [row.line for row in rows], columns, numerals)
    dates = table.numbers("year") * 10_000 + table.numbers("month") * 100 + table.numbers("day")
    if (day := _day_of(book)) is not None:
        for row in np.flatnonzero(dates != int(day))[:1].tolist():
            raise table.error(row, None, f"this price is for {dates[row]:.0f}, and the book is for {day}")
    return _by_zone(table, book, tuple("ES" if zone == "MI" else zone for zone in book.zones))


def _by_zone(table: InputTable, book: OrderBook, columns: tuple[str, ...]) -> Floats:
    if missing := [zone for zone in columns if zone not in table.columns]:
        raise InputError(f"there are no prices for the book's zone {missing[0]!r}", table.file)
    period = table.periods("period", book.periods).tolist()
    for row in [row for row, t in enumerate(period) if t in period[:row]][:1]:
        raise table.error(row, "period", f"period {period[row] + 1} is given twice")
    if absent := set(range(book.periods)) - set(period):
        cause = f"there is no price for period {min(absent) + 1} of {book.periods}; is the file cut off?"
        raise table.error(len(table) - 1 if len(table) else None, None, cause)
    prices = np.array([table.numbers(zone) for zone in columns])
    for zone, row in np.argwhere(~np.isfinite(prices))[:1].tolist():
        raise table.error(row, columns[zone], f"{prices[zone, row]} is not a price")
    return prices[:, np.argsort(period)]
