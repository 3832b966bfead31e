"""Finding a book's tables among the rows of a CSV file or the sheets of a workbook."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from micbench.errors import InputError, suggestion
from micbench.formats.io.grid import REMARKS, Row, keyword, split_rows, split_unit
from micbench.formats.io.text import note, read_text
from micbench.formats.tables.layout import CELL_ERRORS, SETTINGS, TABLES

_NAMES = ("book", *TABLES)
_HEADINGS = {name for columns in TABLES.values() for name in (*columns.required, *columns.optional)}


class Section(NamedTuple):
    name: str
    rows: Sequence[Row]
    line_word: str
    """How a place in it begins: `line`, or `sheet 'orders', row`."""


def csv_sections(path: Path) -> tuple[list[Section], str]:
    """The tables, and the delimiter."""
    text = read_text(path)
    if not text.strip():
        raise InputError("the file is empty", path)
    found = re.search(
        r"""(?im)^(?!"?#).*?\b(?:periods|min.price|max.price)[" ]*([,;\t|])[\s"]*[-\u2212\d]""", text
    )
    delimiter = found[1] if found else max(",;\t|", key=text.count)
    return list(_marked_sections(split_rows(text, delimiter, path), path, "line", needs_end=True)), delimiter


def sheet_sections(path: Path) -> list[Section]:
    from micbench.formats.io.workbook import read_sheets

    sections: list[Section] = []
    for title, rows in read_sheets(path).items():
        line_word = f"sheet {title!r}, row"
        name = re.sub(r"_?\(?\d+\)?$", "", keyword(title)).strip("[]")
        if title.startswith("#") or not rows:
            continue
        if any(_marker(row) in _NAMES for row in rows[:50]):
            sections += _marked_sections(rows, path, line_word, needs_end=False)
        elif name in _NAMES:
            sections.append(Section(name, rows, line_word))
        elif any(map(_is_headings, rows[:50])) or "did you mean" in suggestion(name, _NAMES):
            cause = f"unknown table{suggestion(name, _NAMES)} (start a sheet's name with # to leave it out)"
            raise InputError(cause, path, f"sheet {title!r}")
        else:
            note(path, f"sheet {title!r} is not a table of the book, and was not read")
    return sections


def _filled(row: Row) -> list[object]:
    return [cell for cell in row.cells if cell != ""]


def is_commented(row: Row) -> bool:
    first = next(cell for cell in row.cells if cell != "")
    return isinstance(first, str) and first.startswith("#") and not first.startswith(CELL_ERRORS)


def _is_headings(row: Row) -> bool:
    return not is_commented(row) and sum(split_unit(cell)[0] in _HEADINGS for cell in row.cells) >= 2


def from_headings(section: Section, path: Path) -> Sequence[Row]:
    """The table's rows without the titles above its headings."""
    wanted = ", ".join(TABLES[section.name].required)
    for index, row in enumerate(section.rows):
        if _is_headings(row) or (section.name == "regions" and list(map(keyword, _filled(row))) == ["zone"]):
            return section.rows[index:]
        if is_commented(row):
            continue
        is_last = index == len(section.rows) - 1
        if len(_filled(row)) > (1 if is_last else 2) or (len(_filled(row)) > 1 and section.name == "complex"):
            cause = f"the table {section.name!r} needs a row of headings first: {wanted}"
            raise InputError(cause, path, f"{section.line_word} {row.line}")
    return []


def settings_of(section: Section) -> Iterator[tuple[int, object, list[object]]]:
    """The line, key and values of each setting. The headings `key` and `value` may be left out."""
    rows, key_column, remarks = [row for row in section.rows if not is_commented(row)], None, set()
    for index, row in enumerate(rows):
        words = list(map(keyword, row.cells))
        if "key" in words and "value" in words and not set(words) & set(SETTINGS):
            settings_above = [above for above in rows[:index] if keyword(_filled(above)[0]) in SETTINGS]
            rows, key_column = [*settings_above, *rows[index + 1 :]], words.index("key")
            remarks = {position for position, word in enumerate(words) if word in REMARKS}
            break
    for line, cells in rows:
        given = {at: cell for at, cell in enumerate(cells) if cell != "" and at not in remarks}
        if len(given) > 1:
            key = given.pop(key_column if key_column in given else min(given))
            if keyword(key) not in REMARKS:
                yield line, key, list(given.values())


def _marker(row: Row) -> str | None:
    if len(row.cells) - row.cells.count("") != 1:
        return None
    found = re.fullmatch(r"\[(.*)\]", str(_filled(row)[0]))
    return keyword(found[1]) if found else None


def _refuse_crowded_markers(rows: list[Row], found: set[str], path: Path, line_word: str) -> None:
    """An id may be spelt like a marker, so such a row counts as one only where one is due."""
    for index, row in enumerate(rows):
        first = row.cells[0]
        if isinstance(first, str) and first[:1] + first[-1:] == "[]" and len(cells := _filled(row)) > 1:
            name, is_last = keyword(first[1:-1]), index == len(rows) - 1
            begins_a_table = name in TABLES and not is_last and _is_headings(rows[index + 1])
            if begins_a_table or (name in ("book", "end") and name not in found):
                cause = f"{first} must stand alone in its row, which also has {cells[1]!r}"
                raise InputError(cause, path, f"{line_word} {row.line}")


def _marked_sections(rows: list[Row], path: Path, line_word: str, needs_end: bool) -> Iterator[Section]:
    marks = [(index, name) for index, row in enumerate(rows) if (name := _marker(row)) is not None]
    _refuse_crowded_markers(rows, {name for _, name in marks}, path, line_word)
    if not marks:
        raise InputError("not a book: there is no row [book] to begin its settings", path, f"{line_word} 1")
    for row in rows[: marks[0][0]]:
        if _is_headings(row) or (keyword(_filled(row)[0]) in SETTINGS and len(_filled(row)) > 1):
            raise InputError("a table needs a row such as [orders] above it", path, f"{line_word} {row.line}")
    if needs_end and all(name in _NAMES for _, name in marks):
        cause = "the file is cut off: its last row must be [end]"
        if list(map(keyword, _filled(rows[-1]))) == ["end"]:
            cause = "the last row must be [end], with its brackets"
        raise InputError(cause, path, f"{line_word} {rows[-1].line}")
    for (start, name), (stop, _) in zip(marks, [*marks[1:], (len(rows), "")], strict=True):
        if name == "end":
            for row in rows[start + 1 :]:
                if len(_filled(row)) > 1 and not is_commented(row):
                    raise InputError("there are rows after [end]", path, f"{line_word} {row.line}")
            return
        if name not in _NAMES:
            cause = f"unknown table {name!r}{suggestion(name, (*_NAMES, 'end'))}"
            raise InputError(cause, path, f"{line_word} {rows[start].line}")
        yield Section(name, rows[start + 1 : stop], line_word)
