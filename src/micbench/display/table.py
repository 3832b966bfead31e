"""A table, and its forms as Markdown and CSV."""

import csv
import io
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Self

from micbench.display.words import one_line

Value = str | float | None
MISSING = "–"
LONG_TEXT = 44
"""The characters from which a name may break over lines."""


class Labelled(float):
    """A number that a reader sees as a text. CSV keeps the number."""

    text: str

    def __new__(cls, value: float, text: str) -> Self:
        labelled = super().__new__(cls, value)
        labelled.text = text
        return labelled


@dataclass(frozen=True)
class Column:
    title: str
    show: Callable[[float], str] | None = None
    """How its numbers are written. None for a column of text."""
    prose: bool = False
    """Whether it holds sentences, which wrap."""
    group: str = ""
    """A heading that it shares with its neighbours."""
    apart: bool = False
    """Whether a printed table leaves it to a later part, so that more groups fit side by side."""

    @property
    def full_title(self) -> str:
        return f"{self.group}: {self.title}" if self.group else self.title


@dataclass(frozen=True)
class Table:
    name: str
    """The stem of its files."""
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Value]]
    note: str = ""
    best: Collection[tuple[int, int]] = ()
    """The row and column of each cell in bold."""
    footer_rows: int = 0
    partial: Collection[tuple[int, int]] = ()
    """The cells in brackets, whose number leaves something out."""

    @property
    def groups(self) -> list[tuple[str, list[int]]]:
        """Each shared heading with its columns. Empty if there is none."""
        runs = groupby(range(len(self.columns)), lambda j: self.columns[j].group)
        return [(name, list(places)) for name, places in runs] if any(c.group for c in self.columns) else []

    def narrowed(self, places: Sequence[int]) -> "Table":
        """The table with only these columns."""
        moved = {old: new for new, old in enumerate(places)}
        return replace(
            self,
            columns=[self.columns[j] for j in places],
            rows=[[row[j] for j in places] for row in self.rows],
            best={(i, moved[j]) for i, j in self.best if j in moved},
            partial={(i, moved[j]) for i, j in self.partial if j in moved},
        )

    @property
    def keys(self) -> list[int]:
        """The columns that say what a row is about: up to the first text, and the texts right after it."""
        first_text = next((j for j, column in enumerate(self.columns) if not column.show), -1)
        numbers = (j for j, column in enumerate(self.columns) if j > first_text and column.show)
        return list(range(next(numbers, len(self.columns))))

    def widths(self) -> list[float]:
        """Of each column in characters, with its margins, if a number's heading takes two lines."""
        shown, widths = self.shown(), []
        for j, column in enumerate(self.columns):
            heading = two_lines(column.title) if column.show else [column.title]
            widths.append(1.5 + min(max(map(_length, [*heading, *(row[j] for row in shown)])), LONG_TEXT))
        for name, places in self.groups:
            lacking = (
                min(max(map(_length, two_lines(name))), LONG_TEXT) + 1.5 - sum(widths[j] for j in places)
            )
            widths[places[-1]] += max(lacking, 0)
        return widths

    def parts(self, characters: float) -> list["Table"]:
        """Tables of about this width at most, which repeat the keys and keep each group together."""
        widths, keys = self.widths(), self.keys
        rest = range(len(keys), len(self.columns))
        if sum(widths) <= characters or not rest or any(column.prose for column in self.columns):
            return [self]
        # Long keys wrap, and leave this much to the figures.
        room = max(characters - sum(widths[j] for j in keys), 0.4 * characters)
        packed = []
        for apart in (False, True):
            places = [j for j in rest if self.columns[j].apart == apart]
            units = [list(unit) for _, unit in groupby(places, lambda j: self.columns[j].group or j)]
            fewest = len(_packed(units, widths, room))
            # The least room that needs no more parts, so that the last is no stub.
            trials = (_packed(units, widths, room * share / 20) for share in range(10, 21))
            packed += next(each for each in trials if len(each) <= fewest)
        parts = [self.narrowed([*keys, *places])._without_empty_rows(len(keys)) for places in packed]
        return [part for part in parts if part.rows] or [self]

    def _without_empty_rows(self, keys: int) -> "Table":
        body = len(self.rows) - self.footer_rows
        kept = [i for i, row in enumerate(self.rows) if any(cell not in (None, "") for cell in row[keys:])]
        moved = {old: new for new, old in enumerate(kept)}
        return replace(
            self,
            rows=[self.rows[i] for i in kept],
            footer_rows=sum(i >= body for i in kept),
            best={(moved[i], j) for i, j in self.best if i in moved},
            partial={(moved[i], j) for i, j in self.partial if i in moved},
        )

    def reworded(self, change: Callable[[str], str]) -> "Table":
        """With every text changed, but for the note."""
        return replace(
            self,
            title=change(self.title),
            columns=[replace(column, group=change(column.group)) for column in self.columns],
            rows=[[change(cell) if isinstance(cell, str) else cell for cell in row] for row in self.rows],
        )

    def shown(self, escape: Callable[[str], str] = str, bold: str = "{}") -> list[list[str]]:
        """Every cell as text."""

        def cell(i: int, j: int) -> str:
            text = escape(_text(self.rows[i][j], self.columns[j]))
            return (
                bold.format(text) if (i, j) in self.best else f"({text})" if (i, j) in self.partial else text
            )

        return [[cell(i, j) for j in range(len(self.columns))] for i in range(len(self.rows))]

    def markdown(self) -> str:
        """The table and its note, without the title."""
        rows = [
            [markdown_text(column.full_title) for column in self.columns],
            ["---:" if column.show else ":---" for column in self.columns],
            *self.shown(markdown_text, "**{}**"),
        ]
        note = f"\n{markdown_text(self.note)}\n" if self.note else ""
        return "".join(f"| {' | '.join(row)} |\n" for row in rows) + note

    def csv(self) -> str:
        """Numbers are not rounded here."""
        text = io.StringIO()
        rows = [[column.full_title for column in self.columns], *self.rows]
        csv.writer(text).writerows([_csv_value(value) for value in row] for row in rows)
        return text.getvalue()


def _length(text: str) -> float:
    """In the widths of a digit."""
    return len(text) - 0.4 * sum(map(text.count, ".,() -fijlt"))


def _packed(units: Sequence[list[int]], widths: Sequence[float], room: float) -> list[list[int]]:
    packed: list[list[int]] = []
    for unit in units:
        if packed and sum(widths[j] for j in (*packed[-1], *unit)) <= room:
            packed[-1] += unit
        else:
            packed.append(list(unit))
    return packed


def two_lines(text: str) -> list[str]:
    """Broken at the space that leaves the longer line shortest."""
    words = text.split(" ")
    halves = [[" ".join(words[:i]), " ".join(words[i:])] for i in range(1, len(words))]
    return min(halves, key=lambda pair: max(map(len, pair)), default=[text])


def _text(value: Value, column: Column) -> str:
    if value is None:
        return MISSING
    if isinstance(value, Labelled):
        return value.text
    return one_line(value) if isinstance(value, str) else (column.show or str)(value)


def _csv_value(value: Value) -> Value:
    # A spreadsheet would run such a cell as a formula.
    if isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r"))
    ):
        return "'" + value
    return value


def markdown_text(text: str) -> str:
    text = one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_\[\]|~$#]", r"\\\g<0>", text)
