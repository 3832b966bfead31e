"""Spain's borders on one day: OMIE's capacity file, and French prices as ENTSO-E exports them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from micbench.errors import InputError
from micbench.formats.io.grid import DELIMITERS, InputTable, Row, keyword, split_rows
from micbench.formats.io.numerals import Numerals
from micbench.formats.io.text import decode, read_text
from micbench.formats.omie.files import DayFile, MarketDay
from micbench.market.book import Floats
from micbench.market.validation import MAX_NUMBER

PORTUGAL, FRANCE = 2, 3
_FIGURES = {"import capacity": 3, "import": 4, "export capacity": 6, "export": 7}
_ZONE = re.compile(r"BZN\|([\w-]+)")
_PERIOD = re.compile(r"(?i)H(\d{1,2})Q([1-4])|H?(\d{1,3})(?:[.,]0+)?")
_START = re.compile(r"(\d\d)[/.](\d\d)[/.](\d{4}) (\d\d):(\d\d)(?::00)?(?: \((CES?T)\))? *-")


@dataclass(frozen=True)
class Frontier:
    """MW in each period, seen from Spain."""

    import_capacity: Floats
    export_capacity: Floats
    net_export: Floats


def read_frontiers(source: DayFile, day: MarketDay) -> tuple[dict[int, Frontier], list[str]]:
    """The frontiers with Portugal and France, and what the file says beyond them."""
    table = _capacity_table(source)
    frontier, period = table.numbers("frontier"), _periods(table, day)
    figures = {name: table.numbers(name) for name in _FIGURES}
    for name, values in figures.items():
        signed = -values if name.startswith("import") else values
        wrong = ~((signed >= 0) & (signed <= MAX_NUMBER)) & np.isin(frontier, (PORTUGAL, FRANCE))
        for row in np.flatnonzero(wrong)[:1].tolist():
            cause = f"{values[row]:g} is impossible: imports are negative, exports positive, and both finite"
            raise table.error(row, name, cause)
    frontiers = {}
    for number in (PORTUGAL, FRANCE):
        if number == PORTUGAL or number in frontier:
            rows = _one_row_a_period(table, np.flatnonzero(frontier == number).tolist(), period, day, number)
            net = np.round(figures["export"][rows] + figures["import"][rows], 6)
            frontiers[number] = Frontier(
                0.0 - figures["import capacity"][rows], figures["export capacity"][rows], net
            )
    remarks = [] if FRANCE in frontiers else ["no rows for frontier 3, so there is no exchange with France"]
    if others := sorted(set(frontier.tolist()) - {PORTUGAL, FRANCE}):
        listed = ", ".join(f"{number:g}" for number in others)
        remarks.append(
            f"the capacities of frontiers {listed} are not modelled; their offers count as Spanish"
        )
    if stray := sum(index >= day.periods for index in period):
        remarks.append(f"dropped {stray} rows past the day's {day.periods} periods")
    return frontiers, remarks


def _capacity_table(source: DayFile) -> InputTable:
    file = str(source)
    text = decode(source.read(), file, latin_1=True)
    heading = re.search(r'(?i)(?:periodo|hora)[" ]*([;,\t])[" ]*fecha[" ]*\1[" ]*frontera', text)
    rows = split_rows(text, heading[1], file) if heading else []
    first = next((i for i, row in enumerate(rows) if keyword(row.cells[0]) in ("periodo", "hora")), None)
    if heading is None or first is None:
        raise InputError("found no row with the headings Periodo;Fecha;Frontera", file, "line 1")
    body = [row for row in rows[first + 1 :] if row.cells[0] != "*"]
    for line, cells in body:
        if len(cells) < 9:
            raise InputError(f"the row is cut off: it has {len(cells)} of 9 cells", file, f"line {line}")
    positions = {"period": 0, "date": 1, "frontier": 2} | _FIGURES
    columns = {name: [row.cells[position] for row in body] for name, position in positions.items()}
    numerals = Numerals(lambda: (cell for row in body for cell in row.cells[3:]), heading[1])
    return InputTable(file, [row.line for row in body], columns, numerals)


def period_number(label: object, in_quarter_hours: bool = True) -> int:
    """The period that OMIE calls 5, H5 or H2Q1. 0 if the label names none."""
    if (found := _PERIOD.fullmatch(str(label))) and found[3]:
        return int(found[3])
    return 4 * (int(found[1]) - 1) + int(found[2]) if found and in_quarter_hours else 0


def _periods(table: InputTable, day: MarketDay) -> list[int]:
    periods = []
    today = day.date.day, day.date.month, day.date.year
    for row, (label, stated) in enumerate(zip(table.cells("period"), table.cells("date"), strict=True)):
        if tuple(map(int, re.findall(r"\d{1,4}", str(stated)))) not in (today, today[::-1]):
            raise table.error(row, "date", f"{stated!r} is not the book's day, {day.date:%d/%m/%Y}")
        period = period_number(label, day.periods_per_hour == 4)
        if not 1 <= period <= 25 * day.periods_per_hour:
            raise table.error(row, "period", f"period {label!r} is out of range: the day has {day.periods}")
        periods.append(period - 1)
    return periods


def _one_row_a_period(
    table: InputTable, rows: list[int], period: list[int], day: MarketDay, frontier: int
) -> list[int]:
    by_period: dict[int, int] = {}
    for row in rows:
        if by_period.setdefault(period[row], row) != row:
            raise table.error(row, "period", f"frontier {frontier} has period {period[row] + 1} twice")
    table.refuse_gap(by_period, day.periods, f"frontier {frontier} has no row for")
    return [by_period[index] for index in range(day.periods)]


def read_french_prices(path: Path, day: MarketDay) -> Floats:
    """One price a period. An hour's price is the mean of its quarter-hours."""
    table = _price_table(path, day)
    prices = table.numbers("price")
    for row in np.flatnonzero(~(np.abs(prices) <= MAX_NUMBER))[:1].tolist():
        raise table.error(row, "price", f"price {prices[row]:g} is not a possible price")
    row_of: dict[int, int] = {}
    for row, start in enumerate(table.cells("start")):
        if (quarter := _quarter_of_day(str(start), day, row_of)) in row_of:
            raise table.error(row, None, f"a second price for {start}")
        row_of[quarter] = row
    stride = 1 if any(quarter % 4 for quarter in row_of) else 4
    for quarter in range(0, 4 * day.hours, stride):
        if quarter not in row_of:
            cause = f"there is no French price for {_clock(quarter, day)} on {day.date}"
            raise table.gap_error(row_of, quarter, cause)
    quarters = np.repeat([prices[row_of[quarter]] for quarter in range(0, 4 * day.hours, stride)], stride)
    return np.asarray(np.round(quarters.reshape(day.periods, -1).mean(axis=1), 8))


