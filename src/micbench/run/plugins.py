"""Looks at a formulation from a safe distance, and carries a plug-in's files to where it runs."""

import gc
import hashlib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar, cast

from micbench.errors import InputError
from micbench.process.supervise import supervise
from micbench.run.record import NO_SOLVER
from micbench.run.spec import RunSpec

T = TypeVar("T")


class ProbeError(Exception):
    """The code that was being looked at hung or took its process down."""

    def __init__(self, cause: str, output: bytes) -> None:
        super().__init__(cause)
        self.output = output


@dataclass(frozen=True, kw_only=True)
class FormulationFacts:
    name: str
    summary: str = ""
    checksum: str = ""
    needs_solver: bool = True
    files: Mapping[str, bytes] = field(default_factory=dict)
    """A plug-in file and the modules beside it that it imports, by their paths from its folder."""
    fault: str | None = None
    """Why it cannot be imported, if it hangs or crashes."""
    output: bytes = b""

    @property
    def code_digest(self) -> str:
        digests = [hashlib.sha256(content).hexdigest() for _, content in sorted(self.files.items())]
        return "+".join([self.checksum, *digests])


def is_file(formulation: str) -> bool:
    return formulation.lower().endswith(".py")


def is_built_in(formulation: str) -> bool:
    """Only these are trusted to be imported outside a supervised process."""
    return formulation in _built_in_names()


def import_seconds(time_limit: float | None) -> float:
    """How long a plug-in's import may take. It is off the clock, but it must end."""
    return 10 + min(time_limit or 110, 110)


@cache
def warm(formulation: str, solver: str) -> None:
    """Load what a run will need. A stranger's code stays out, but what it is likely to import does not."""
    from micbench.run.steps import warm_up

    # Whatever fails here fails again in the run, which records it.
    with suppress(Exception):
        if not is_built_in(formulation):
            import_module("pyomo.environ")
            formulation, solver = "primal-dual", "highs" if solver == NO_SOLVER else solver
        warm_up(RunSpec(instance="", formulation=formulation, solver=solver))
    # Otherwise a run's first garbage collection copies every page of this process, on the clock.
    gc.freeze()


def see_neighbours(formulation: str) -> None:
    """Let a plug-in file import the modules beside it. Only for a process that ends with the plug-in."""
    if is_file(formulation):
        sys.path.append(str(Path(formulation).absolute().parent))
        # A cached module is matched by its size and its time in whole seconds, so it can be stale.
        sys.dont_write_bytecode = True


def in_fork(function: Callable[[], T], seconds: float, memory_mb: float | None = None) -> T:
    """Call a function in a supervised process. Raises its InputError, or ProbeError."""
    ending = supervise(lambda _: function(), seconds=seconds, memory_mb=memory_mb)
    if ending.how == "returned":
        return cast(T, ending.value)
    if ending.how == "refused":
        raise ending.value
    causes = {"time": f"it did not end within {seconds:g} s", "memory": "it passed the memory limit"}
    raise ProbeError(causes.get(ending.how, ending.value), ending.output)


def inspect_formulation(
    formulation: str,
    options: Sequence[Mapping[str, Any]] = (),
    time_limit: float | None = None,
    memory_mb: float | None = None,
) -> FormulationFacts:
    """Import a formulation and check each set of options. Call it where it is safe to fork."""
    if is_built_in(formulation):
        return _facts(formulation, options)
    # Compiling micbench's own code after an install must not count against the plug-in's import.
    warm(formulation, NO_SOLVER)
    try:
        return in_fork(lambda: _facts(formulation, options), import_seconds(time_limit), memory_mb)
    except ProbeError as error:
        path = Path(formulation)
        return FormulationFacts(
            name=path.stem if is_file(formulation) else formulation,
            files={path.name: path.read_bytes()} if is_file(formulation) else {},
            fault=f"the formulation could not be imported: {error}",
            output=error.output,
        )


@contextmanager
def as_inspected(formulation: str, files: Mapping[str, bytes]) -> Iterator[str]:
    """The formulation to load: itself, or a copy if its files are not here or were edited since."""
    if is_unchanged(formulation, files):
        yield formulation
        return
    with TemporaryDirectory(prefix="micbench-") as folder:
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


def _facts(formulation: str, options: Sequence[Mapping[str, Any]]) -> FormulationFacts:
    from micbench.run.formulation import load_formulation

    if is_file(formulation) and not Path(formulation).is_file():
        raise InputError("no such formulation file", formulation)
    see_neighbours(formulation)
    loaded = load_formulation(formulation)
    for chosen in options:
        loaded.check_options(chosen)
    return FormulationFacts(
        name=loaded.name,
        summary=loaded.summary,
        checksum=loaded.checksum,
        needs_solver=loaded.needs_solver,
        files=_files_of(Path(formulation)) if is_file(formulation) else {},
    )


def _files_of(plugin: Path) -> dict[str, bytes]:
    files = {plugin.name: plugin.read_bytes()}
    for name, module in list(sys.modules.items()):
        origin = getattr(module, "__dict__", {}).get("__file__")
        if not isinstance(origin, str) or name.partition(".")[0] == "micbench":
            continue
        stem = name.replace(".", "/")
        for relative in (f"{stem}.py", f"{stem}/__init__.py"):
            beside = plugin.parent / relative
            if origin.endswith(relative) and beside.is_file() and beside.samefile(origin):
                files[relative] = beside.read_bytes()
    return files


@cache
def _built_in_names() -> frozenset[str]:
    points = entry_points(group="micbench.formulations")
    return frozenset(point.name for point in points if point.value.startswith("micbench.formulations."))
