"""Finding the adapters, ours and a stranger's alike, and checking a preset's options."""

import hashlib
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from math import isclose
from pathlib import Path
from types import ModuleType
from typing import Any, cast

from micbench.errors import InputError, suggestion
from micbench.solvers.base import Adapter
from micbench.solvers.errors import UnavailableError
from micbench.solvers.safeguards import SAFEGUARDS

_GROUP = "micbench.solvers"
_PYOMO = "pyomo:"
_MOST_CHOSEN_DEFAULTS = 50
"""A parameter file with more options at their default is a solver's list of all its options."""
PACKAGES = {
    "highs": "highspy",
    "scip": "pyscipopt",
    "gurobi": "gurobipy",
    "cplex": "cplex",
    "xpress": "xpress",
}


@cache
def _installed() -> dict[str, str]:
    found = {point.name: point.module for point in entry_points(group=_GROUP)}
    return {name: found[name] for name in (*PACKAGES, *found) if name in found}


def solver_names() -> list[str]:
    """Of the adapters, whether or not their solvers are installed."""
    return list(_installed())


def is_built_in(name: str) -> bool:
    return _installed().get(name, "").startswith(_GROUP + ".")


def is_file(name: str) -> bool:
    return name.lower().endswith(".py")


def is_known(name: str) -> bool:
    """Whether it can name an adapter. Its solver may still be missing."""
    return name in _installed() or is_file(name) or (name.startswith(_PYOMO) and name != _PYOMO)


def label(name: str) -> str:
    """What a record calls the solver. That names no folder."""
    return Path(name).stem if is_file(name) else name


def check_name(name: str, *presets: str) -> None:
    if not is_known(name):
        raise InputError(f"unknown solver {name!r}{_hint(name, presets)}")
    if is_file(name) and not Path(name).is_file():
        raise InputError("no such adapter file", name)
    if is_file(name) and label(name) in (*_installed(), "none"):
        raise InputError(f"its records would pass for those of {label(name)}: rename the file", name)


def _hint(name: str, presets: tuple[str, ...]) -> str:
    if name.lower() in ("cbc", "glpk"):
        return f"; did you mean '{_PYOMO}{name.lower()}'?"
    known = [*_installed(), *presets]
    return suggestion(name.lower() if name.lower() in known else name, known)


def adapter(name: str) -> Adapter:
    check_name(name)
    if name.startswith(_PYOMO):
        return _through_pyomo(name.removeprefix(_PYOMO))
    try:
        if is_file(name):
            return cast(Adapter, _from_file(Path(name).resolve()))
        return cast(Adapter, import_module(_installed()[name]))
    except ImportError as error:
        advice = f": pip install {PACKAGES[name]}" if is_built_in(name) else ""
        raise UnavailableError(f"{label(name)} is not installed{advice} ({error})") from error


@cache
def _through_pyomo(name: str) -> Adapter:
    from micbench.solvers.via_pyomo import PyomoAdapter

    return PyomoAdapter(name)


@cache
def _from_file(path: Path) -> ModuleType:
    """It may import the modules beside it."""
    module = ModuleType(f"micbench_adapter_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.append(str(path.parent))
    try:
        exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    except ImportError:
        raise
    except SyntaxError as error:
        raise InputError(error.msg, path, f"line {error.lineno}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"importing it raised {error!r}", path) from error
    if missing := [name for name in ("FEATURES", "version", "load") if not hasattr(module, name)]:
        raise InputError(f"a solver adapter needs {' and '.join(missing)}", path)
    return module


def release(name: str) -> None:
    """Give back what the adapter holds, such as a licence or a job on a server."""
    with suppress(UnavailableError):
        getattr(adapter(name), "release", bool)()


def solver_version(name: str) -> str | None:
    """None if the solver is not installed. No checksum covers a stranger's adapter, so its version does."""
    try:
        module = adapter(name)
        if is_built_in(name) or name.startswith(_PYOMO):
            return module.version()
        source = Path(vars(module)["__file__"]).read_bytes().replace(b"\r\n", b"\n")
        return f"{module.version()}+{hashlib.sha256(source).hexdigest()[:8]}"
    except UnavailableError:
        return None


def checked_options(
    name: str, options: Mapping[str, Any], threads: int = 1, from_file: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """A preset's native options, with its parameter file's. Those of a missing solver cannot be checked."""
    try:
        chosen = _chosen_in_file(name, from_file or {}) | dict(options)
        for option, value in options.items():
            _default(name, option, value)
    except UnavailableError:
        return {**(from_file or {}), **options}
    finally:
        release(name)
    for option, value in chosen.items():
        key = _study_key(name, option)
        if key and (key, value) != ("threads", threads):
            cause = f"{option!r} must be the same for every contestant: set the study's key `{key}` instead"
            raise InputError(cause)
    return chosen


def _chosen_in_file(name: str, from_file: Mapping[str, Any]) -> dict[str, Any]:
    """A default counts as chosen, unless it is for threads or time, or the file lists every option.

    Such a list says nothing about the gap, the seed or the log. It does say that no safeguard is wanted.
    """
    at_default = [option for option, value in from_file.items() if _is_default(name, option, value)]
    left_out = {option for option in at_default if _study_key(name, option)}
    if len(at_default) > _MOST_CHOSEN_DEFAULTS:
        guarded = {
            option for guard in SAFEGUARDS.values() if guard.solver == name for option in guard.options
        }
        left_out = {option for option in at_default if _spelt(name, option) not in guarded}
    return {option: value for option, value in from_file.items() if option not in left_out}


def _is_default(name: str, option: str, value: object) -> bool:
    default = _default(name, option, value)
    if isinstance(default, float) and isinstance(value, int | float):
        return isclose(value, default, rel_tol=1e-12)  # a file has fewer digits
    return value == default


def _spelt(name: str, option: str) -> str:
    return str(getattr(adapter(name), "option_name", str)(option))


def _study_key(name: str, option: str) -> str | None:
    keys: Mapping[str, str] = getattr(adapter(name), "STUDY_KEYS", {})
    return keys.get(_spelt(name, option).lower())


def _default(name: str, option: str, value: object) -> object:
    solver = label(name)
    if not (check := getattr(adapter(name), "check_option", None)):
        raise InputError(f"{solver} takes no options")
    try:
        return check(option, value)
    except KeyError as error:
        raise InputError(f"{solver} has no option {option!r}{suggestion(option, error.args[0])}") from None
    except ValueError as error:
        why = f" ({error})" if name.startswith(_PYOMO) else ""
        raise InputError(f"{solver} refuses the value {value!r} for its option {option!r}{why}") from None
