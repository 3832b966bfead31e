"""Reading a book from tables that people type, in CSV or xlsx."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from micbench.errors import InputError, suggestion
from micbench.formats.io.grid import Table, columns_of
from micbench.formats.io.numerals import Numerals
from micbench.formats.io.text import note
from micbench.formats.native.book import check_format
from micbench.formats.tables.layout import CELL_ERRORS, SETTINGS, TABLES, TEXT_COLUMNS, unprotect
from micbench.formats.tables.sections import Section, csv_sections, from_headings, settings_of, sheet_sections
from micbench.market.book import (
    Block,
    Bools,
    ComplexOrder,
    Floats,
    HourlyOrders,
    Ints,
    Line,
    OrderBook,
    Steps,
)
from micbench.market.validation import BookError, Spot, check_limit, period_count, validate

_SIDES = {"buy": 0, "sell": 1}
_KINDS = {"": 0, "mic": 0, "scalable": 1}
# Spreadsheets write truth values in the language of their menus.
_TRUTH = dict.fromkeys(("true", "yes", "y", "x", "1", "verdadero", "verdadeiro", "vrai", "wahr", "vero"), 1)
_TRUTH |= dict.fromkeys(("false", "no", "n", "", "0", "falso", "faux", "falsch"), 0)


def read_csv_book(path: Path) -> OrderBook:
    sections, delimiter = csv_sections(path)
    return _Reader(path, sections, delimiter).read()


def read_xlsx_book(path: Path) -> OrderBook:
    return _Reader(path, sheet_sections(path), None).read()


@dataclass
class _Joined(Table):
    """A table that may come in several parts, each from its own sheet."""

    starts: Sequence[int] = ()
    line_words: Sequence[str] = ()

    def error(self, row: int | None, column: str | None, cause: str) -> InputError:
        word = self.line_words[bisect_right(self.starts, row or 0) - 1] if self.starts else self.line_word
        return Table.error(replace(self, line_word=word), row, column, cause)


def _texts(table: Table, column: str) -> list[str]:
    cells = table.cells(column)
    texts: dict[object, str] = {}
    for cell in dict.fromkeys(cells):
        if not isinstance(cell, str | int | float):
            raise table.error(cells.index(cell), column, f"{cell} is a date or time: format the cell as text")
        if str(cell).startswith(CELL_ERRORS):
            raise table.error(cells.index(cell), column, f"the cell shows {cell}")
        texts[cell] = unprotect(str(cell))
    return [texts[cell] for cell in cells]


def _choices(table: Table, column: str, known: Mapping[str, int], what: str) -> Bools:
    return table.indices(column, _texts(table, column), known, what).astype(np.bool_)


def _optional_numbers(table: Table, column: str) -> list[float | None]:
    values = table.numbers(column, 0.0).tolist()
    return [None if cell == "" else value for cell, value in zip(table.cells(column), values, strict=True)]


class _Reader:
    def __init__(self, path: Path, sections: list[Section], delimiter: str | None) -> None:
        self.path = path
        self.sections = sections
        self.numerals = Numerals(self._numeric_cells, delimiter)
        self.settings: dict[str, Table] = {}
        self.tables: dict[str, Table] = {}

    def read(self) -> OrderBook:
        try:
            self._read_settings()
            self.periods = period_count(self._number("periods"))
            self.tables = {name: self._table(name) for name in TABLES}
            return validate(self._book())
        except BookError as error:
            raise self._locate(error.spot, error.cause) from None

    def _locate(self, spot: Spot, cause: str) -> InputError:
        if spot.section in self.settings:
            return self.settings[spot.section].error(0, None, cause)
        if spot.entry is None:
            return InputError(cause, self.path, f"table {spot.section}")
        if spot.step is None:
            return self.tables[spot.section].error(spot.entry, spot.key, cause)
        if spot.section == "complex":
            return self.tables["steps"].error(int(self.step_rows[spot.entry][spot.step]), spot.key, cause)
        return self.tables[spot.section].error(spot.entry, str(spot.step + 1), cause)

    def _numeric_cells(self) -> Iterator[object]:
        for key in self.settings.keys() & {"period_hours", "min_price", "max_price"}:
            yield from self.settings[key].cells(key)
        for table in self.tables.values():
            for name in table.columns.keys() - TEXT_COLUMNS:
                yield from table.columns[name]

    def _read_settings(self) -> None:
        sections = [section for section in self.sections if section.name == "book"]
        if not sections:
            raise InputError(
                "the table 'book', with the periods, the price range and the zones, is missing", self.path
            )
        unknown = None
        for section in sections:
            for line, key, values in settings_of(section):
                table = Table(
                    self.path, [line] * len(values), {key: values}, self.numerals, section.line_word
                )
                if key not in SETTINGS:
                    unknown = unknown or table.error(
                        0, None, f"unknown key {key!r}{suggestion(key, SETTINGS)}"
                    )
                elif key in self.settings:
                    raise table.error(0, None, f"duplicate key: {key!r} is given twice")
                elif len(values) > 1 and key != "zones":
                    raise table.error(
                        0, None, f"{key} takes one value, not {len(values)}; did a comma split it?"
                    )
                self.settings[key] = table
        # A newer format may have new keys, so its number is the better message.
        check_format(self._number("format", 1.0))
        if unknown:
            raise unknown

    def _setting(self, key: str) -> Table:
        if key not in self.settings:
            raise InputError(f"the key {key!r} is missing, or has no value", self.path, "table book")
        return self.settings[key]

    def _number(self, key: str, default: float | None = None) -> float:
        if key not in self.settings and default is not None:
            return default
        return float(self._setting(key).numbers(key)[0])

    def _text(self, key: str, default: str) -> str:
        return _texts(self.settings[key], key)[0] if key in self.settings else default

    def _table(self, name: str) -> Table:
        layout = TABLES[name]
        periods = [str(period + 1) for period in range(self.periods)] if layout.by_period else []
        lines: list[int] = []
        columns: dict[str, list[object]] = {key: [] for key in (*layout.required, *layout.optional, *periods)}
        starts, line_words = [], []
        for section in self.sections:
            if section.name == name and len(rows := from_headings(section, self.path)) > 1:
                self._check_size(name, len(lines) + len(rows) - 1)
                optional = (*layout.optional, *periods)
                part = columns_of(rows, layout.required, optional, self.path, section.line_word)
                starts.append(len(lines))
                line_words.append(section.line_word)
                lines += [row.line for row in rows[1:]]
                for key, cells in columns.items():
                    cells += part.get(key) or [""] * (len(rows) - 1)
        return _Joined(self.path, lines, columns, self.numerals, starts=starts, line_words=line_words)

    def _check_size(self, name: str, rows: int) -> None:
        limits = {"lines": "lines", "orders": "hourly orders and steps", "steps": "hourly orders and steps"}
        check_limit(limits.get(name, "blocks and complex orders"), rows, name)
        if name == "blocks":
            check_limit("block periods", rows * self.periods, name)

    def _book(self) -> OrderBook:
        zones = _texts(self._setting("zones"), "zones")
        check_limit("zones", len(zones), "zones")
        self.zones = {zone: index for index, zone in enumerate(zones)}
        return OrderBook(
            name=self._text("name", Path(self.path.name.removesuffix(".gz")).stem),
            description=self._text("description", ""),
            periods=self.periods,
            period_hours=self._number("period_hours", 1.0),
            min_price=self._number("min_price"),
            max_price=self._number("max_price"),
            zones=tuple(zones),
            lines=self._lines(self.tables["lines"]),
            orders=self._orders(self.tables["orders"]),
            blocks=self._blocks(self.tables["blocks"]),
            complex=self._complex(self.tables["complex"]),
        )

    def _zone(self, table: Table, column: str = "zone") -> Ints:
        return table.indices(column, _texts(table, column), self.zones, "zone")

    def _profiles(self, table: Table, default: float | None) -> Floats:
        return np.column_stack([table.numbers(str(period + 1), default) for period in range(self.periods)])

    def _lines(self, table: Table) -> tuple[Line, ...]:
        sources, targets = self._zone(table, "from").tolist(), self._zone(table, "to").tolist()
        return tuple(map(Line, sources, targets, self._profiles(table, None)))

    def _orders(self, table: Table) -> HourlyOrders:
        price = table.numbers("price")
        return HourlyOrders(
            zone=self._zone(table),
            period=table.periods("period", self.periods),
            sells=_choices(table, "side", _SIDES, "side"),
            quantity=table.numbers("quantity"),
            price=price,
            price_end=table.numbers("price_end", price),
        )

    def _blocks(self, table: Table) -> tuple[Block, ...]:
        groups = _texts(table, "group")
        if len(set(groups)) > len({group.casefold() for group in groups}):
            note(self.path, "some groups differ only in letter case; they are read as different groups")
        columns = (
            _texts(table, "id"),
            self._zone(table).tolist(),
            _choices(table, "side", _SIDES, "side").tolist(),
            table.numbers("price").tolist(),
            self._profiles(table, 0.0),
            table.numbers("min_ratio", 1.0).tolist(),
            [group or None for group in groups],
        )
        return tuple(Block(*values) for values in zip(*columns, strict=True))

    def _complex(self, table: Table) -> tuple[ComplexOrder, ...]:
        ids = _texts(table, "id")
        columns = (
            ids,
            self._zone(table).tolist(),
            self._steps(self.tables["steps"], ids),
            ["scalable" if scalable else "mic" for scalable in _choices(table, "kind", _KINDS, "kind")],
            table.numbers("fixed_term", 0.0).tolist(),
            table.numbers("variable_term", 0.0).tolist(),
            _optional_numbers(table, "ramp_up"),
            _optional_numbers(table, "ramp_down"),
        )
        return tuple(ComplexOrder(*values) for values in zip(*columns, strict=True))

    def _steps(self, table: Table, ids: list[str]) -> list[Steps]:
        self.tables["complex"].refuse_doubled("id", ids)
        owner = table.indices(
            "id", _texts(table, "id"), {name: i for i, name in enumerate(ids)}, "complex order"
        )
        ends = np.cumsum(np.bincount(owner, minlength=len(ids)))
        self.step_rows = np.split(np.argsort(owner, kind="stable"), ends)[: len(ids)]
        period = table.periods("period", self.periods)
        quantity, price, ratio = (
            table.numbers("quantity"),
            table.numbers("price"),
            table.numbers("min_ratio", 0.0),
        )
        stop = _choices(table, "scheduled_stop", _TRUTH, "truth value")
        return [Steps(period[at], quantity[at], price[at], ratio[at], stop[at]) for at in self.step_rows]
