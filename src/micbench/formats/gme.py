"""One day of the Italian market, from a folder of the tables that OpenEUPHEMIA made of GME's files."""

import re
from collections import defaultdict
from collections.abc import Sequence, Set
from datetime import date
from pathlib import Path

import numpy as np

from micbench.errors import InputError
from micbench.formats.io.csv_table import read_table
from micbench.formats.io.grid import InputTable
from micbench.formats.io.text import note
from micbench.market.book import Block, Bools, Floats, HourlyOrders, Ints, Line, OrderBook
from micbench.market.model import stack
from micbench.market.validation import MAX_NUMBER, BookError, validate

MIN_PRICE, MAX_PRICE = -500.0, 4000.0
ZONES = ("NORD", "CNOR", "CSUD", "SUD", "CALA", "SICI", "SARD")
_PRICE, _QUANTITY = "price_eur_per_mwh", "quantity_mwh"
_CURVES, _BLOCKS, _LINES = "simple-bid-curves", "block-orders", "internal-transfer-capacities"
_EXCHANGES, _PRICES = "published-exchanges", "published-prices"
_COLUMNS = {
    _CURVES: ("zone", "side", _PRICE, _QUANTITY),
    _BLOCKS: ("block_id", "zone", "side", _PRICE, _QUANTITY),
    _LINES: ("from_zone", "to_zone", "forward_capacity_mwh", "reverse_capacity_mwh"),
    _EXCHANGES: ("zone", "external_zone", "exchange_mwh"),
    _PRICES: ("zone", _PRICE),
}
_MOST_HOURS = 25
_DATE = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)")


def gme_files(folder: Path) -> dict[str, Path]:
    """Those of the five tables that the folder has, or none if it only happens to share a name with one.

    A plain file comes before a packed one.
    """
    found = {path.name.lower(): path for path in folder.iterdir()}
    files = {
        name: found[name + end] for end in (".csv.gz", ".csv") for name in _COLUMNS if name + end in found
    }
    return files if _CURVES in files or len(files) > 1 else {}


def read_gme(folder: Path, day: str | None, left_out: Set[str] = frozenset()) -> OrderBook:
    """The exchanges of NORD with the neighbours that are `left_out` do not enter the book."""
    files, when = gme_files(folder), _date(day, folder)
    if missing := [f"{name}.csv.gz" for name in _COLUMNS if name not in files and name != _PRICES]:
        raise InputError(f"a folder of GME's tables also needs {', '.join(missing)}", folder)
    curves, blocks, lines, exchanges = (
        day_table(files[name], name, when) for name in (_CURVES, _BLOCKS, _LINES, _EXCHANGES)
    )
    if not len(curves):
        raise InputError(f"there are no bids for {when}", files[_CURVES])
    if not len(blocks):
        note(files[_BLOCKS], f"there are no blocks for {when}; check that the file is not cut off")
    periods, period_hours = _periods(curves, when)
    price = _prices(curves)
    orders = HourlyOrders(
        _zones(curves),
        curves.periods("period", periods),
        _sells(curves),
        _amounts(curves, _QUANTITY),
        price,
        price.copy(),
    )
    try:
        return validate(
            OrderBook(
                name=f"gme-{when:%Y%m%d}",
                description=f"GME's day-ahead market of {when}, with the published exchanges abroad fixed.",
                periods=periods,
                period_hours=period_hours,
                min_price=MIN_PRICE,
                max_price=MAX_PRICE,
                zones=ZONES,
                orders=stack(orders, _abroad(exchanges, periods, left_out)),
                lines=_lines(lines, periods),
                blocks=_blocks(blocks, periods),
            )
        )
    except BookError as error:
        raise InputError(
            error.cause, files[_LINES if error.spot.section == "lines" else _BLOCKS], error.place
        ) from None


def read_gme_prices(path: Path, day: str, zones: Sequence[str], periods: int) -> Floats:
    """The published prices by zone and period. Those of zones abroad are left out."""
    table = day_table(path, _PRICES, _date(day, path))
    names, period, price = _texts(table, "zone"), table.periods("period", periods), _prices(table)
    rows = _rows_by_period(table, names, period, periods, zones)
    return np.array([price[rows[zone]] for zone in zones])


def _date(day: str | None, source: Path) -> date:
    if day is None:
        raise InputError(f"GME's tables hold many days: name one, as in {source / 'YYYYMMDD'}", source)
    try:
        return date.fromisoformat(day)
    except ValueError:
        raise InputError(f"{day!r} is not a date: write YYYYMMDD", source) from None


def day_table(path: Path, name: str, day: date) -> InputTable:
    """The rows of one day. A line is passed over only if it clearly belongs to another."""
    stamp = day.isoformat()
    other_day = re.compile(r"""(?:^|[,;\t|])["\s]*\d{4}-\d\d-\d\d["\s]*(?:[,;\t|]|$)""").search
    optional = ("timestamp", "published_status")
    required = ("delivery_day", "period", *_COLUMNS[name])
    table = read_table(path, required, optional, only=lambda line: stamp in line or not other_day(line))
    cells = table.cells("delivery_day")
    days = {cell: _delivery_day(table, cell) for cell in dict.fromkeys(cells)}
    rows = [row for row, cell in enumerate(cells) if days[cell] == day]
    columns = {key: [column[row] for row in rows] for key, column in table.columns.items()}
    return InputTable(path, [table.lines[row] for row in rows], columns, table.numerals)


def _delivery_day(table: InputTable, cell: object) -> date:
    try:
        if found := _DATE.fullmatch(str(cell).removesuffix(" 00:00:00")):
            return date(*map(int, found.groups()))
        cause = "write it as YYYY-MM-DD"
    except ValueError as error:
        cause = str(error)
    raise table.error(
        table.cells("delivery_day").index(cell), "delivery_day", f"{cell!r} is not a date: {cause}"
    )


