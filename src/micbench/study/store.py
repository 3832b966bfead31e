"""Reading results folders. `micbench.study.folder` writes them."""

import codecs
import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from os import PathLike, fspath
from pathlib import Path
from typing import NamedTuple

import msgspec

from micbench.errors import InputError
from micbench.formats.io.text import read_text, unicode_encoding
from micbench.run.record import RECORD_FORMAT, RunRecord

RUNS_FILE = "runs.jsonl"
STUDY_FILE = "about-the-study.json"
AS_RUN_FOLDER = "as-run"
LOGS_FOLDER = "logs"
CLEARINGS_FOLDER = "clearings"


class RunKey(NamedTuple):
    """What ran."""

    instance: str
    formulation: str
    solver: str
    seed: int
    presolve: bool
    start: bool = False


def key_of(record: RunRecord) -> RunKey:
    return RunKey(
        record.instance, record.formulation, record.solver, record.seed, record.presolve, record.start
    )


def read_records(folders: str | PathLike[str] | Iterable[str | PathLike[str]]) -> list[RunRecord]:
    """The current records of one results folder, or of several.

    Within a folder, a later record of a run under the same limits replaces an earlier one. A run that
    several folders hold counts once, with its record from the last of them, and a note says so.

    Args:
        folders: The path of a results folder or of its `runs.jsonl`, or several such paths.
    """
    records, notes = merged_records(folders)
    for note in notes:
        logging.getLogger("micbench.study").warning("note: %s", note)
    return records


def merged_records(
    folders: str | PathLike[str] | Iterable[str | PathLike[str]],
) -> tuple[list[RunRecord], list[str]]:
    """The records as `read_records` gives them, and a sentence for each folder that loses some to another."""
    kept: dict[tuple[RunKey, str | bytes], tuple[RunRecord, str]] = {}
    dropped: Counter[tuple[str, str]] = Counter()
    for folder in [folders] if isinstance(folders, str | PathLike) else folders:
        current = {
            (key_of(r), r.time_limit, r.optimal_within, r.threads, r.memory_limit_mb): r
            for r, _ in record_lines(_runs_file(Path(folder)))
        }
        for record in current.values():
            key = key_of(record), record.run_id or msgspec.json.encode(record)
            if key in kept and kept[key][0] != record:
                dropped[kept[key][1], fspath(folder)] += 1
            kept[key] = record, fspath(folder)
    notes = [
        f"Left out: {count:,} of the records in {earlier}, because {later} holds the same runs. "
        "To compare two machines, use `micbench compare`."
        for (earlier, later), count in dropped.items()
    ]
    return [record for record, _ in kept.values()], notes


class About(msgspec.Struct):
    """What a results folder says of the study that filled it."""

    description: str = ""


def description_of(folder: Path) -> str:
    file = (folder.parent if folder.is_file() else folder) / STUDY_FILE
    if not file.is_file():
        return ""
    try:
        return msgspec.json.decode(read_text(file), type=About).description
    except msgspec.DecodeError as error:
        raise InputError(f"not the description of a study: {error}", file) from None


def clearing_of(folder: str | PathLike[str], record: RunRecord) -> Path | None:
    """The file with the record's clearing, if this folder has it."""
    return _kept_file(Path(folder), CLEARINGS_FOLDER, record, ".json")


def log_of(folder: str | PathLike[str], record: RunRecord) -> Path | None:
    """The file with what the run and its solver printed, if this folder has it."""
    return _kept_file(Path(folder), LOGS_FOLDER, record, ".log")


def record_lines(file: Path) -> Iterator[tuple[RunRecord, bytes]]:
    """Each record with its line, in UTF-8 with a newline. A half-written last line is dropped."""
    for number, line in enumerate(_utf8_lines(file), start=1):
        text = line.removeprefix(codecs.BOM_UTF8).strip()
        if not text:
            continue
        try:
            value = msgspec.json.decode(text)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            if not line.endswith(b"\n") and text[:1] in (b"{", b"\0"):
                return
            cause = "not UTF-8 text" if isinstance(error, UnicodeDecodeError) else str(error)
            raise InputError(f"not a run record: {cause}", file, f"line {number}") from None
        yield _as_record(value, file, f"line {number}"), text + b"\n"


def _as_record(value: object, file: Path, place: str) -> RunRecord:
    if isinstance(value, dict) and value.get("format", RECORD_FORMAT) != RECORD_FORMAT:
        cause = f"the record has format {value['format']!r}, and this micbench reads format {RECORD_FORMAT}"
        raise InputError(cause, file, place)
    try:
        return msgspec.convert(value, RunRecord)
    except msgspec.ValidationError as error:
        raise InputError(f"not a run record: {error}", file, place) from None


def _utf8_lines(file: Path) -> Iterator[bytes]:
    # Bytes, not text: a crash can cut the last line in the middle of a character.
    with file.open("rb") as stream:
        encoding = unicode_encoding(stream.peek(4)[:4])
        if encoding in (None, "utf-8"):
            yield from (line for chunk in stream for line in chunk.splitlines(keepends=True))
        else:
            yield from stream.read().decode(str(encoding), "replace").encode().splitlines(keepends=True)


def _runs_file(folder: Path) -> Path:
    if folder.is_file():
        return folder
    if not folder.exists():
        raise InputError("no such results folder", folder)
    if not (folder / RUNS_FILE).is_file():
        raise InputError(f"not a results folder: it has no {RUNS_FILE}", folder)
    return folder / RUNS_FILE


def _kept_file(folder: Path, kind: str, record: RunRecord, suffix: str) -> Path | None:
    file = (folder.parent if folder.is_file() else folder) / kind / f"{record.run_id}{suffix}"
    return file if record.run_id.isalnum() and file.is_file() else None
