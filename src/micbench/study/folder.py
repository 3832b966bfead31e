"""Writing a results folder so that a crash, a full disk or a second study cannot spoil it."""

import errno
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

import msgspec

from micbench.errors import InputError
from micbench.formats.io.files import write_atomically, write_if_changed
from micbench.run.record import RunRecord
from micbench.study.store import (
    CLEARINGS_FOLDER,
    LOGS_FOLDER,
    RUNS_FILE,
    STUDY_FILE,
    About,
    RunKey,
    key_of,
    record_lines,
)
from micbench.study.workers import Finished

SUPERSEDED_FILE = "superseded.jsonl"
LOCK_FILE = ".lock"
MARKER_FILE = ".in-use"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder for one study. Where the file system has locks, they end with the process."""
    from filelock import FileLock, SoftFileLock, Timeout

    if folder.exists() and not folder.is_dir():
        raise InputError("cannot hold results: it is not a folder", folder)
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        has_locks = _has_locks(folder)
        lock = FileLock(folder / LOCK_FILE) if has_locks else SoftFileLock(folder / MARKER_FILE)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            cause = "another study is writing to this folder: wait for it to end, or choose another folder"
            if not has_locks:
                cause += f". If that study was killed, remove {folder / MARKER_FILE}"
            raise InputError(cause, folder) from None
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Lustre and some NFS servers refuse them."""
    if sys.platform != "win32":
        import fcntl

        with TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


def reusable(folder: Path, wanted: Collection[str], retry: Collection[str] = ()) -> dict[str, bytes]:
    """Of the wanted run ids, those that need not be repeated, with their stored lines."""
    found = {}
    for record, line in (*_lines(folder / SUPERSEDED_FILE), *_lines(folder / RUNS_FILE)):
        if record.run_id in wanted:
            found[record.run_id] = line
            if record.status in retry:
                del found[record.run_id]
    return found


def prepare(folder: Path, wanted: Mapping[str, RunKey], retry: Collection[str] = ()) -> set[str]:
    """Leave at most one record of each wanted run id in runs.jsonl, and return the ids that have one.

    A record made with other code or settings moves to superseded.jsonl, and back if they return.
    A half-written last line goes. Runs that are not in this plan keep their records.
    """
    kept, keys = reusable(folder, wanted, retry), set(wanted.values())
    stored = [(key_of(record), line) for record, line in _lines(folder / RUNS_FILE)]
    reused = set(kept.values())
    current = dict.fromkeys(line for key, line in stored if key not in keys or line in reused)
    current.update(dict.fromkeys(kept.values()))
    old = dict.fromkeys(line for _, line in _lines(folder / SUPERSEDED_FILE))
    old.update(dict.fromkeys(line for _, line in stored if line not in current))
    # In this order, every record is in one of the two files at every moment.
    if old:
        _rewrite(folder / SUPERSEDED_FILE, old)
    _rewrite(folder / RUNS_FILE, current)
    if old:
        _rewrite(folder / SUPERSEDED_FILE, (line for line in old if line not in current))
    return set(kept)


def describe(folder: Path, description: str) -> None:
    """Keep the study's description for its report."""
    if description or (folder / STUDY_FILE).exists():
        _rewrite(folder / STUDY_FILE, [msgspec.json.encode(About(description)), b"\n"])


def add(folder: Path, finished: Finished) -> None:
    """The record goes last, so that a stored record always has its clearing and its log."""
    name = finished.record.run_id
    clearing = folder / CLEARINGS_FOLDER / f"{name}.json"
    with _writing(folder):
        if finished.clearing_json is None:
            clearing.unlink(missing_ok=True)
        else:
            write_atomically(clearing, finished.clearing_json)
        write_atomically(folder / LOGS_FOLDER / f"{name}.log", finished.log)
    with _writing(folder / RUNS_FILE):
        _append(folder / RUNS_FILE, msgspec.json.encode(finished.record) + b"\n")


def _append(file: Path, line: bytes) -> None:
    with file.open("ab", buffering=0) as stream:
        size = stream.tell()
        try:
            while line:
                line = line[stream.write(line) :]
            os.fsync(stream.fileno())
        except BaseException:
            stream.truncate(size)
            raise


def _lines(file: Path) -> Iterator[tuple[RunRecord, bytes]]:
    return record_lines(file) if file.is_file() else iter(())


def _rewrite(file: Path, lines: Iterable[bytes]) -> None:
    with _writing(file):
        write_if_changed(file, b"".join(lines))


@contextmanager
def _writing(place: Path) -> Iterator[None]:
    advice = "The earlier records are whole, and the same command resumes the study"
    try:
        yield
    except InputError as error:
        if not error.cause.startswith("cannot write"):
            raise
        raise InputError(f"{error.cause}. {advice}", error.file) from None
    except OSError as error:
        cause = "the disk is full" if error.errno == errno.ENOSPC else error.strerror or str(error)
        raise InputError(f"cannot write: {cause}. {advice}", place) from None
