"""Looks at a formulation or a solver from a safe distance, and carries a plug-in's files to where it runs."""

import hashlib
import math
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from importlib.util import source_from_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

import micbench
from micbench.errors import InputError
from micbench.formats.io.files import has_content, write_if_changed
from micbench.process.environment import scratch_folder
from micbench.process.interpreters import OtherPython
from micbench.process.supervise import CallError, call
from micbench.run.checksum import code_checksum, digest_of, imported_code
from micbench.run.formulation import (
    Formulation,
    built_in_file,
    is_built_in,
    is_file,
    load_with_neighbours,
    takes_no_solver,
)
from micbench.run.preload import setup_for
from micbench.run.record import HEURISTIC, NO_SOLVER
from micbench.solvers import registry
from micbench.solvers.errors import UnavailableError


@dataclass(frozen=True)
class OwnFiles:
    """A plug-in's files as they were inspected. Empty for one that is installed."""

    contents: Mapping[str, bytes] = field(default_factory=dict)
    """Its own file, and then those that travel with it, by their paths from its folder."""
    folders: tuple[str, ...] = ()
    """The last parts of its folder's path, as far up as its files lie."""
    executables: frozenset[str] = frozenset()
    left_behind: tuple[str, ...] = ()
    """The names of files that it needs, but that must be where they are."""

    @property
    def digest(self) -> str:
        return digest_of(self.contents.values()).hex()

    def places(self, own: Path) -> dict[str, Path]:
        """Where each file belongs, if its own is at `own`."""
        return {name: Path(os.path.normpath(own.parent / name)) for name in self.contents}

    def are_at(self, plugin: str) -> bool:
        """Whether they are here, and as they were inspected."""
        return all(
            has_content(path, self.contents[name])
            and (name not in self.executables or os.access(path, os.X_OK))
            for name, path in self.places(Path(plugin).resolve()).items()
        )

    def copy_to(self, folder: Path) -> Path:
        """Write them, deep enough in `folder` for those that lie above the plug-in. Returns its own."""
        own = folder.joinpath(*self.folders, next(iter(self.contents)))
        for name, copy in self.places(own).items():
            write_if_changed(copy, self.contents[name])
            if name in self.executables:
                with suppress(OSError):  # a results folder may lie on a file system without modes
                    copy.chmod(0o755)
        return own

    @contextmanager
    def at_hand(self, plugin: str) -> Iterator[str]:
        """The plug-in, or else a copy of what it was."""
        if self.are_at(plugin):
            yield plugin
            return
        with TemporaryDirectory(dir=scratch_folder(), ignore_cleanup_errors=True) as scratch:
            yield str(self.copy_to(Path(scratch)))


NO_FILES = OwnFiles()


@dataclass(frozen=True, kw_only=True)
class FormulationFacts:
    name: str
    summary: str = ""
    checksum: str = ""
    own_solver: str | None = None
    """The solver that it drives itself, which may be "none". None if it takes the run's."""
    non_convex: bool = False
    files: OwnFiles = NO_FILES
    libraries: tuple[str, ...] = ()
    """Such as scipy-1.17.1."""
    seconds_to_start: float = 0.0
    """What a program asks for, to get ready."""
    fault: str | None = None
    """Why it cannot be imported, if it hangs or crashes."""
    output: bytes = b""

    @property
    def needs_solver(self) -> bool:
        return self.own_solver is None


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
    python: OtherPython | None = None,
) -> FormulationFacts:
    """Import a formulation and check each set of options. It shares a process with `solver`."""
    if is_file(formulation) and not Path(formulation).is_file():
        raise InputError("no such formulation file", formulation)
    solver = NO_SOLVER if takes_no_solver(formulation) else solver
    setup = setup_for(formulation, solver, threads, start, python)
    try:
        seconds = import_seconds(formulation, time_limit)
        return call(setup, _facts, formulation, options, seconds=seconds, memory_mb=memory_mb)
    except CallError as error:
        path = Path(formulation)
        files = {path.name: path.read_bytes()} if is_file(formulation) else {}
        return FormulationFacts(
            name=path.stem if is_file(formulation) else formulation,
            checksum=hashlib.sha256(b"".join(files.values())).hexdigest(),
            files=OwnFiles(files),
            fault=f"the formulation could not be imported: {error}",
            output=error.output,
        )


