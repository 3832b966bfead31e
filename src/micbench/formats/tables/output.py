"""Cells as CSV and xlsx hold them, with text kept as text and every digit of a number."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from micbench.errors import InputError
from micbench.formats.tables.layout import protect

SHEET_ROWS = 1_048_575
"""What Excel allows below the headings. A longer table goes on in a second sheet."""
_CELL_CHARACTERS = 32_767

Cell = str | float | bool | None


def sheets_of(name: str, rows: Iterator[list[Cell]]) -> Iterator[tuple[str, list[list[Cell]]]]:
    """The table's sheets, each with the headings first."""
    headings, number = next(rows), 1
    while (part := list(islice(rows, SHEET_ROWS))) or number == 1:
        yield name if number == 1 else f"{name} {number}", [headings, *part]
        number += 1


def csv_bytes(text: str) -> bytes:
    """Excel needs the byte-order mark to see UTF-8."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _text_cell(text: str, in_csv: bool, path: Path) -> str:
    cell = protect(text, in_csv)
    if len(cell) > _CELL_CHARACTERS:
        raise InputError(
            f"the text {text[:20]!r}... is longer than a cell's {_CELL_CHARACTERS:,} characters", path
        )
    return cell


def csv_cell(cell: Cell, path: Path) -> str:
    if isinstance(cell, str):
        return _text_cell(cell, True, path)
    if isinstance(cell, bool):
        return str(cell).lower()
    return "" if cell is None else repr(cell).removesuffix(".0")


class _AllDigits(float):
    """XlsxWriter formats numbers to 16 digits, and a float can need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self)).removesuffix(".0").upper()


def write_cell(sheet: Any, line: int, column: int, cell: Cell, path: Path) -> None:
    if isinstance(cell, str):
        sheet.write_string(line, column, _text_cell(cell, False, path))
    elif isinstance(cell, bool):
        sheet.write_boolean(line, column, cell)
    elif cell is not None:
        sheet.write_number(line, column, _AllDigits(cell))
