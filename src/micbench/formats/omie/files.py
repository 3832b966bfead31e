"""Finding one day's OMIE files in a folder or in monthly zip files, and the length of that day."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from micbench.errors import InputError
from micbench.formats.io.files import read_bytes
from micbench.formats.io.text import note

_NAME = re.compile(
    r"(cab|det|capacidad_inter_pbc)_(\d{8})(?:\.(\d+))?(?:\.txt|\.csv)?(?:\.gz)?", re.IGNORECASE
)
_MONTHLY = re.compile(r"(cab|det|capacidad_inter_pbc)_\d{6}.*\.zip", re.IGNORECASE)
_KINDS = ("cab", "det", "capacidad_inter_pbc")
_FIRST_QUARTER_HOUR_DAY = date(2025, 10, 1)


@dataclass(frozen=True)
class MarketDay:
    date: date

    @property
    def hours(self) -> int:
        """The clocks change on the last Sundays of March and October."""
        last_sunday = self.date.weekday() == 6 and (self.date + timedelta(7)).month != self.date.month
        return {3: 23, 10: 25}.get(self.date.month, 24) if last_sunday else 24

    @property
    def periods_per_hour(self) -> int:
        return 4 if self.date >= _FIRST_QUARTER_HOUR_DAY else 1

    @property
    def periods(self) -> int:
        return self.hours * self.periods_per_hour


@dataclass(frozen=True)
class DayFile:
    kind: str
    day: str
    version: int
    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    def read(self) -> bytes:
        if self.member is None:
            return read_bytes(self.path)
        from micbench.formats.io.archive import open_zip, read_member

        with open_zip(self.path) as archive:
            return read_member(archive, archive.getinfo(self.member))


def is_omie_file(path: Path) -> bool:
    return bool(_NAME.fullmatch(path.name)) or path.suffix.lower() == ".zip"


def find_files(source: Path) -> list[DayFile]:
    """The files of every day that a folder, a zip file or one day's CAB or DET stands for."""
    if source.is_dir():
        return list(_in_folder(source))
    own = list(_in_file(source))
    if {"cab", "det"} <= {file.kind for file in own}:
        return own
    # OMIE publishes CAB and DET apart, so the rest of the day lies beside this file.
    days, kinds = {file.day for file in own}, {file.kind for file in own}
    return own + [file for file in _in_folder(source.parent) if file.day in days and file.kind not in kinds]


def choose_day(source: Path, day: str | None) -> tuple[MarketDay, dict[str, DayFile]]:
    """The day, and its files by kind."""
    files = find_files(source)
    days = sorted({file.day for file in files if file.kind in ("cab", "det")})
    if not days:
        raise InputError("found none of OMIE's files CAB_YYYYMMDD.1 and DET_YYYYMMDD.1", source)
    held = days[0] if len(days) == 1 else f"{len(days)} days, {days[0]} to {days[-1]}"
    if day is None and len(days) > 1:
        raise InputError(f"it holds {held}: choose one, as in {source / days[0]}", source)
    day = days[0] if day is None else day.replace("-", "")
    if day not in days:
        raise InputError(f"there is no day {day}: it holds {held}", source)
    chosen = _latest_versions([file for file in files if file.day == day])
    for have, need in (("det", "cab"), ("cab", "det")):
        if need not in chosen:
            raise InputError(
                f"its {need.upper()} file, {need.upper()}_{day}.1, is missing", str(chosen[have])
            )
    if "capacidad_inter_pbc" not in chosen and any(file.kind == "capacidad_inter_pbc" for file in files):
        note(source, f"the capacity files are for other days than {day}, so the book has one zone")
    try:
        return MarketDay(date.fromisoformat(day)), chosen
    except ValueError:
        raise InputError(f"{day} in the file's name is not a date", str(chosen["det"])) from None


def _latest_versions(files: list[DayFile]) -> dict[str, DayFile]:
    chosen = {file.kind: file for file in sorted(files, key=lambda file: (file.version, file.member is None))}
    for file in files:
        if file is not chosen[file.kind]:
            note(str(file), f"not read, in favour of {chosen[file.kind]}")
    return chosen


def _in_folder(folder: Path, nested: bool = False) -> Iterator[DayFile]:
    for path in sorted(folder.iterdir()):
        if _NAME.fullmatch(path.name) or _MONTHLY.fullmatch(path.name):
            yield from _in_file(path) if path.is_file() else _in_folder(path, nested=True)
        elif path.name.lower().startswith(_KINDS) and not nested and path.is_dir():
            yield from _in_folder(path, nested=True)
        elif re.match(r"(?i)capacidad_inter_pbc_\d{8}", path.name):
            note(path, "not read: a capacity file's name is capacidad_inter_pbc_YYYYMMDD.1")


def _in_file(path: Path) -> Iterator[DayFile]:
    members: list[str | None] = [None]
    if path.suffix.lower() == ".zip":
        from micbench.formats.io.archive import open_zip

        with open_zip(path) as archive:
            members = [*archive.namelist()]
    for member in members:
        if found := _NAME.fullmatch(re.split(r"[/\\]", member or path.name)[-1]):
            yield DayFile(found[1].lower(), found[2], int(found[3] or 0), path, member)
