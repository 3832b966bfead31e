"""Rows of cells from CSV text, and tables with named columns whose errors name the line."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from micbench.errors import InputError, suggestion
from micbench.formats.io.files import PathLike, check_lines, check_values
from micbench.formats.io.numerals import Numerals
from micbench.formats.io.text import note
from micbench.market.book import Floats, Ints

DELIMITERS = ",;\t|"
REMARKS = frozenset({"note", "notes", "comment", "comments", "remark", "remarks"})
"""Headings of columns that are for people, and are not read."""
_RATIOS = ("min_ratio", "AR", "ptdf ", "loss")
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]")


class PerCent(float):
    """A number that its workbook shows in per cent."""

    def __eq__(self, other: object) -> bool:
        """It is no plain number's equal, since a column's equal cells are read only once."""
        return isinstance(other, PerCent) and float(self) == float(other)

    __hash__ = float.__hash__


class Row(NamedTuple):
    line: int
    cells: Sequence[object]
    """Trimmed text, or what a workbook stores. An empty cell is the empty text."""


def keyword(cell: object) -> str:
    """A heading or a fixed word, whatever its case and spacing."""
    word = re.sub(r"[\s_-]+", "_", str(cell).strip().lower())
    if re.fullmatch(r"\d([.,]\d+)?e\+0?\d", word):  # a period's heading, in a column with exponents
        return f"{float(word.replace(',', '.')):g}"
    return re.sub(r"^(\d+)[.,]0+$", r"\1", word)


def split_unit(heading: object) -> tuple[str, str | None]:
    """The keyword of a heading such as `Price (EUR/MWh)`, and the unit that it states."""
    found = _WITH_UNIT.fullmatch(str(heading))
    return (keyword(found[1]), found[2]) if found else (keyword(heading), None)


def wrong_unit(name: str, stated: str | None, unit: str | None) -> str | None:
    """What is wrong with the stated unit, in words."""
    spelt = re.sub(r"€|euros?", "eur", re.sub(r"\s+", "", (stated or "").lower().replace(" per ", "/")))
    spelt = {"hours": "h", "mw/period": "mw"}.get(spelt, spelt)
    if stated is None or spelt == (unit or "").lower():
        return None
    return f"{name} is given in {stated!r}, and " + (f"must be in {unit}" if unit else "takes no unit")


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def split_rows(text: str, delimiter: str, file: PathLike, first_line: int = 1) -> list[Row]:
    """The rows that are not empty."""
    check_lines(max(text.count("\n"), text.count("\r")), file)
    check_values(text.count(delimiter), file)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], first_line
    try:
        for cells in reader:
            trimmed = tuple(map(str.strip, cells))
            if any(trimmed):
                rows.append(Row(line, trimmed))
            line = reader.line_num + first_line
    except csv.Error as error:
        raise InputError(f"not valid CSV; is a quote left open? ({error})", file, f"line {line}") from None
    return rows


@dataclass
class InputTable:
    file: PathLike
    lines: Sequence[int]
    columns: Mapping[str, Sequence[object]]
    numerals: Numerals
    line_word: str = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int | None, column: str | None, cause: str) -> InputError:
        parts = ["" if row is None else f"{self.line_word} {self.lines[row]}"]
        parts.append(f"column {column}" if column in self.columns else "")
        return InputError(cause, self.file, ", ".join(filter(None, parts)) or None)

    def note(self, row: int, column: str | None, text: str) -> None:
        note(f"{self.file}: {self.error(row, column, text).place}", text)

    def cells(self, column: str) -> Sequence[object]:
        return self.columns.get(column) or [""] * len(self)

    def numbers(self, column: str, default: float | Floats | None = None) -> Floats:
        """The column's numbers. Without a default, an empty cell is an error."""
        cells = self.cells(column)
        values: dict[object, float] = {"": np.nan} if default is not None else {}
        for cell in dict.fromkeys(cells):
            if cell not in values:
                guesses = len(self.numerals.guesses)
                try:
                    values[cell] = self._number(cell, column.startswith(_RATIOS))
                except ValueError as error:
                    raise self.error(cells.index(cell), column, str(error)) from None
                if not guesses and self.numerals.guesses:
                    cause = (
                        f"{cell!r} is read as {values[cell]!r}, not as thousands, and so are others like it: "
                        "only the delimiter shows the file's decimal mark"
                    )
                    self.note(cells.index(cell), column, cause)
        numbers = np.fromiter(map(values.__getitem__, cells), np.float64, len(cells))
        return numbers if default is None else np.where([cell == "" for cell in cells], default, numbers)

    def _number(self, cell: object, is_ratio: bool) -> float:
        if cell == "":
            raise ValueError("the cell is empty, and a number is needed")
        if isinstance(cell, str):
            return self.numerals.parse(cell, is_ratio=is_ratio)
        if isinstance(cell, PerCent) and not is_ratio:
            raise ValueError(f"{100 * cell:g}% is in per cent, which is only for ratios")
        if isinstance(cell, int | float):
            return float(cell)
        raise ValueError(f"the date or time {cell} is not a number")

    def periods(self, column: str, periods: int) -> Ints:
        """The column's periods, as indices from 0."""
        numbers = self.numbers(column)
        for row in np.flatnonzero(~np.isin(numbers, np.arange(1, periods + 1)))[:1].tolist():
            raise self.error(
                row, column, f"period {numbers[row]:g} is out of range: periods are 1 to {periods}"
            )
        return numbers.astype(np.int64) - 1

    def refuse_gap(self, row_of: Mapping[int, int], periods: int, lack: str) -> None:
        """Name the first period without a row, after the words `lack`."""
        if (missing := next((t for t in range(periods) if t not in row_of), None)) is not None:
            raise self.gap_error(row_of, missing, f"{lack} period {missing + 1} of {periods}")

    def gap_error(self, row_of: Mapping[int, int], missing: int, cause: str) -> InputError:
        """At the row after the gap. Only a gap at the end suggests a file that is cut off."""
        if later := [t for t in row_of if t > missing]:
            return self.error(row_of[min(later)], None, f"{cause}; this row has the next one that is given")
        return self.error(max(row_of.values(), default=None), None, f"{cause}; is the file cut off?")

    def refuse_doubled(self, column: str, ids: Sequence[object]) -> None:
        seen = set()
        for row, name in enumerate(ids):
            if name in seen:
                raise self.error(row, column, f"duplicate id: {name!r} is used twice")
            seen.add(name)

    def indices(self, column: str, names: Sequence[str], known: Mapping[str, int], what: str) -> Ints:
        """Look the names up. Letter case counts only where two known names differ by nothing else."""
        folded: dict[str, list[int]] = {}
        for name, index in known.items():
            folded.setdefault(_fold(name), []).append(index)
        found = dict(known)
        for name in dict.fromkeys(names):
            if name in found:
                continue
            if len(alike := folded.get(_fold(name), [])) != 1:
                cause = (
                    f"unknown {what} {name!r}{suggestion(name, known)}" if name else f"the {what} is missing"
                )
                raise self.error(names.index(name), column, cause)
            found[name] = alike[0]
        return np.fromiter(map(found.__getitem__, names), np.int64, len(names))