def _periods(curves: InputTable, day: date) -> tuple[int, float]:
    """Their number and their hours. The clocks change on the last Sundays of March and October."""
    changes = day.weekday() == 6 and day.day > 24
    hours = 24 + changes * ((day.month == 10) - (day.month == 3))
    per_hour = 4 if len(np.unique(curves.numbers("period"))) > _MOST_HOURS else 1
    periods, first_rows = hours * per_hour, defaultdict[int, dict[int, int]](dict)
    for row, (zone, t) in enumerate(
        zip(_zones(curves).tolist(), curves.periods("period", periods).tolist(), strict=True)
    ):
        first_rows[zone].setdefault(t, row)
    for zone, row_of in sorted(first_rows.items()):
        curves.refuse_gap(row_of, periods, f"{day} has no bids in {ZONES[zone]} for")
    if per_hour == 4:
        note(
            curves.file, f"{day} is in quarter-hours; the columns that end in _mwh are read as MW, GME's unit"
        )
    return periods, 1 / per_hour


def _texts(table: InputTable, column: str) -> list[str]:
    return list(map(str, table.cells(column)))


def _zones(table: InputTable, column: str = "zone") -> Ints:
    return table.indices(column, _texts(table, column), {zone: k for k, zone in enumerate(ZONES)}, "zone")


def _sells(table: InputTable) -> Bools:
    return table.indices("side", _texts(table, "side"), {"demand": 0, "supply": 1}, "side").astype(np.bool_)


def _within(table: InputTable, column: str, low: float, high: float) -> Floats:
    values = table.numbers(column)
    for row in np.flatnonzero(~((values >= low) & (values <= high)))[:1].tolist():
        raise table.error(row, column, f"{values[row]:g} is outside the range {low:g} to {high:g}")
    return values


def _prices(table: InputTable) -> Floats:
    return _within(table, _PRICE, MIN_PRICE, MAX_PRICE)


def _amounts(table: InputTable, column: str) -> Floats:
    return _within(table, column, 0.0, MAX_NUMBER)


def _rows_by_period(
    table: InputTable, names: Sequence[str], period: Ints, periods: int, wanted: Sequence[str] | None = None
) -> dict[str, list[int]]:
    """For each name, its one row in each period."""
    rows: dict[str, dict[int, int]] = {name: {} for name in wanted or names}
    if not rows:
        raise InputError("there are no rows for this day; is the file cut off?", table.file)
    for row, (name, t) in enumerate(zip(names, period.tolist(), strict=True)):
        if name in rows and rows[name].setdefault(t, row) != row:
            raise table.error(row, "period", f"{name} has period {t + 1} twice")
    for name, found in rows.items():
        table.refuse_gap(found, periods, f"{name} has no row for")
    return {name: [found[t] for t in range(periods)] for name, found in rows.items()}


def _lines(table: InputTable, periods: int) -> tuple[Line, ...]:
    source, target = _zones(table, "from_zone").tolist(), _zones(table, "to_zone").tolist()
    forward, reverse = _amounts(table, "forward_capacity_mwh"), _amounts(table, "reverse_capacity_mwh")
    names = [f"{ZONES[a]} to {ZONES[b]}" for a, b in zip(source, target, strict=True)]
    lines = []
    for _, rows in sorted(_rows_by_period(table, names, table.periods("period", periods), periods).items()):
        a, b = source[rows[0]], target[rows[0]]
        lines += [Line(a, b, forward[rows]), Line(b, a, reverse[rows])]
    return tuple(lines)


def _abroad(table: InputTable, periods: int, left_out: Set[str]) -> HourlyOrders:
    """Each zone's net export, as an order at the limit of the price range."""
    zone, period = _zones(table), table.periods("period", periods)
    names = [f"{ZONES[z]} to {other}" for z, other in zip(zone, _texts(table, "external_zone"), strict=True)]
    _rows_by_period(table, names, period, periods)
    export = np.zeros((len(ZONES), periods))
    counts = ~np.isin(names, [f"NORD to {other}" for other in left_out])
    np.add.at(export, (zone, period), _within(table, "exchange_mwh", -MAX_NUMBER, MAX_NUMBER) * counts)
    zone, period = np.nonzero(export := export.round(6))
    imports = export[zone, period] < 0
    price = np.where(imports, MIN_PRICE, MAX_PRICE)
    return HourlyOrders(zone, period, imports, np.abs(export[zone, period]), price, price.copy())


def _blocks(table: InputTable, periods: int) -> tuple[Block, ...]:
    """The tables give no minimum ratios, so each block is all or nothing."""
    terms = list(zip(_zones(table).tolist(), _sells(table).tolist(), _prices(table).tolist(), strict=True))
    period, quantity = table.periods("period", periods).tolist(), _amounts(table, _QUANTITY)
    rows: dict[str, dict[int, int]] = {}
    for row, name in enumerate(_texts(table, "block_id")):
        own = rows.setdefault(name, {})
        if not name or own.setdefault(period[row], row) != row:
            raise table.error(
                row,
                "block_id",
                f"block {name!r} has period {period[row] + 1} twice" if name else "the id is missing",
            )
        if terms[row] != terms[next(iter(own.values()))]:
            raise table.error(
                row, None, f"block {name!r} has a second zone, side or price: a block takes one"
            )
    blocks = []
    for name, own in rows.items():
        quantities = np.zeros(periods)
        quantities[list(own)] = quantity[list(own.values())]
        blocks.append(Block(name, *terms[next(iter(own.values()))], quantities))
    return tuple(blocks)
