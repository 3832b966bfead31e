"""Writing a book as tables: one CSV file, or one workbook."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from micbench.formats.io.files import write_atomically
from micbench.formats.native.book import book_to_dict
from micbench.formats.tables.layout import NAME_COLUMNS, PTDF, SETTINGS, SINCE_FORMAT, TABLES, protect
from micbench.formats.tables.output import Cell, csv_bytes, csv_cell, sheets_of, write_cell
from micbench.market.book import OrderBook
from micbench.market.validation import validate


def write_csv_book(book: OrderBook, path: Path) -> None:
    stream = io.StringIO()
    writer = csv.writer(stream)
    for name, rows in _tables(book):
        writer.writerow([f"[{name}]"])
        writer.writerows([csv_cell(cell, path) for cell in row] for row in rows)
        writer.writerow([])
    writer.writerow(["[end]"])
    write_atomically(path, csv_bytes(stream.getvalue()))


def write_xlsx_book(book: OrderBook, path: Path) -> None:
    import xlsxwriter

    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as workbook:
        bold = workbook.add_format({"bold": True})
        as_text = workbook.add_format({"num_format": "@"})
        for name, rows in (sheet for table in _tables(book) for sheet in sheets_of(*table)):
            sheet = workbook.add_worksheet(name)
            sheet.set_row(0, None, bold)
            sheet.freeze_panes(1, 0)
            for column, heading in enumerate(rows[0]):
                # A text format keeps the 007 that somebody types later from becoming 7.
                names = heading in NAME_COLUMNS
                sheet.set_column(
                    column, column, 14 if isinstance(heading, str) else 8, as_text if names else None
                )
            for line, row in enumerate(rows):
                for column, cell in enumerate(row):
                    write_cell(sheet, line, column, cell, path)
    write_atomically(path, stream.getvalue())


def _tables(book: OrderBook) -> Iterator[tuple[str, Iterator[list[Cell]]]]:
    """Each table's name and rows, headings first. Empty tables are written too, to be filled in."""
    data = book_to_dict(validate(book))
    settings = [[key, *(data[key] if key == "zones" else [data.get(key)])] for key in SETTINGS]
    yield "book", iter([["key", "value"], *settings])
    data["steps"] = (
        {"id": order["id"]} | step for order in data.get("complex", ()) for step in order["steps"]
    )
    regions = list(enumerate(data.get("regions", ()), start=1))
    data["regions"] = [{"region": k, "zone": zone} for k, region in regions for zone in region["zones"]]
    data["constraints"] = ({"region": k} | row for k, region in regions for row in region["constraints"])
    data["ramps"] = [
        ramp | {"from": source, "to": target}
        for ramp in data.get("ramps", ())
        for source, target in ramp["borders"]
    ]
    left_out = frozenset(name for name, since in SINCE_FORMAT.items() if since > data["format"])
    for name in TABLES:
        if name not in left_out:
            yield name, _rows(name, data, left_out)


def _rows(name: str, data: dict[str, Any], left_out: frozenset[str]) -> Iterator[list[Cell]]:
    columns = TABLES[name]
    keys = [key for key in (*columns.required, *columns.optional) if key not in left_out]
    keys.sort(key=lambda key: key != "region")
    zones = [row["zone"] for row in data["regions"]] if name == "constraints" else []
    periods = range(1, data["periods"] + 1) if columns.by_period else ()
    yield [*keys, *periods, *(PTDF + protect(zone, in_csv=False) for zone in zones)]
    for entry in data.get(name, ()):
        profile = entry.get("capacity") or entry.get("quantities") or entry.get("limit", ())
        yield [*map(entry.get, keys), *profile, *(entry["ptdf"].get(zone) for zone in zones)]
