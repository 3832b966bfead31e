"""Reading a book from tables that people type, in CSV or xlsx."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from micbench.errors import InputError, suggestion
from micbench.formats.io.grid import InputTable, Row, columns_of, keyword, split_unit, wrong_unit
from micbench.formats.io.numerals import Numerals
from micbench.formats.io.text import note
from micbench.formats.native.book import NEWEST_FORMAT, check_format, check_stated_format
from micbench.formats.tables.cells import Joined, choices, optional_numbers, texts_of
from micbench.formats.tables.layout import (
    PTDF,
    SETTINGS,
    SINCE_FORMAT,
    TABLES,
    TEXT_COLUMNS,
    UNITS,
    unprotect,
)
from micbench.formats.tables.ramps import RampTable
from micbench.formats.tables.regions import RegionTables, with_ptdf_headings
from micbench.formats.tables.sections import (
    Section,
    csv_sections,
    from_headings,
    is_commented,
    settings_of,
    sheet_sections,
)
from micbench.market.book import (
    Block,
    ComplexOrder,
    Floats,
    HourlyOrders,
    Ints,
    Line,
    OrderBook,
    Steps,
)
from micbench.market.validation import BookError, Spot, check_limit, order_lengths, period_count, validate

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


class _Reader:
    def __init__(self, path: Path, sections: list[Section], delimiter: str | None) -> None:
        self.path = path
        self.sections = sections
        self.numerals = Numerals(self._numeric_cells, delimiter, typed=True)
        self.settings: dict[str, InputTable] = {}
        self.tables: dict[str, InputTable] = {}

    def read(self) -> OrderBook:
        try:
            self._read_settings()
            self.zone_names = texts_of(self._setting("zones"), "zones")
            check_limit("zones", len(self.zone_names), "zones")
            self.zones = {zone: index for index, zone in enumerate(self.zone_names)}
            self.periods = period_count(self._number("periods"))
            for name in TABLES:
                self.tables[name] = self._table(name)
            self.regions = RegionTables(self.tables["regions"], self.tables["constraints"], self.zones)
            self.ramps = RampTable(self.tables["ramps"], self.zones)
            book = self._book()
            check_stated_format(book, self._number("format", NEWEST_FORMAT))
            return validate(book)
        except BookError as error:
            raise self._locate(error.spot, error.cause) from None

    def _locate(self, spot: Spot, cause: str) -> InputError:
        if spot.section in self.settings:
            return self.settings[spot.section].error(0, None, cause)
        if spot.entry is None:
            return InputError(cause, self.path, f"table {spot.section}")
        if spot.section == "regions":
            return self.regions.locate(spot, cause)
        if spot.section == "ramps":
            return self.ramps.locate(spot, cause)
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
            for line, heading, values in settings_of(section):
                key, unit = split_unit(heading)
                table = InputTable(
                    self.path, [line] * len(values), {key: values}, self.numerals, section.line_word
                )
                if key not in SETTINGS:
                    unknown = unknown or table.error(
                        0, None, f"unknown key {key!r}{suggestion(key, SETTINGS)}"
                    )
                elif cause := wrong_unit(key, unit, UNITS.get(key)):
                    raise table.error(0, None, cause)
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

    def _setting(self, key: str) -> InputTable:
        if key not in self.settings:
            raise InputError(f"the key {key!r} is missing, or has no value", self.path, "table book")
        return self.settings[key]

    def _number(self, key: str, default: float | None = None) -> float:
        if key not in self.settings and default is not None:
            return default
        return float(self._setting(key).numbers(key)[0])

    def _text(self, key: str, default: str) -> str:
        return texts_of(self.settings[key], key)[0] if key in self.settings else default

    def _table(self, name: str) -> InputTable:
        layout = TABLES[name]
        periods = [str(period + 1) for period in range(self.periods)] if layout.by_period else []
        factors = [PTDF + zone for zone in self.zones] if name == "constraints" else []
        optional, units = (*layout.optional, *periods, *factors), UNITS | dict.fromkeys(periods, "MW")
        lines: list[int] = []
        columns: dict[str, list[object]] = {key: [] for key in (*layout.required, *layout.optional, *periods)}
        starts, line_words = [], []
        for section in self.sections:
            if section.name == name and len(rows := self._rows(section)) > 1:
                self._check_size(name, len(lines) + len(rows) - 1)
                part = columns_of(rows, layout.required, optional, self.path, section.line_word, units=units)
                columns |= {key: [""] * len(lines) for key in part if key not in columns}
                starts.append(len(lines))
                line_words.append(section.line_word)
                lines += [row.line for row in rows[1:]]
                for key, cells in columns.items():
                    cells += part.get(key) or [""] * (len(rows) - 1)
        return Joined(self.path, lines, columns, self.numerals, starts=starts, line_words=line_words)

    def _rows(self, section: Section) -> list[Row]:
        """The headings and the rows of data."""
        if not (rows := from_headings(section, self.path)):
            return []
        headings = with_ptdf_headings(rows[0], self.zones) if section.name == "constraints" else rows[0]
        kept = (row for row in rows[1:] if not is_commented(row) or self._is_named_so(section, headings, row))
        return [headings, *kept]

    def _is_named_so(self, section: Section, headings: Row, row: Row) -> bool:
        """Whether the # that begins a row is part of a name, which format 1 wrote without an apostrophe."""
        cells = {
            keyword(key): unprotect(str(cell)) for key, cell in zip(headings.cells, row.cells, strict=False)
        }
        if section.name == "steps":
            return cells.get("id") in texts_of(self.tables["complex"], "id")
        if cells.get("zone", cells.get("from")) not in self.zones or section.name in SINCE_FORMAT:
            return False
        if cells.get("id", "").startswith("#"):
            cause = f"{cells['id']!r} is read as an id, and the row counts; delete the row to leave it out"
            note(f"{self.path}: {section.line_word} {row.line}", cause)
        return True

    def _check_size(self, name: str, rows: int) -> None:
        limits = {"lines": "lines", "orders": "hourly orders and steps", "steps": "hourly orders and steps"}
        limits |= {"regions": "zones", "constraints": "flow-based constraints", "ramps": "borders of ramps"}
        check_limit(limits.get(name, "blocks and complex orders"), rows, name)
        if name == "blocks":
            check_limit("block periods", rows * self.periods, name)

    def _book(self) -> OrderBook:
        return OrderBook(
            name=self._text("name", Path(self.path.name.removesuffix(".gz")).stem),
            description=self._text("description", ""),
            periods=self.periods,
            period_hours=self._number("period_hours", 1.0),
            min_price=self._number("min_price"),
            max_price=self._number("max_price"),
            zones=tuple(self.zone_names),
            lines=self._lines(self.tables["lines"]),
            orders=self._orders(self.tables["orders"]),
            blocks=self._blocks(self.tables["blocks"]),
            complex=self._complex(self.tables["complex"]),
            regions=self.regions.read(self.periods),
            ramps=self.ramps.read(self.periods),
        )

    def _zone(self, table: InputTable, column: str = "zone") -> Ints:
        return table.indices(column, texts_of(table, column), self.zones, "zone")

    def _profiles(self, table: InputTable, default: float | None) -> Floats:
        return np.column_stack([table.numbers(str(period + 1), default) for period in range(self.periods)])

    def _lines(self, table: InputTable) -> tuple[Line, ...]:
        sources, targets = self._zone(table, "from").tolist(), self._zone(table, "to").tolist()
        first_row: dict[tuple[int, int], int] = {}
        for row, ends in enumerate(zip(sources, targets, strict=True)):
            if (earlier := first_row.setdefault(ends, row)) != row:
                way = " to ".join(self.zone_names[zone] for zone in ends)
                cause = (
                    f"a second line from {way}, after the one in row {table.lines[earlier]}: their "
                    "capacities add up"
                )
                table.note(row, None, cause)
        return tuple(
            map(Line, sources, targets, self._profiles(table, None), table.numbers("loss", 0.0).tolist())
        )

    def _orders(self, table: InputTable) -> HourlyOrders:
        price = table.numbers("price")
        return HourlyOrders(
            zone=self._zone(table),
            period=table.periods("period", self.periods),
            sells=choices(table, "side", _SIDES, "side"),
            quantity=table.numbers("quantity"),
            price=price,
            price_end=table.numbers("price_end", price),
            length=order_lengths(table.numbers("length", 1.0)),
        )

    def _blocks(self, table: InputTable) -> tuple[Block, ...]:
        groups = texts_of(table, "group")
        if len(set(groups)) > len({group.casefold() for group in groups}):
            note(self.path, "some groups differ only in letter case; they are read as different groups")
        columns = (
            texts_of(table, "id"),
            self._zone(table).tolist(),
            choices(table, "side", _SIDES, "side").tolist(),
            table.numbers("price").tolist(),
            self._profiles(table, 0.0),
            table.numbers("min_ratio", 1.0).tolist(),
            [group or None for group in groups],
            [parent or None for parent in texts_of(table, "parent")],
        )
        return tuple(Block(*values) for values in zip(*columns, strict=True))

    def _complex(self, table: InputTable) -> tuple[ComplexOrder, ...]:
        ids = texts_of(table, "id")
        columns = (
            ids,
            self._zone(table).tolist(),
            self._steps(self.tables["steps"], ids),
            ["scalable" if scalable else "mic" for scalable in choices(table, "kind", _KINDS, "kind")],
            table.numbers("fixed_term", 0.0).tolist(),
            table.numbers("variable_term", 0.0).tolist(),
            optional_numbers(table, "ramp_up"),
            optional_numbers(table, "ramp_down"),
        )
        return tuple(ComplexOrder(*values) for values in zip(*columns, strict=True))

    def _steps(self, table: InputTable, ids: list[str]) -> list[Steps]:
        self.tables["complex"].refuse_doubled("id", ids)
        owner = table.indices(
            "id", texts_of(table, "id"), {name: i for i, name in enumerate(ids)}, "complex order"
        )
        ends = np.cumsum(np.bincount(owner, minlength=len(ids)))
        self.step_rows = np.split(np.argsort(owner, kind="stable"), ends)[: len(ids)]
        period = table.periods("period", self.periods)
        quantity, price, ratio = (
            table.numbers("quantity"),
            table.numbers("price"),
            table.numbers("min_ratio", 0.0),
        )
        stop = choices(table, "scheduled_stop", _TRUTH, "truth value")
        return [Steps(period[at], quantity[at], price[at], ratio[at], stop[at]) for at in self.step_rows]
