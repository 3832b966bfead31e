"""Looks at a formulation or a solver from a safe distance, and carries a plug-in's files to where it runs."""

import hashlib
import math
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

import micbench
from micbench.errors import InputError
from micbench.formats.io.files import write_atomically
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
    own_solver: str | None = None
    """The solver that it drives itself, which may be "none". None if it takes the run's."""
    non_convex: bool = False
    files: Mapping[str, bytes] = field(default_factory=dict)
    """A plug-in's file, and then those that travel with it, by their paths from its folder."""
    folders: tuple[str, ...] = ()
    """The last parts of its folder's path, as far up as its files lie."""
    executables: frozenset[str] = frozenset()
    left_behind: tuple[str, ...] = ()
    """The names of files that the checksum covers, but that must be where they are."""
    libraries: tuple[str, ...] = ()
    seconds_to_start: float = 0.0
    """What a program asks for, to get ready."""
    fault: str | None = None
    """Why it cannot be imported, if it hangs or crashes."""
    output: bytes = b""

    @property
    def needs_solver(self) -> bool:
        return self.own_solver is None

    def copy_to(self, folder: Path) -> Path:
        """Write its files, deep enough in `folder` for those that lie above it. Returns its own."""
        home = folder.joinpath(*self.folders)
        for name, content in self.files.items():
            copy = Path(os.path.normpath(home / name))
            if not _holds(copy, content):
                write_atomically(copy, content)
            if name in self.executables:
                copy.chmod(0o755)
        return home / next(iter(self.files))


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


def is_unchanged(formulation: str, facts: FormulationFacts) -> bool:
    """Whether its files are here, and as they were inspected."""
    folder = Path(formulation).resolve().parent
    return all(_holds(folder / name, content) for name, content in facts.files.items())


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
    opened, folder = set(read), loaded.file.parent
    covered, libraries = imported_code(loaded)
    files = _travelling(loaded, covered | opened) if is_file(formulation) else {}
    depth = max((Path(name).parts.count("..") for name in files), default=0)
    stays = covered - {Path(os.path.normpath(folder / name)) for name in files}
    return FormulationFacts(
        name=loaded.name,
        summary=loaded.summary,
        checksum=code_checksum(loaded, tuple(files)),
        own_solver=loaded.own_solver,
        non_convex=loaded.non_convex,
        files=files,
        folders=folder.parts[len(folder.parts) - depth :],
        executables=frozenset(name for name in files if os.access(folder / name, os.X_OK)),
        left_behind=tuple(sorted(path.name for path in stays)) if files else (),
        libraries=tuple(sorted(libraries)),
        seconds_to_start=float(loaded.manifest.waits if loaded.manifest else 0),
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


def _travelling(loaded: Formulation, used: set[Path]) -> dict[str, bytes]:
    """What it uses in its own folder, and what it declares by a path that leads from there."""
    folder = loaded.file.parent
    # A virtual environment, or micbench's own checkout, can lie in the plug-in's folder too.
    others = [Path(entry).resolve() for entry in (sys.prefix, *sys.path, *micbench.__path__)]
    others = [other for other in others if not folder.is_relative_to(other)]
    paths = [loaded.file, *loaded.declared_files(relative_only=True)]
    for path in sorted(used):
        if not path.is_relative_to(folder):
            path = path.resolve()
        if path.suffix == ".pyc" and path.parent.name == "__pycache__":
            path = Path(source_from_cache(path))
        if path.is_relative_to(folder) and path.is_file() and not any(map(path.is_relative_to, others)):
            paths.append(path)
    return {Path(os.path.relpath(path, folder)).as_posix(): path.read_bytes() for path in paths}
