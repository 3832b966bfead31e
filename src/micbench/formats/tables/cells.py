"""A book's table, joined from its parts, and its columns as texts and choices."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from micbench.errors import InputError
from micbench.formats.io.grid import InputTable
from micbench.formats.tables.layout import CELL_ERRORS, unprotect
from micbench.market.book import Bools


@dataclass
class Joined(InputTable):
    """A table that may come in several parts, each from its own sheet."""

    starts: Sequence[int] = ()
    line_words: Sequence[str] = ()

    def error(self, row: int | None, column: str | None, cause: str) -> InputError:
        word = self.line_words[bisect_right(self.starts, row or 0) - 1] if self.starts else self.line_word
        return InputTable.error(replace(self, line_word=word), row, column, cause)


def texts_of(table: InputTable, column: str) -> list[str]:
    cells = table.cells(column)
    texts: dict[object, str] = {}
    for cell in dict.fromkeys(cells):
        if not isinstance(cell, str | int | float):
            raise table.error(cells.index(cell), column, f"{cell} is a date or time: format the cell as text")
        if str(cell).startswith(CELL_ERRORS):
            raise table.error(cells.index(cell), column, f"the cell shows {cell}")
        texts[cell] = unprotect(str(cell))
    return [texts[cell] for cell in cells]


def choices(table: InputTable, column: str, known: Mapping[str, int], what: str) -> Bools:
    return table.indices(column, texts_of(table, column), known, what).astype(np.bool_)


def optional_numbers(table: InputTable, column: str) -> list[float | None]:
    values = table.numbers(column, 0.0).tolist()
    return [None if cell == "" else value for cell, value in zip(table.cells(column), values, strict=True)]
