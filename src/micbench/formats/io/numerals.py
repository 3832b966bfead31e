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

    def __init__(
        self, cells: Callable[[], Iterable[object]], delimiter: str | None, *, typed: bool = False
    ) -> None:
        """A file that nobody has `typed` is taken at its word if it has commas and decimal points."""
        self._cells, self._delimiter = cells, delimiter
        self._trusts_delimiter = delimiter == "," and not typed
        self.guesses: list[str] = []
        """The numbers that only the delimiter has decided."""

    def parse(self, text: str, *, is_ratio: bool = False) -> float:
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
            if not is_ratio:
                raise ValueError(f"{text[:40]!r} is in per cent, which is only for ratios")
            return float(f"{self.parse(text[:-1].strip()) / 100:.15g}")
        raise ValueError(f"{text[:40]!r} is not a number")

    def _decide(self, text: str, mark: str) -> float:
        decimal_marks, group_marks = self._marks
        if decimal_marks == {mark} and mark not in group_marks:
            return float(text.replace(",", "."))
        if mark in group_marks and mark not in decimal_marks:
            return float(text.replace(mark, ""))
        # A program that writes the shortest digits, as ours does, never ends a fraction with a zero.
        fits_delimiter = not decimal_marks and _USUAL_MARK.get(self._delimiter or "") == mark
        if fits_delimiter and (self._trusts_delimiter or not text.endswith("0")):
            self.guesses += [] if self._trusts_delimiter else [text]
            return float(text.replace(",", "."))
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
        return decimal_marks - {None}, group_marks
