"""Finding and loading formulations: ours and a stranger's alike."""

import hashlib
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from micbench.errors import InputError, suggestion
from micbench.market.rules import RULES, rules_of
from micbench.run.external.manifest import Manifest, read_manifest
from micbench.run.record import NO_SOLVER

if TYPE_CHECKING:
    from micbench.market.book import OrderBook

BUILT_IN_PACKAGE = _GROUP = "micbench.formulations"
_FLAGS = {
    rule: rule.upper().replace("-", "_")
    for rule in ("load-gradients", "linear-orders", "linked-blocks", "flow-based")
}
"""The rules that are older than `RULES` have a flag each, such as `LOAD_GRADIENTS`."""


@dataclass(frozen=True, eq=False)
class Formulation:
    """A module with `build(market)` or `search(market, context)`, whose keyword arguments are its options."""

    name: str
    module: ModuleType
    source: bytes
    manifest: Manifest | None = None
    """Of a program in another language. Its module has no function, only what the manifest declares."""

    @property
    def file(self) -> Path:
        return Path(self.module.__file__ or "")

    @property
    def is_built_in(self) -> bool:
        return self.module.__name__.startswith(BUILT_IN_PACKAGE + ".")

    @property
    def builds_one_model(self) -> bool:
        return not (self.manifest or hasattr(self.module, "search"))

    @property
    def function(self) -> Callable[..., Any]:
        function: Callable[..., Any] = self.module.build if self.builds_one_model else self.module.search
        return function

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.module) or "").partition("\n")[0]

    @property
    def needs_solver(self) -> bool:
        return self.own_solver is None

    @property
    def own_solver(self) -> str | None:
        """The solver that it drives itself, which may be "none". None if it takes the run's."""
        named = getattr(self.module, "SOLVER", None)
        if isinstance(named, str) and named.strip() and not self.builds_one_model:
            return named.strip().lower()
        return None if getattr(self.module, "NEEDS_SOLVER", True) else NO_SOLVER

    def declared_files(self, *, relative_only: bool = False) -> Iterator[Path]:
        """Those of `FILES`. A folder stands for all that it holds."""
        declared = getattr(self.module, "FILES", ())
        for name in declared if isinstance(declared, Set | list | tuple) else [declared]:
            if isinstance(name, str | Path) and not (
                relative_only and os.path.isabs(os.path.expanduser(name))
            ):
                path = Path(os.path.normpath(self.file.parent / os.path.expanduser(name)))
                if not path.exists():
                    raise InputError(f"it needs {os.fspath(name)!r}, and {path} does not exist", self.file)
                yield from files_in(path) if path.is_dir() else [path]

    @property
    def non_convex(self) -> bool:
        return bool(getattr(self.module, "NON_CONVEX", False))

    @property
    def options(self) -> dict[str, Any]:
        """Each option with its default."""
        if self.manifest:
            return self.manifest.options
        parameters = inspect.signature(self.function).parameters.values()
        return {each.name: each.default for each in parameters if each.default is not each.empty}

    def check_options(self, options: Mapping[str, Any]) -> None:
        known = self.options
        for name, value in options.items():
            if name not in known:
                raise InputError(f"{self.name} has no option {name!r}{suggestion(name, known)}")
            kind = type(known[name])
            if kind in (bool, int, float, str) and type(value) not in (kind, int if kind is float else kind):
                raise InputError(f"the option {name!r} of {self.name} takes a {kind.__name__}, not {value!r}")

    @property
    def rules(self) -> set[str]:
        """The market rules that it knows: those of `RULES`, changed by any of the flags."""
        declared = getattr(self.module, "RULES", None)
        # A file may be older than `RULES`, and use that name for something else, such as Pyomo's rules.
        named = isinstance(declared, Set | list | tuple) and all(isinstance(each, str) for each in declared)
        known = set(declared or ()) if named else {"load-gradients", "linear-orders"}
        flags = {rule: getattr(self.module, flag, rule in known) for rule, flag in _FLAGS.items()}
        return {rule for rule in known | set(flags) if flags.get(rule, True)}

    def why_unsupported(self, book: "OrderBook") -> str | None:
        for rule in rules_of(book):
            if rule not in self.rules:
                if self.is_built_in or not getattr(self.module, _FLAGS.get(rule, ""), True):
                    return f"{self.name} cannot express {RULES[rule].words}"
                key = "rules" if self.manifest else "RULES"
                return f'{self.name} does not say that it knows {RULES[rule].words}: its {key} lack "{rule}"'
        return None


