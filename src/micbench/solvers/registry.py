"""Finding the adapters, ours and a stranger's alike, and checking a preset's options."""

import hashlib
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, cast

from micbench.errors import InputError, suggestion
from micbench.solvers.base import Adapter
from micbench.solvers.errors import UnavailableError

_GROUP = "micbench.solvers"
_PACKAGES = {
    "highs": "highspy",
    "scip": "pyscipopt",
    "gurobi": "gurobipy",
    "cplex": "cplex",
    "xpress": "xpress",
}


@cache
def _installed() -> dict[str, str]:
    found = {point.name: point.module for point in entry_points(group=_GROUP)}
    return {name: found[name] for name in (*_PACKAGES, *found) if name in found}


def solver_names() -> list[str]:
    """Of the adapters, whether or not their solvers are installed."""
    return list(_installed())


def is_built_in(name: str) -> bool:
    return _installed().get(name, "").startswith(_GROUP + ".")


def check_name(name: str) -> None:
    if name not in _installed():
        raise InputError(f"unknown solver {name!r}{suggestion(name, _installed())}")


def adapter(name: str) -> Adapter:
    check_name(name)
    try:
        return cast(Adapter, import_module(_installed()[name]))
    except ImportError as error:
        advice = f": pip install {_PACKAGES[name]}" if is_built_in(name) else ""
        raise UnavailableError(f"{name} is not installed{advice} ({error})") from error


def solver_version(name: str) -> str | None:
    """None if the solver is not installed. No checksum covers a stranger's adapter, so its version does."""
    try:
        module = adapter(name)
        if is_built_in(name):
            return module.version()
        source = Path(vars(module)["__file__"]).read_bytes().replace(b"\r\n", b"\n")
        return f"{module.version()}+{hashlib.sha256(source).hexdigest()[:8]}"
    except UnavailableError:
        return None


def checked_options(
    name: str, options: Mapping[str, Any], threads: int = 1, from_file: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """A preset's native options. Those of a solver that is not installed cannot be checked.

    Of a parameter file only the changes count, for solvers also write files that list every default.
    """
    try:
        changed = {
            key: value for key, value in (from_file or {}).items() if value != _default(name, key, value)
        }
        for option, value in options.items():
            _default(name, option, value)
    except UnavailableError:
        return {**(from_file or {}), **options}
    for option, value in {**changed, **options}.items():
        key = getattr(adapter(name), "STUDY_KEYS", {}).get(option.lower())
        if key and (key, value) != ("threads", threads):
            cause = f"{option!r} must be the same for every contestant: set the study's key `{key}` instead"
            raise InputError(cause)
    return {**changed, **options}


def _default(name: str, option: str, value: object) -> object:
    if not (check := getattr(adapter(name), "check_option", None)):
        raise InputError(f"{name} takes no options")
    try:
        return check(option, value)
    except KeyError as error:
        raise InputError(f"{name} has no option {option!r}{suggestion(option, error.args[0])}") from None
    except ValueError:
        raise InputError(f"{name} refuses the value {value!r} for its option {option!r}") from None
