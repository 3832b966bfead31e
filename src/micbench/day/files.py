"""The files of a cleared day: its tables as a workbook or as CSV files, and the name of its picture."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path

from micbench.day.tables import Sheet
from micbench.errors import InputError
from micbench.formats.io.files import write_atomically
from micbench.formats.tables.output import csv_bytes, csv_cell, sheets_of, write_cell

_WIDEST = 70
_PICTURE_SUFFIXES = (".html", ".pdf", ".svg", ".png")


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in _PICTURE_SUFFIXES:
        raise InputError(f"a picture's name must end in one of {', '.join(_PICTURE_SUFFIXES)}", path)


def check_destination(path: Path) -> None:
    is_workbook = path.suffix.lower() == ".xlsx"
    if is_workbook and path.is_dir():
        raise InputError("this is a folder, and its name is a workbook's", path)
    if not (is_workbook or path.is_dir()) and (
        path.exists() or path.suffix.lower() in (".csv", ".json", ".xls", ".ods")
    ):
        raise InputError("the tables go into an .xlsx workbook, or into a folder as CSV files", path)


def write_tables(tables: Mapping[str, Sheet], path: Path) -> None:
    if path.suffix.lower() == ".xlsx":
        _write_workbook(tables, path)
        return
    for name, table in tables.items():
        stream = io.StringIO()
        csv.writer(stream).writerows(
            [csv_cell(cell, path) for cell in row] for row in (table.columns, *table.rows)
        )
        write_atomically(path / f"{name}.csv", csv_bytes(stream.getvalue()))


def _write_workbook(tables: Mapping[str, Sheet], path: Path) -> None:
    import xlsxwriter

    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as workbook:
        bold, cents = workbook.add_format({"bold": True}), workbook.add_format({"num_format": "#,##0.00"})
        for table_name, table in tables.items():
            for name, rows in sheets_of(table_name, iter([table.columns, *table.rows])):
                sheet = workbook.add_worksheet(name)
                sheet.set_row(0, None, bold)
                sheet.freeze_panes(1, 0)
                for column, cells in enumerate(zip(*rows[:200], strict=True)):
                    width = max(
                        len(f"{cell:,.2f}" if isinstance(cell, float) else str(cell)) for cell in cells
                    )
                    has_decimals = any(isinstance(cell, float) for cell in cells) and name != "summary"
                    sheet.set_column(column, column, min(width + 2, _WIDEST), cents if has_decimals else None)
                for line, row in enumerate(rows):
                    for column, cell in enumerate(row):
                        write_cell(sheet, line, column, cell, path)
    write_atomically(path, stream.getvalue())