@cache
def _installed() -> dict[str, str]:
    return {point.name: point.module for point in entry_points(group=_GROUP)}


def formulation_names() -> list[str]:
    return list(_installed())


def is_file(formulation: str) -> bool:
    return formulation.lower().endswith((".py", ".toml"))


def is_program(formulation: str) -> bool:
    return formulation.lower().endswith(".toml")


def is_built_in(formulation: str) -> bool:
    """Only these are trusted to be imported outside a supervised process."""
    return _installed().get(formulation, "").startswith(BUILT_IN_PACKAGE + ".")


def takes_no_solver(formulation: str) -> bool:
    """Known of the built-in ones without their import, which would take most of a second."""
    return formulation in ("selection-search", "iterative")


def built_in_file(formulation: str) -> Path:
    return Path(getattr(find_spec(_installed()[formulation]), "origin", ""))


def load_formulation(name_or_path: str | Path) -> Formulation:
    reference = str(name_or_path)
    if is_file(reference):
        try:
            source = Path(reference).read_bytes()
        except OSError as error:
            raise InputError(error.strerror or str(error), reference) from None
        formulation = (_from_manifest if is_program(reference) else _from_file)(
            Path(reference).resolve(), source
        )
    elif reference in _installed():
        formulation = _from_entry_point(reference)
    else:
        raise InputError(f"unknown formulation {reference!r}{suggestion(reference, _installed())}")
    functions = [getattr(formulation.module, name, None) for name in ("build", "search")]
    if not (formulation.manifest or any(map(callable, functions))):
        raise InputError("a formulation needs a function build(market) or search(market, context)", reference)
    for rule in sorted(formulation.rules - set(RULES)):
        raise InputError(f"unknown rule {rule!r}{suggestion(rule, RULES)}", reference)
    return formulation


def load_with_neighbours(formulation: str) -> Formulation:
    """Let a plug-in file import the modules beside it. Only for a process that ends with the plug-in."""
    if is_file(formulation):
        sys.path.append(str(Path(formulation).absolute().parent))
    if not is_built_in(formulation):
        # A cached module is matched by its size and its time in whole seconds, so it can be stale.
        sys.dont_write_bytecode = True
    return load_formulation(formulation)


def files_in(folder: Path) -> Iterator[Path]:
    """All but hidden files, caches, backups and the results of studies."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "__pycache__")) or path.name.endswith("~"):
            continue
        if path.is_file():
            yield path
        elif path.is_dir() and not path.is_symlink() and not (path / "runs.jsonl").exists():
            yield from files_in(path)


def _from_manifest(path: Path, source: bytes) -> Formulation:
    manifest = read_manifest(source, path)
    module = ModuleType(path.stem, manifest.description)
    vars(module).update(__file__=str(path), RULES=manifest.rules, FILES=manifest.own_files())
    vars(module).update(SOLVER=manifest.solver, NEEDS_SOLVER=False)
    return Formulation(path.stem, module, source, manifest)


@cache
def _from_entry_point(name: str) -> Formulation:
    try:
        module = import_module(_installed()[name])
    except Exception as error:
        raise InputError(f"the formulation {name!r} cannot be imported: {error!r}") from error
    return Formulation(name, module, Path(module.__file__ or "").read_bytes())


@cache
def _from_file(path: Path, source: bytes) -> Formulation:
    """Runs the very bytes that the checksum covers, which a cached .pyc might not be."""
    module = ModuleType(f"micbench_plugin_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), module.__dict__)
    except SyntaxError as error:
        raise InputError(error.msg, path, f"line {error.lineno}") from None
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        place = f"line {lines[-1]}" if lines else None
        raise InputError(f"importing it raised {error!r}", path, place) from error
    return Formulation(path.stem, module, source)
