"""The rows of an xlsx workbook."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path

from python_calamine import CalamineWorkbook

from micbench.errors import InputError
from micbench.formats.io.archive import open_zip, read_member
from micbench.formats.io.files import MAX_FILE_BYTES, check_size
from micbench.formats.io.grid import PerCent, Row

MAX_CELLS = 30_000_000
"""The most cells from A1 to a sheet's last row and column. The parser allocates them all, empty or not."""

_PER_CENT = "\ue000%"
_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)["']""")
_SHARED_TEXT = re.compile(rb"""\st=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,10})""")
_ERROR = rb'<c\b([^<>]*)\bt="e"([^<>]*)>'
_BARE_FORMULA = rb"<c\b([^<>]*)><f\b[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """Each sheet's rows that are not empty. A cell that shows an error holds text that starts with #."""
    package = _checked_package(path)
    try:
        workbook = CalamineWorkbook.from_filelike(package)
        return {
            name: _rows(workbook.get_sheet_by_name(name).to_python(skip_empty_area=False))
            for name in workbook.sheet_names
        }
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in the parser's Rust code is no Exception.
        raise InputError(f"not an xlsx workbook, or a damaged one ({error})", path) from None


def _checked_package(path: Path) -> io.BytesIO:
    """A copy of the workbook with only the bytes that were checked here."""
    package = io.BytesIO()
    with open_zip(path, "an xlsx workbook") as archive, zipfile.ZipFile(package, "w") as copy:
        members = {member.filename: member for member in archive.infolist()}
        check_size(sum(member.file_size for member in members.values()), path)
        parts = {name: read_member(archive, member) for name, member in members.items()}
        _check_repeated_text(parts.values(), path)
        per_cent = _per_cent_styles(parts.get("xl/styles.xml", b""))
        for name, data in parts.items():
            if b"sheetData" in data:
                _check_extent(data, path, name)
                data = _mark_per_cent(_show_missing_values(data), per_cent)
            copy.writestr(name, re.sub(rb'\suniqueCount="\d*"', b"", data, count=1))
    package.seek(0)
    return package


def _check_repeated_text(parts: Collection[bytes], path: Path) -> None:
    """A workbook stores each text once, and the parser copies it into every cell that refers to it."""
    lengths = [len(text) for part in parts for text in re.split(rb"<(?:\w+:)?si\b", part)[1:]]
    if max(lengths, default=0) * sum(part.count(b"v>") for part in parts) > MAX_FILE_BYTES:
        uses = Counter(int(found[1]) for part in parts for found in _SHARED_TEXT.finditer(part))
        check_size(sum(length * uses[index] for index, length in enumerate(lengths)), path)


def _check_extent(sheet: bytes, path: Path, part: str) -> None:
    columns, last_row = {b"A"}, b"1"
    for found in _CELL.finditer(sheet):
        column, row = found.groups()
        # A formatted cell without a value takes no room.
        if not sheet.startswith(b"/>", sheet.find(b">", found.end()) - 1):
            columns.add(column)
            if (len(row), row) > (len(last_row), last_row):
                last_row = row
    last_column = max((column.upper() for column in columns), key=lambda name: (len(name), name))[:9]
    width = sum(26**power * (letter - ord("A") + 1) for power, letter in enumerate(reversed(last_column)))
    if width * int(last_row[:12]) > MAX_CELLS:
        corner = (last_column + last_row[:12]).decode()
        raise InputError(f"a sheet reaches to cell {corner}: the limit is {MAX_CELLS:,} cells", path, part)


def _show_missing_values(sheet: bytes) -> bytes:
    """The parser reads an error or an uncalculated formula as empty, which would mean a default."""
    if b't="e"' in sheet:
        sheet = re.sub(_ERROR, rb'<c\1t="str"\2>', sheet)
    return re.sub(_BARE_FORMULA, _uncalculated, sheet) if b"<f" in sheet else sheet


def _per_cent_styles(styles: bytes) -> list[bytes]:
    """The numbers of the cell styles that show a value in per cent."""
    formats = {b"9", b"10"}
    for tag in re.findall(rb"<numFmt\b[^<>]*>", styles):
        number, code = re.search(rb'numFmtId="(\d+)"', tag), re.search(rb'formatCode="([^"]*)"', tag)
        if number and code and b"%" in re.sub(rb"&quot;.*?&quot;|\\.", b"", code[1]):
            formats.add(number[1])
    listed = styles.partition(b"<cellXfs")[2].partition(b"</cellXfs")[0]
    used = (re.search(rb'numFmtId="(\d+)"', tag) for tag in re.findall(rb"<xf\b[^<>]*>", listed))
    return [b"%d" % place for place, found in enumerate(used) if found and found[1] in formats]


def _mark_per_cent(sheet: bytes, styles: list[bytes]) -> bytes:
    """The parser drops a cell's format, so such a number passes through it as marked text."""

    def marked(cell: re.Match[bytes]) -> bytes:
        if re.search(rb'\st="(?!n")', cell[1]):
            return cell[0]
        return b'<c%b t="str"><v>%b%b</v>' % (cell[1].replace(b' t="n"', b""), _PER_CENT.encode(), cell[2])

    styled = rb'<c\b([^<>]*\ss="(?:%b)"[^<>/]*)>(?:<f\b[^<>]*(?:/>|>[^<]*</f>))?<v>([-+.\deE]+)</v>'
    return re.sub(styled % b"|".join(styles), marked, sheet) if styles else sheet


def _uncalculated(cell: re.Match[bytes]) -> bytes:
    if b't="str"' in cell[1]:
        return cell[0]
    return b'<c%b t="str"><v>#FORMULA without a value</v></c>' % re.sub(rb'\st="\w*"', b"", cell[1])


def _rows(grid: Iterable[Iterable[object]]) -> list[Row]:
    rows = (Row(line, tuple(map(_cell, cells))) for line, cells in enumerate(grid, 1))
    return [row for row in rows if row.cells.count("") < len(row.cells)]


def _cell(value: object) -> object:
    if isinstance(value, str):
        return PerCent(value.removeprefix(_PER_CENT)) if value.startswith(_PER_CENT) else value.strip()
    if isinstance(value, bool):
        return str(value).upper()
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value
