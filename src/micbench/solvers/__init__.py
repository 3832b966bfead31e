"""Solver adapters: the only code that knows a solver."""

from collections.abc import Mapping
from importlib import import_module
from typing import cast

from micbench.errors import InputError, suggestion
from micbench.solvers.base import Adapter, UnavailableError

_PACKAGES = {"highs": "highspy", "scip": "pyscipopt", "gurobi": "gurobipy"}
SOLVER_NAMES = tuple(_PACKAGES)


def adapter(name: str) -> Adapter:
    if name not in _PACKAGES:
        raise InputError(f"unknown solver {name!r}{suggestion(name, SOLVER_NAMES)}")
    try:
        return cast(Adapter, import_module(f"micbench.solvers.{name}"))
    except ImportError as error:
        raise UnavailableError(f"{name} is not installed: pip install {_PACKAGES[name]} ({error})") from error


def solver_version(name: str) -> str | None:
    """None if the solver is not installed."""
    try:
        return adapter(name).version()
    except UnavailableError:
        return None


def check_solver_options(name: str, options: Mapping[str, object], threads: int = 1) -> None:
    """Refuse a native option that is misspelt, or that the study sets.

    Those of a solver that is not installed cannot be checked."""
    for option, value in options.items():
        try:
            adapter(name).check_option(option, value)
        except UnavailableError:
            return
        except KeyError as error:
            raise InputError(f"{name} has no option {option!r}{suggestion(option, error.args[0])}") from None
        except ValueError:
            raise InputError(f"{name} refuses the value {value!r} for its option {option!r}") from None
        key = adapter(name).STUDY_KEYS.get(option.lower())
        if key and (key, value) != ("threads", threads):
            raise InputError(
                f"{option!r} must be the same for every contestant: set the study's key `{key}` instead"
            )