def columns_of(
    rows: Sequence[Row],
    required: Collection[str],
    optional: Collection[str],
    file: PathLike,
    line_word: str = "line",
    padded: bool = True,
    units: Mapping[str, str] | None = None,
) -> dict[str, Sequence[object]]:
    """The cells below the first row, by heading. With `padded`, a row may leave out its last cells."""
    (line, headings), body = rows[0], rows[1:]
    known = {keyword(name): name for name in (*required, *optional)}
    positions: dict[str, int] = {}
    for position, heading in enumerate(headings):
        name = heading if isinstance(heading, str) and heading in optional else known.get(keyword(heading))
        if name is None and units is not None:
            word, unit = split_unit(heading)
            name = known.get(word)
            if name is not None and (cause := wrong_unit(f"column {name}", unit, units.get(name))):
                raise InputError(cause, file, f"{line_word} {line}")
        if name is None and heading != "" and keyword(heading) not in REMARKS:
            words = [word for word in known.values() if not word.isdigit()]
            hint = suggestion(str(heading).upper() if words[0].isupper() else keyword(heading), words)
            if keyword(heading).isdigit() and "1" in known:
                hint = ": that period is out of range"
            raise InputError(f"unknown column {heading!r}{hint}", file, f"{line_word} {line}")
        if name in positions:
            raise InputError(f"duplicate column: {name!r} is given twice", file, f"{line_word} {line}")
        if name is not None:
            positions[name] = position
    if missing := [name for name in required if name not in positions]:
        raise InputError(f"the column {missing[0]!r} is missing", file, f"{line_word} {line}")
    width = max(positions.values()) + 1
    used = {position for position, heading in enumerate(headings) if heading != ""}
    gaps = "" in headings[:width]
    for line, cells in body:
        if len(cells) < width and not padded:
            cause = f"the row is cut off: it has {len(cells)} of {width} cells"
            raise InputError(cause, file, f"{line_word} {line}")
        if gaps or len(cells) > width:
            for position, cell in enumerate(cells):
                if cell != "" and position not in used:
                    cause = (
                        f"cell {position + 1}, {cell!r}, has no heading; did a decimal comma split a number?"
                    )
                    raise InputError(cause, file, f"{line_word} {line}")
    return {
        name: [cells[position] if position < len(cells) else "" for _, cells in body]
        for name, position in positions.items()
    }
