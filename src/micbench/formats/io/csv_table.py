"""A CSV file that holds one table, under a row of headings."""

import re
from collections.abc import Callable
from itertools import chain
from pathlib import Path

from micbench.errors import InputError
from micbench.formats.io.grid import DELIMITERS, InputTable, Row, columns_of, keyword, split_rows
from micbench.formats.io.numerals import Numerals
from micbench.formats.io.text import note, read_text


def read_table(
    path: Path,
    required: tuple[str, ...],
    optional: tuple[str, ...] = (),
    only: Callable[[str], bool] | None = None,
    adjust_headings: Callable[[Row], Row] = lambda headings: headings,
) -> InputTable:
    """Titles may stand above the headings. `only` picks the lines of a long file that are worth parsing."""
    text = read_text(path)
    first_name = re.escape(required[0]).replace("_", "[ _-]")
    heading = re.search(rf"(?im)(?:^|(?<=\r)).*?(?<![\w ]) *{first_name}[\" ]*(?:[,;\t|\r].*)?$", text)
    missing = InputError(f"found no row with the headings {', '.join(required)}", path, "line 1")
    if heading is None:
        raise missing
    delimiter = max(DELIMITERS, key=heading.group().count)
    if len(required) > 1 and not text.endswith(("\n", "\r")):
        note(path, "the last line has no line end; check that the file is not cut off")
    if only is not None:
        lines = text.splitlines()
        top = len(text[: heading.start()].splitlines()) + 1
        # The other lines stay as empty ones, so that errors name the right line.
        text = "\n".join([*lines[:top], *(line if only(line) else "" for line in lines[top:])])
    rows = [row for row in split_rows(text, delimiter, path) if not str(row.cells[0]).startswith("#")]
    first = next((i for i, row in enumerate(rows) if keyword(required[0]) in map(keyword, row.cells)), None)
    if first is None:
        raise missing
    body = rows[first + 1 :]
    columns = columns_of([adjust_headings(rows[first]), *body], required, optional, path, padded=False)
    numerals = Numerals(lambda: chain.from_iterable(columns.values()), delimiter)
    return InputTable(path, [row.line for row in body], columns, numerals)
