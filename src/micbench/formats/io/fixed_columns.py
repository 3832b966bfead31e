"""Latin-1 text in fixed columns, read a whole column at a time."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from micbench.errors import InputError
from micbench.formats.io.files import check_lines
from micbench.formats.io.text import decode, unicode_encoding
from micbench.market.book import Bools, Floats, Ints

Span = tuple[int, int]

_BEFORE, _SIGN, _WHOLE, _POINT, _FRACTION, _AFTER, _BAD = range(7)
_ROWS_IN_CACHE = 2048


def _number_automaton() -> NDArray[np.uint16]:
    """The next state, at index 256 × state + byte, while a number is read from left to right."""
    table = np.full((7, 256), _BAD, np.uint16)
    for states, characters, following in (
        ([_BEFORE], b" ", _BEFORE),
        ([_BEFORE], b"+-", _SIGN),
        ([_BEFORE, _SIGN, _WHOLE], b"0123456789", _WHOLE),
        ([_BEFORE, _SIGN, _WHOLE], b".,", _POINT),
        ([_POINT, _FRACTION], b"0123456789", _FRACTION),
        ([_WHOLE, _FRACTION, _AFTER], b" ", _AFTER),
    ):
        table[np.ix_(states, list(characters))] = following
    return table.ravel()


def _tidy_rows(data: bytes, feeds: int, returns: int, widths: Collection[int]) -> NDArray[np.uint8] | None:
    """The lines without a copy, if each is filled to the same width and ends the same way."""
    ending = b"\r\n" if returns else b"\n"
    width = data.find(ending)
    if width not in widths or returns not in (0, feeds) or len(data) != feeds * (width + len(ending)):
        return None
    rows = np.frombuffer(data, np.uint8).reshape(feeds, -1)
    tidy = (rows[:, width:] == list(ending)).all() and (rows[:, width - 1] > ord(" ")).all()
    return rows[:, :width] if tidy else None


class FixedColumns:
    """The lines of one file, all of one of the given widths."""

    def __init__(self, data: bytes, file: str, widths: Collection[int]) -> None:
        self.file = file
        if not data.isascii() or unicode_encoding(data):
            data = decode(data, file, latin_1=True).encode("latin-1", errors="replace")
        feeds, returns = data.count(b"\n"), data.count(b"\r")
        check_lines(max(feeds, returns), file)
        rows = _tidy_rows(data, feeds, returns, widths)
        if rows is None:
            rows = self._rows_line_by_line(data, widths)
        else:
            self._lines, self.width = np.arange(1, feeds + 1), rows.shape[1]
        self._columns = np.empty(rows.shape[::-1], np.uint8)
        for start in range(0, len(rows), _ROWS_IN_CACHE):
            self._columns[:, start : start + _ROWS_IN_CACHE] = rows[start : start + _ROWS_IN_CACHE].T
        self._automaton = _number_automaton()

    def _rows_line_by_line(self, data: bytes, widths: Collection[int]) -> NDArray[np.uint8]:
        lines = data.removesuffix(b"\x1a").splitlines()
        filled = np.fromiter(map(len, map(bytes.rstrip, lines)), np.int64, len(lines))
        self._lines = np.flatnonzero(filled) + 1
        if not len(self._lines):
            raise InputError("the file is empty", self.file)
        if len(self._lines) < len(lines):
            lines, filled = [line for line in lines if line.strip()], filled[filled > 0]
        lengths = np.fromiter(map(len, lines), np.int64, len(lines))
        # Blanks may follow a line's last column.
        self.width = min(widths, key=lambda width: (not filled[0] <= width <= lengths[0], width))
        for row in np.flatnonzero((lengths < self.width) | (filled > self.width))[:1].tolist():
            wanted = self.width if row else " or ".join(map(str, widths))
            cut = "the file is cut off: " if row == len(lines) - 1 and lengths[row] < self.width else ""
            raise self.error(row, f"{cut}the line has {lengths[row]} characters, not {wanted}")
        return np.array(lines, f"S{self.width}").view(np.uint8).reshape(len(lines), self.width)

    def __len__(self) -> int:
        return len(self._lines)

    def line(self, row: int) -> int:
        return int(self._lines[row])

    def error(self, row: int, cause: str) -> InputError:
        return InputError(cause, self.file, f"line {self.line(row)}")

    def refuse(self, bad: Bools, cause: str, values: Floats | Ints | None = None) -> None:
        """Raise for the first bad row. Its value fills the `{}` of the cause."""
        if bad.any():
            row = int(bad.argmax())
            raise self.error(row, cause if values is None else cause.format(f"{values[row]:.12g}"))

    def text(self, row: int, span: Span) -> str:
        return self._columns[slice(*span), row].tobytes().decode("latin-1").strip()

    def flag(self, column: int, yes: str, no: str, what: str) -> Bools:
        letters = self._columns[column] & 0xDF
        for row in np.flatnonzero((letters != ord(yes)) & (letters != ord(no)))[:1].tolist():
            found = self.text(row, (column, column + 1))
            raise self.error(row, f"the {what} in column {column + 1} is {found!r}, not {yes} or {no}")
        return np.asarray(letters == ord(yes))

    def nonzero(self, span: Span) -> Bools:
        field = self._columns[slice(*span)]
        return np.asarray(((field >= ord("1")) & (field <= ord("9"))).any(axis=0))

    def numbers(self, span: Span, what: str, blank_is_zero: bool = False) -> Floats:
        state = np.zeros(len(self), np.uint16)
        digits, decimals = np.zeros(len(self), np.int64), np.zeros(len(self), np.uint8)
        field = self._columns[slice(*span)]
        for column in field[int((field != ord(" ")).any(axis=1).argmax()) :]:
            state = self._automaton.take((state << 8) | column)
            in_fraction = state == _FRACTION
            digits = np.where(in_fraction | (state == _WHOLE), digits * 10 + (column & 0x0F), digits)
            decimals += in_fraction
        good = (state == _WHOLE) | (state == _FRACTION) | (state == _AFTER)
        for row in np.flatnonzero(~(good | ((state == _BEFORE) & blank_is_zero)))[:1].tolist():
            found = self.text(row, span)
            raise self.error(
                row, f"the {what} in columns {span[0] + 1} to {span[1]}, {found!r}, is not a number"
            )
        # One division of two exact integers rounds as float() does.
        values: Floats = digits / (10 ** np.arange(19)).take(decimals)
        return np.where((field == ord("-")).any(axis=0), 0.0 - values, values)

    def amounts(self, span: Span | None, what: str, blank_is_zero: bool = True) -> Floats:
        """Numbers from 0 up. A field that the layout lacks is all zeros."""
        if span is None:
            return np.zeros(len(self))
        values = self.numbers(span, what, blank_is_zero)
        self.refuse(values < 0, f"{what} {{}} is negative", values)
        return values

    def integers(self, span: Span | None, what: str, blank_is_zero: bool = True) -> Ints:
        values = self.amounts(span, what, blank_is_zero)
        self.refuse(values != np.floor(values), f"{what} {{}} is not a whole number", values)
        return values.astype(np.int64)
