"""Solver adapters: the only code that knows a solver. docs/writing-a-solver.md describes these names."""

from micbench.solvers.base import Callbacks, Outcome, Settings, Watcher
from micbench.solvers.errors import UnavailableError, UnsupportedError
from micbench.solvers.program import Program, Row

__all__ = [
    "Callbacks",
    "Outcome",
    "Program",
    "Row",
    "Settings",
    "UnavailableError",
    "UnsupportedError",
    "Watcher",
]