def inspect_again(
    formulation: str, facts: FormulationFacts, solver: str, threads: int, python: OtherPython
) -> FormulationFacts:
    """A plug-in with the libraries of another Python, which may be on another machine."""
    with facts.files.at_hand(formulation) as here:
        there = inspect_formulation(here, solver=solver, threads=threads, python=python)
    return replace(there, name=facts.name, files=facts.files)


def inspect_solver(
    solver: str,
    options: Mapping[str, Any],
    from_file: Mapping[str, Any],
    threads: int,
    files: OwnFiles = NO_FILES,
    python: OtherPython | None = None,
) -> SolverFacts:
    """Raises InputError for a bad option."""
    try:
        setup = setup_for(HEURISTIC, solver, threads, python=python)
        with files.at_hand(solver) as here:
            return call(setup, _solver_facts, here, options, from_file, threads, seconds=120)
    except CallError as error:
        if python:
            raise InputError(f"it cannot start a run: {error}", python.command) from None
        # Its runs meet the same fault, and record it.
        return SolverFacts(None, {**from_file, **options})


def adapter_files(solver: str) -> OwnFiles:
    try:
        return call(setup_for(HEURISTIC, solver), _adapter_files, solver, seconds=120)
    except CallError:
        return OwnFiles({Path(solver).name: Path(solver).read_bytes()})


def installed_version(solver: str) -> str | None:
    """A stranger's adapter is not imported into this process."""
    return (
        registry.solver_version(solver)
        if registry.is_built_in(solver)
        else inspect_solver(solver, {}, {}, 1).version
    )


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
    opened = set(read)
    covered, libraries = imported_code(loaded)
    files = _own_files(loaded, covered, opened) if is_file(formulation) else NO_FILES
    return FormulationFacts(
        name=loaded.name,
        summary=loaded.summary,
        checksum=code_checksum(loaded, tuple(files.contents)),
        own_solver=loaded.own_solver,
        non_convex=loaded.non_convex,
        files=files,
        libraries=tuple(sorted(libraries)),
        seconds_to_start=float(loaded.manifest.waits if loaded.manifest else 0),
    )


def _adapter_files(solver: str) -> OwnFiles:
    """Its solver may be on the workers alone, so its imports are read as well as tried."""
    read = _watch_reading()
    sys.dont_write_bytecode = True
    with suppress(UnavailableError):
        registry.adapter(solver)
    opened, module = set(read), ModuleType("adapter")
    module.__file__ = str(Path(solver).resolve())
    as_plugin = Formulation(solver, module, b"")
    files = _own_files(as_plugin, imported_code(as_plugin)[0], opened)
    (_, own), *others = files.contents.items()
    return replace(files, contents={Path(solver).name: own, **dict(others)}, executables=frozenset())


def _own_files(loaded: Formulation, covered: set[Path], opened: set[Path]) -> OwnFiles:
    folder, contents = loaded.file.parent, _travelling(loaded, covered | opened)
    depth = max(Path(name).parts.count("..") for name in contents)
    stays = covered - {Path(os.path.normpath(folder / name)) for name in contents}
    if os.fsencode(folder) in loaded.source:  # spelt out, so that a copy of it would still look here
        stays |= set(loaded.declared_files()) - set(loaded.declared_files(relative_only=True))
    return OwnFiles(
        contents,
        folder.parts[len(folder.parts) - depth :],
        frozenset(name for name in contents if os.access(folder / name, os.X_OK)),
        tuple(sorted(path.name for path in stays if not _is_built_in(path))),
    )


def _is_built_in(file: Path) -> bool:
    return file.is_relative_to(built_in_file(HEURISTIC).parent)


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
