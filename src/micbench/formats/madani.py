"""The folders of six CSV files that Madani and Van Vyve published."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from micbench.errors import InputError
from micbench.formats.io.csv_table import read_table
from micbench.formats.io.grid import InputTable
from micbench.formats.io.text import note
from micbench.market.book import ComplexOrder, Floats, HourlyOrders, Ints, Kind, Line, OrderBook, Steps
from micbench.market.validation import BookError, Spot, check_limit, period_count, validate

MIN_PRICE, MAX_PRICE = -500.0, 3000.0

# Each file's required and optional columns.
FILES = {
    "areas": (("V1",), ()),
    "periods": (("V1",), ()),
    "hourly_quad": (("PI0", "PI1", "QI", "LI", "TI"), ("I",)),
    "line_cap": (("from", "too", "t", "linecap"), ()),
    "mp_headers": (("MP", "LC", "FC", "VC"), ("RU", "RD")),
    "mp_hourly": (("PH", "QH", "TH", "MP", "AR", "LH"), ("H", "VH")),
}
_ORDER_COLUMNS = {"price": "PI0", "price_end": "PI1", "quantity": "QI"}
_TERM_COLUMNS = {"id": "MP", "fixed_term": "FC", "variable_term": "VC", "ramp_up": "RU", "ramp_down": "RD"}
_STEP_COLUMNS = {"price": "PH", "quantity": "QH", "min_ratio": "AR"}


def madani_files(folder: Path) -> dict[str, Path]:
    """Those of the six files that the folder has, or none if it has only those with everyday names."""
    found = {path.name.lower(): path for path in folder.iterdir()}
    files = {name: found[f"{name}.csv"] for name in FILES if f"{name}.csv" in found}
    return files if files.keys() - {"areas", "periods"} else {}


def read_madani(folder: Path, kind: Kind = "mic", name: str | None = None) -> OrderBook:
    """Read the complex orders as `mic`, with both terms, or as `scalable`, with the fixed term alone."""
    paths = madani_files(folder)
    if missing := [f"{file}.csv" for file in FILES if file not in paths]:
        raise InputError(
            f"a folder in the layout of Madani and Van Vyve also needs {', '.join(missing)}", folder
        )
    reader = _Reader({file: read_table(path, *FILES[file]) for file, path in paths.items()})
    try:
        return validate(reader.book(name or folder.resolve().name, kind))
    except BookError as error:
        raise reader.locate(error.spot, error.cause) from None


def _texts(table: InputTable, column: str) -> list[str]:
    return list(map(str, table.cells(column)))


@dataclass
class _Reader:
    tables: Mapping[str, InputTable]

    def book(self, name: str, kind: Kind) -> OrderBook:
        zones = _texts(self.tables["areas"], "V1")
        check_limit("zones", len(zones), "zones")
        self.zones = {zone: index for index, zone in enumerate(zones)}
        self.periods = period_count(len(self.tables["periods"]))
        listed = np.sort(self.tables["periods"].numbers("V1"))
        if (listed != np.arange(1, self.periods + 1)).any():
            raise self.tables["periods"].error(
                None, "V1", f"the periods must be 1 to {self.periods}, each once"
            )
        return OrderBook(
            name=name,
            periods=self.periods,
            min_price=MIN_PRICE,
            max_price=MAX_PRICE,
            zones=tuple(zones),
            lines=self._lines(),
            orders=self._orders(),
            complex=self._complex(kind),
        )

    def locate(self, spot: Spot, cause: str) -> InputError:
        if spot.entry is None or spot.section == "zones":
            file = {"periods": "periods", "zones": "areas", "lines": "line_cap", "blocks": "mp_headers"}
            return self.tables[file.get(spot.section, "hourly_quad")].error(spot.entry, None, cause)
        key = spot.key or ""
        if spot.section == "orders":
            return self.tables["hourly_quad"].error(
                self.order_rows[spot.entry], _ORDER_COLUMNS.get(key), cause
            )
        if spot.section == "lines":
            row = self.line_rows[spot.entry][spot.step or 0]
            return self.tables["line_cap"].error(row, "linecap" if key == "capacity" else "too", cause)
        if spot.step is None:
            return self.tables["mp_headers"].error(spot.entry, _TERM_COLUMNS.get(key), cause)
        return self.tables["mp_hourly"].error(
            self.step_rows[spot.entry][spot.step], _STEP_COLUMNS.get(key), cause
        )

    def _zone(self, table: InputTable, column: str) -> Ints:
        return table.indices(column, _texts(table, column), self.zones, "zone")

    def _lines(self) -> tuple[Line, ...]:
        table = self.tables["line_cap"]
        capacity = table.numbers("linecap")
        ends = zip(self._zone(table, "from").tolist(), self._zone(table, "too").tolist(), strict=True)
        rows: dict[tuple[int, int], dict[int, int]] = {}
        for row, (pair, period) in enumerate(
            zip(ends, table.periods("t", self.periods).tolist(), strict=True)
        ):
            if rows.setdefault(pair, {}).setdefault(period, row) != row:
                raise table.error(row, "t", f"this line's capacity in period {period + 1} is given twice")
        self.line_rows = []
        for by_period in rows.values():
            table.refuse_gap(by_period, self.periods, "this line has no capacity for")
            self.line_rows.append([by_period[period] for period in range(self.periods)])
        return tuple(Line(*pair, capacity[at]) for pair, at in zip(rows, self.line_rows, strict=True))

    def _orders(self) -> HourlyOrders:
        table = self.tables["hourly_quad"]
        table.refuse_doubled("I", table.columns.get("I", ()))
        quantity = table.numbers("QI")
        kept = self.order_rows = np.flatnonzero(quantity != 0)
        return HourlyOrders(
            zone=self._zone(table, "LI")[kept],
            period=table.periods("TI", self.periods)[kept],
            sells=quantity[kept] < 0,
            quantity=np.abs(quantity[kept]),
            price=table.numbers("PI0")[kept],
            price_end=table.numbers("PI1")[kept],
        )

    def _complex(self, kind: Kind) -> tuple[ComplexOrder, ...]:
        headers = self.tables["mp_headers"]
        check_limit("blocks and complex orders", len(headers), "blocks")
        headers.refuse_doubled("MP", headers.columns.get("MP", ()))
        ids, zones = _texts(headers, "MP"), self._zone(headers, "LC")
        fixed, variable = headers.numbers("FC").tolist(), headers.numbers("VC").tolist()
        up, down = _gradients(headers, "RU"), _gradients(headers, "RD")
        return tuple(
            ComplexOrder(
                ids[i],
                int(zones[i]),
                steps,
                kind,
                fixed[i],
                variable[i] if kind == "mic" else 0.0,
                up[i],
                down[i],
            )
            for i, steps in enumerate(self._steps(ids, zones))
        )

    def _steps(self, ids: list[str], zones: Ints) -> list[Steps]:
        table = self.tables["mp_hourly"]
        table.refuse_doubled("H", table.columns.get("H", ()))
        owner = table.indices("MP", _texts(table, "MP"), {name: i for i, name in enumerate(ids)}, "order")
        quantity, price, ratio = table.numbers("QH"), table.numbers("PH"), table.numbers("AR")
        period = table.periods("TH", self.periods)
        for row in np.flatnonzero(quantity > 0)[:1].tolist():
            raise table.error(row, "QH", "a positive quantity buys, and a complex order can only sell")
        for row in np.flatnonzero(self._zone(table, "LH") != zones[owner])[:1].tolist():
            raise table.error(row, "LH", f"the step is not in the zone of its order {ids[owner[row]]!r}")
        # The steps come order by order, so a file that ends early lacks the last order's.
        if ids and len(ids) - 1 not in owner:
            cause = f"the file is cut off: it has no rows for the last order, {ids[-1]!r}"
            raise table.error(len(table) - 1 if len(table) else None, None, cause)
        if unused := np.setdiff1d(np.arange(len(ids)), owner).tolist():
            note(table.file, f"{len(unused)} orders, such as {ids[unused[0]]!r}, have no rows")
        self.step_rows = [np.flatnonzero((owner == index) & (quantity != 0)) for index in range(len(ids))]
        return [
            Steps(period[rows], -quantity[rows], price[rows], ratio[rows], np.zeros(len(rows), np.bool_))
            for rows in self.step_rows
        ]


def _gradients(table: InputTable, column: str) -> list[float | None]:
    cells = ["" if str(cell).upper() == "NA" else cell for cell in table.cells(column)]
    values: Floats = InputTable(table.file, table.lines, {column: cells}, table.numerals).numbers(column, 0.0)
    return [None if cell == "" else value for cell, value in zip(cells, values.tolist(), strict=True)]
