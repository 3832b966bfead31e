"""The prices that an exchange published: OMIE's two files, GME's table, or our own table `prices`."""

import re
from pathlib import Path

import numpy as np

from micbench.errors import InputError
from micbench.formats.gme import read_gme_prices
from micbench.formats.io.csv_table import read_table
from micbench.formats.io.files import read_bytes
from micbench.formats.io.grid import (
    DELIMITERS,
    InputTable,
    Row,
    columns_of,
    split_rows,
    split_unit,
    wrong_unit,
)
from micbench.formats.io.numerals import Numerals
from micbench.formats.io.text import decode
from micbench.formats.omie.borders import period_number
from micbench.formats.tables.layout import unprotect
from micbench.market.book import Floats, OrderBook

_OMIE_COLUMNS = ("year", "month", "day", "period", "PT", "ES")
_SYSTEMS = {"ES": "espa", "PT": "portug"}


def read_published_prices(path: Path, book: OrderBook) -> Floats:
    """By zone and period."""
    try:
        if path.name.lower().endswith((".xlsx", ".xlsm")):
            return _by_zone(_sheet(path, book), book, book.zones)
        data = read_bytes(path)
        text = decode(data, path, latin_1=b"OMIE" in data[:200])
    except OSError as error:
        raise InputError(error.strerror or str(error), path) from None
    if "MARGINALPDBC" in text[:200].upper():
        return _omie(text, path, book)
    if re.search(r"(?i)precio (marginal|del mercado)", text[:5000]):
        return _omie_report(text, path, book)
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
    if (day := _day_of(book)) is None:
        return None
    report = rf"INT_PBC_EV_H_1_{day[6:]}_{day[4:6]}_{day[:4]}_[\d_]+\.TXT"
    pattern = re.compile(rf"(?i)marginalpdbc_{day}\.\d+|{report}|published-prices\.csv(\.gz)?")
    return max((path for path in folder.iterdir() if pattern.fullmatch(path.name)), default=None)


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
    delimiter = _delimiter_of(text)
    rows = [row for row in split_rows(text, delimiter, path) if str(row.cells[0]).isdigit()]
    columns = columns_of([Row(1, _OMIE_COLUMNS), *rows], _OMIE_COLUMNS, (), path, padded=False)
    numerals = Numerals(lambda: (cell for row in rows for cell in row.cells), delimiter)
    table = InputTable(path, [row.line for row in rows], columns, numerals)
    dates = table.numbers("year") * 10_000 + table.numbers("month") * 100 + table.numbers("day")
    if (day := _day_of(book)) is not None:
        for row in np.flatnonzero(dates != int(day))[:1].tolist():
            raise table.error(row, None, f"this price is for {dates[row]:.0f}, and the book is for {day}")
    return _by_zone(table, book, _iberian_zones(book))


def _omie_report(text: str, path: Path, book: OrderBook) -> Floats:
    """INT_PBC_EV_H_1 has a row for each country, under a row that names the periods."""
    rows = split_rows(text, delimiter := _delimiter_of(text), path)
    dates = [
        found for cell in rows[0].cells if (found := re.fullmatch(r"(\d\d?)/(\d\d?)/(\d{4})", str(cell)))
    ]
    stated = "{2}{1:0>2}{0:0>2}".format(*dates[0].groups()) if dates else None
    if stated and (day := _day_of(book)) and stated != day:
        raise InputError(
            f"these prices are for {stated}, and the book is for {day}", path, f"line {rows[0].line}"
        )
    columns = _period_columns(rows, path, book.periods)
    numerals = Numerals(lambda: (cell for row in rows for cell in row.cells[1:]), delimiter)
    by_zone = {
        zone: row
        for row in rows
        for zone, system in _SYSTEMS.items()
        if re.match(rf"(?i)precio marginal.*{system}", str(row.cells[0]))
    }
    prices = []
    for zone in _iberian_zones(book):
        if (row := by_zone.get(zone)) is None:
            raise InputError(f"there are no prices for the book's zone {zone!r}", path)
        if other_unit := wrong_unit("the price", split_unit(row.cells[0])[1], "EUR/MWh"):
            raise InputError(other_unit, path, f"line {row.line}")
        if len(row.cells) <= max(columns.values()):
            cause = f"the row is cut off: it has {len(row.cells) - 1} of {len(columns)} prices"
            raise InputError(cause, path, f"line {row.line}")
        cells = {label: [row.cells[position]] for label, position in columns.items()}
        table = InputTable(path, [row.line], cells, numerals)
        prices.append(np.concatenate([_finite(table, label) for label in columns]))
    return np.array(prices)


def _period_columns(rows: list[Row], path: Path, periods: int) -> dict[str, int]:
    """The position of each period's column by its heading, in the order of the day."""
    headings = next((row for row in rows if row.cells[0] == "" and any(map(period_number, row.cells))), None)
    if headings is None:
        raise InputError("found no row that names the periods, as ;H1Q1;H1Q2 or ;1;2 does", path, "line 1")
    found = sorted((number, at) for at, cell in enumerate(headings.cells) if (number := period_number(cell)))
    place = f"line {headings.line}"
    if len(found) != periods:
        raise InputError(f"the file has {len(found)} periods, and the book has {periods}", path, place)
    if missing := set(range(1, periods + 1)) - {number for number, _ in found}:
        raise InputError(f"no column is headed with period {min(missing)} of {periods}", path, place)
    return {str(headings.cells[at]): at for _, at in found}


def _delimiter_of(text: str) -> str:
    return max(DELIMITERS.replace(",", ""), key=text.count) if re.search("[;\t|]", text) else ","


def _iberian_zones(book: OrderBook) -> tuple[str, ...]:
    return tuple("ES" if zone == "MI" else zone for zone in book.zones)


def _finite(table: InputTable, column: str) -> Floats:
    prices = table.numbers(column)
    for row in np.flatnonzero(~np.isfinite(prices))[:1].tolist():
        raise table.error(row, column, f"{prices[row]} is not a price")
    return prices


def _by_zone(table: InputTable, book: OrderBook, columns: tuple[str, ...]) -> Floats:
    if missing := [zone for zone in columns if zone not in table.columns]:
        raise InputError(f"there are no prices for the book's zone {missing[0]!r}", table.file)
    if len(table) != book.periods and 4 * min(len(table), book.periods) == max(len(table), book.periods) > 90:
        raise InputError(f"the file has {len(table)} periods, and the book has {book.periods}", table.file)
    period = table.periods("period", book.periods).tolist()
    for row in [row for row, t in enumerate(period) if t in period[:row]][:1]:
        raise table.error(row, "period", f"period {period[row] + 1} is given twice")
    table.refuse_gap({t: row for row, t in enumerate(period)}, book.periods, "there is no price for")
    return np.array([_finite(table, zone) for zone in columns])[:, np.argsort(period)]
