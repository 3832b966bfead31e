"""The checksum of a formulation: of all the code and data that decide what it computes."""

import ast
import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path

import micbench
from micbench.run.formulation import BUILT_IN_PACKAGE, Formulation, built_in_file, files_in
from micbench.run.record import HEURISTIC

_SHARED_PACKAGES = ("jit", "market", "modelling", "solvers", "run")
_IN_THE_RECORD = ("micbench", "numba", "numpy", "pyomo")
"""Libraries whose versions every record states."""


@cache
def code_checksum(formulation: Formulation, beside: tuple[str, ...]) -> str:
    """`beside` names files that only running its import could reveal. No path goes into the checksum."""
    files, libraries = imported_code(formulation)
    files |= {Path(os.path.normpath(formulation.file.parent / name)) for name in beside}
    contents = [path.read_bytes() for path in files - {formulation.file}]
    own = digest_of([formulation.source, *contents, *map(str.encode, libraries)])
    interpreted = os.environ.get("NUMBA_DISABLE_JIT", "0").encode()
    return hashlib.sha256(own + shared_digest() + interpreted).hexdigest()


@cache
def shared_digest() -> bytes:
    core = Path(micbench.__file__).parent
    files = [path for name in _SHARED_PACKAGES for path in files_in(core / name)]
    return digest_of(path.read_bytes() for path in (*files, built_in_file(HEURISTIC)))


def imported_code(formulation: Formulation) -> tuple[set[Path], set[str]]:
    """The files that it imports, even inside a function, and the versions of the libraries that it does."""
    module, own = formulation.module, formulation.file
    files = {own, *formulation.declared_files(), *(files_in(own.parent) if own.stem == "__init__" else ())}
    libraries: set[str] = set()
    seen, waiting = {module.__name__}, [(own, module.__package__ or "")]
    while waiting:
        for name in sorted(set(_imports(*waiting.pop())) - seen):
            seen.add(name)
            top = name.partition(".")[0]
            is_ours = top in _IN_THE_RECORD and not name.startswith(BUILT_IN_PACKAGE + ".")
            if is_ours or top in sys.stdlib_module_names:
                continue
            if not ((spec := _find(name)) and spec.origin and spec.has_location):
                continue
            file = Path(spec.origin)
            is_library = {"site-packages", "dist-packages"} & set(file.parts)
            is_own = top in (module.__name__.partition(".")[0], "micbench")
            if is_library and not is_own and (version := _version(file, top)):
                libraries.add(version)
                continue
            files.add(file)
            if file.suffix == ".py":
                waiting.append((file, spec.parent or ""))
    return files, libraries


def _imports(file: Path, package: str) -> Iterator[str]:
    """Each module that an import statement may load, with the packages above it."""
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    base = resolve_name("." * node.level + (node.module or ""), package)
                    names = [f"{base}.{alias.name}" for alias in node.names]
            for parts in (name.split(".") for name in names):
                yield from (".".join(parts[: depth + 1]) for depth in range(len(parts)))


def _find(name: str) -> ModuleSpec | None:
    """Unlike `find_spec`, it runs no package to find a module in it."""
    parent = name.rpartition(".")[0]
    with suppress(ImportError, ValueError):
        if not parent or parent in sys.modules:
            return find_spec(name)
        if (above := _find(parent)) and above.submodule_search_locations:
            return PathFinder.find_spec(name, list(above.submodule_search_locations))
    return None


def _version(file: Path, top: str) -> str | None:
    """Such as scipy-1.17.1, if the library is installed under the name by which it is imported."""
    site = next(folder for folder in file.parents if folder.name in ("site-packages", "dist-packages"))
    return _installed_in(site).get(top.lower())


@cache
def _installed_in(site: Path) -> dict[str, str]:
    return {info.stem.partition("-")[0].lower(): info.stem for info in site.glob("*.dist-info")}


def digest_of(contents: Iterable[bytes]) -> bytes:
    # Git on Windows changes line ends, and not what the code does.
    each = sorted(hashlib.sha256(content.replace(b"\r\n", b"\n")).digest() for content in contents)
    return hashlib.sha256(b"".join(each)).digest()