def _quarter_of_day(start: str, day: MarketDay, seen: dict[int, int]) -> int:
    """Quarter-hours since midnight. The clocks jump from 02:00 to 03:00, or back."""
    found = _START.match(start)
    assert found is not None
    quarter = 4 * int(found[4]) + int(found[5]) // 15
    repeated_hour = (
        day.hours == 25 and quarter >= 8 and (found[6] == "CET" or (not found[6] and quarter in seen))
    )
    return quarter + 4 * (day.hours - 24) if quarter >= 12 or repeated_hour else quarter


def _clock(quarter: int, day: MarketDay) -> str:
    """The local time at which a quarter-hour of the day begins."""
    is_after_the_change = quarter >= (12 if day.hours == 25 else 8)
    shown = quarter - 4 * (day.hours - 24) * is_after_the_change
    which = (" (CET)" if is_after_the_change else " (CEST)") if day.hours == 25 and shown // 4 == 2 else ""
    return f"{shown // 4:02}:{15 * (shown % 4):02}{which}"


def _price_table(path: Path, day: MarketDay) -> InputTable:
    text = read_text(path)
    heading = re.search(r"(?im)^.*MTU \(CET/CEST\)[^\r\n]*", text[:20_000].replace("\r", "\n"))
    if heading is None:
        raise InputError("not an ENTSO-E export in local time: no column 'MTU (CET/CEST)'", path, "line 1")
    delimiter = max(DELIMITERS, key=heading.group().count)
    headings = [keyword(cell) for cell in split_rows(heading.group(), delimiter, path)[0].cells]
    where = {
        name: next((index for index, word in enumerate(headings) if word.startswith(prefix)), None)
        for name, prefix in (
            ("start", "mtu"),
            ("price", "day_ahead"),
            ("area", "area"),
            ("sequence", "sequence"),
        )
    }
    if where["price"] is None or where["start"] is None:
        raise InputError("the column 'Day-ahead Price (EUR/MWh)' is missing", path, "line 1")
    if other := sorted(set(_ZONE.findall(heading.group())) - {"FR"}):
        raise InputError(f"these are the prices of zone {other[0]}, not of France (BZN|FR)", path, "line 1")
    if unit := re.search(r"(?i)[(\[](?!EUR|€|CET/)(\w+/\w+)[)\]]", heading.group()):
        raise InputError(f"the prices are in {unit[1]}, and must be in EUR/MWh", path, "line 1")
    of_the_day = _rows_around(text, day, delimiter, path)
    rows = [row for row in of_the_day if _is_wanted(row.cells, where, day)]
    if not rows:
        others = {zone for row in of_the_day for cell in row.cells for zone in _ZONE.findall(str(cell))} - {
            "FR"
        }
        instead = f", only those of zone {', '.join(sorted(others))}" if others else ""
        raise InputError(
            f"there are no French prices (BZN|FR, Without Sequence) for {day.date}{instead}", path
        )
    for line, cells in rows:
        if len(cells) < len(headings) and len(cells) <= where["price"] + 1:
            raise InputError("the row is cut off", path, f"line {line}")
    columns = {
        name: [row.cells[at] for row in rows]
        for name in ("start", "price")
        if (at := where[name]) is not None
    }
    return InputTable(
        path, [row.line for row in rows], columns, Numerals(lambda: columns["price"], delimiter)
    )


def _rows_around(text: str, day: MarketDay, delimiter: str, path: Path) -> list[Row]:
    """A year's export is long, so only the stretch that names the day is parsed."""
    for stamp in (f"{day.date:%d/%m/%Y}", f"{day.date:%d.%m.%Y}"):
        if (first := text.find(stamp)) >= 0:
            start, end = text.rfind("\n", 0, first) + 1, text.find("\n", text.rfind(stamp))
            return split_rows(
                text[start : end if end > 0 else None], delimiter, path, text.count("\n", 0, start) + 1
            )
    return []


def _is_wanted(cells: Sequence[object], where: dict[str, int | None], day: MarketDay) -> bool:
    cell = {name: str(cells[at]) if at is not None and at < len(cells) else "" for name, at in where.items()}
    found = _START.match(cell["start"])
    return (
        found is not None
        and f"{found[3]}-{found[2]}-{found[1]}" == day.date.isoformat()
        and not (day.hours == 23 and found[4] == "02")
        and cell["area"].upper() in ("", "BZN|FR", "FR")
        and keyword(cell["sequence"]) in ("", "without_sequence")
    )
