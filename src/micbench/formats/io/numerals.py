"""Numbers as people type them: either decimal mark, with or without grouped thousands."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property

_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[+-]?(?:\d+([.,])?\d*|([.,])\d+)(?:[eE][+-]?\d+)?|[+-]?(?i:nan|inf|infinity)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_USUAL_MARK = {",": ".", ";": ","}


class Numerals:
    """Reads the numbers of one file. `1.234` can mean two things, so the file's other numbers decide."""

    def __init__(self, cells: Callable[[], Iterable[object]], delimiter: str | None) -> None:
        self._cells = cells
        self._delimiter = delimiter

    def parse(self, text: str) -> float:
        """Raises ValueError with the cause."""
        if not text.isascii():
            text = text.translate(_TYPOGRAPHY)
        if found := _EITHER_WAY.fullmatch(text):
            return self._decide(text, found[1])
        if _PLAIN.fullmatch(text):
            return float(text.replace(",", "."))
        if found := _GROUPED.fullmatch(text):
            return float(text.replace(found[1], "").replace(",", "."))
        if text.endswith("%") and text.count("%") == 1 and len(text) > 1:
            return float(f"{self.parse(text[:-1].strip()) / 100:.15g}")
        raise ValueError(f"{text[:40]!r} is not a number")

    def _decide(self, text: str, mark: str) -> float:
        decimal_marks, group_marks = self._marks
        if decimal_marks == {mark} and mark not in group_marks:
            return float(text.replace(",", "."))
        if mark in group_marks and mark not in decimal_marks:
            return float(text.replace(mark, ""))
        whole, decimal = text.replace(mark, ""), f"{text}0"
        raise ValueError(f"{text!r} is ambiguous: write {whole} for thousands, or {decimal} for decimals")

    @cached_property
    def _marks(self) -> tuple[set[str], set[str]]:
        """The decimal marks and the thousands marks that the file's unambiguous numbers show."""
        decimal_marks, group_marks = set(), set()
        for cell in set(self._cells()):
            if not isinstance(cell, str) or _EITHER_WAY.fullmatch(cell):
                continue
            if found := _PLAIN.fullmatch(cell):
                decimal_marks.add(found[1] or found[2])
            elif found := _GROUPED.fullmatch(cell):
                group_marks.add(found[1])
                decimal_marks.add(found[2])
        usual = {_USUAL_MARK[self._delimiter]} - group_marks if self._delimiter in _USUAL_MARK else set()
        return decimal_marks - {None} or usual, group_marks
