"""Looks at a formulation or a solver from a safe distance, and carries a plug-in's files to where it runs."""

import hashlib
import math
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib.util import source_from_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import micbench
from micbench.errors import InputError
from micbench.process.environment import scratch_folder
from micbench.process.supervise import CallError, call
from micbench.run.checksum import code_checksum, imported_code
from micbench.run.formulation import Formulation, is_built_in, is_file, load_with_neighbours, takes_no_solver
from micbench.run.preload import setup_for
from micbench.run.record import HEURISTIC, NO_SOLVER
from micbench.solvers import registry


@dataclass(frozen=True, kw_only=True)
class FormulationFacts:
    name: str
    summary: str = ""
    checksum: str = ""
    needs_solver: bool = True
    non_convex: bool = False
    files: Mapping[str, bytes] = field(default_factory=dict)
    """A plug-in file, and the modules and data beside it that it loads, by their paths from its folder."""
    fault: str | None = None
    """Why it cannot be imported, if it hangs or crashes."""
    output: bytes = b""


@dataclass(frozen=True)
class SolverFacts:
    version: str | None
    """None if it is not installed."""
    options: Mapping[str, Any]
    """With the changes that a parameter file makes."""


def import_seconds(formulation: str, time_limit: float | None, solver: str = NO_SOLVER) -> float:
    """How long a plug-in's import may take. It is off the clock, but it must end."""
    trusted = is_built_in(formulation) and (solver == NO_SOLVER or registry.is_built_in(solver))
    return math.inf if trusted else 10 + min(time_limit or 110, 110)


def inspect_formulation(
    formulation: str,
    options: Sequence[Mapping[str, Any]] = (),
    time_limit: float | None = None,
    memory_mb: float | None = None,
    *,
    solver: str = "highs",
    threads: int = 1,
    start: bool = False,
) -> FormulationFacts:
    """Import a formulation and check each set of options. It shares a process with `solver`."""
    if is_file(formulation) and not Path(formulation).is_file():
        raise InputError("no such formulation file", formulation)
    setup = setup_for(formulation, NO_SOLVER if takes_no_solver(formulation) else solver, threads, start)
    try:
        seconds = import_seconds(formulation, time_limit)
        return call(setup, _facts, formulation, options, seconds=seconds, memory_mb=memory_mb)
    except CallError as error:
        path = Path(formulation)
        files = {path.name: path.read_bytes()} if is_file(formulation) else {}
        return FormulationFacts(
            name=path.stem if is_file(formulation) else formulation,
            checksum=hashlib.sha256(b"".join(files.values())).hexdigest(),
            files=files,
            fault=f"the formulation could not be imported: {error}",
            output=error.output,
        )


def inspect_solver(
    solver: str, options: Mapping[str, Any], from_file: Mapping[str, Any], threads: int
) -> SolverFacts:
    """Raises InputError for a bad option."""
    try:
        setup = setup_for(HEURISTIC, solver, threads)
        return call(setup, _solver_facts, solver, options, from_file, threads, seconds=120)
    except CallError:
        # Its runs meet the same fault, and record it.
        return SolverFacts(None, {**from_file, **options})


def installed_version(solver: str) -> str | None:
    """A stranger's adapter is not imported into this process."""
    return (
        registry.solver_version(solver)
        if registry.is_built_in(solver)
        else inspect_solver(solver, {}, {}, 1).version
    )


@contextmanager
def as_inspected(formulation: str, files: Mapping[str, bytes]) -> Iterator[str]:
    """The formulation to load: itself, or a copy if its files are not here or were edited since."""
    if is_unchanged(formulation, files):
        yield formulation
        return
    with TemporaryDirectory(dir=scratch_folder(), ignore_cleanup_errors=True) as folder:
        for name, content in files.items():
            copy = Path(folder, name)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
        yield str(Path(folder, Path(formulation).name))


def is_unchanged(formulation: str, files: Mapping[str, bytes]) -> bool:
    return all(_holds(Path(formulation).parent / name, content) for name, content in files.items())


def _holds(file: Path, content: bytes) -> bool:
    with suppress(OSError):
        return file.read_bytes() == content
    return False


def _solver_facts(
    solver: str, options: Mapping[str, Any], from_file: Mapping[str, Any], threads: int
) -> SolverFacts:
    return SolverFacts(
        registry.solver_version(solver), registry.checked_options(solver, options, threads, from_file)
    )


def _facts(formulation: str, options: Sequence[Mapping[str, Any]]) -> FormulationFacts:
    read = _watch_reading()
    loaded = load_with_neighbours(formulation)
    for chosen in options:
        loaded.check_options(chosen)
    files = _files_beside(loaded, set(read)) if is_file(formulation) else {}
    return FormulationFacts(
        name=loaded.name,
        summary=loaded.summary,
        checksum=code_checksum(loaded, tuple(files)),
        needs_solver=loaded.needs_solver,
        non_convex=loaded.non_convex,
        files=files,
    )


def _watch_reading() -> set[Path]:
    """From now on, holds each file that this process has read and not written."""
    read: set[Path] = set()
    written: set[Path] = set()

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            path = Path(os.path.abspath(os.fsdecode(arguments[0])))
            (written if arguments[2] & (os.O_WRONLY | os.O_RDWR) else read).add(path)
            read.difference_update(written)

    sys.addaudithook(note)
    return read


def _files_beside(loaded: Formulation, read: set[Path]) -> dict[str, bytes]:
    folder = loaded.file.parent
    # A virtual environment, or micbench's own checkout, can lie in the plug-in's folder too.
    others = [Path(entry).resolve() for entry in (sys.prefix, *sys.path, *micbench.__path__)]
    others = [other for other in others if not folder.is_relative_to(other)]
    files = {}
    for path in sorted({loaded.file, *imported_code(loaded)[0], *read}):
        if not path.is_relative_to(folder):
            path = path.resolve()
        if path.suffix == ".pyc" and path.parent.name == "__pycache__":
            path = Path(source_from_cache(path))
        if path.is_relative_to(folder) and path.is_file() and not any(map(path.is_relative_to, others)):
            files[path.relative_to(folder).as_posix()] = path.read_bytes()
    return files
