"""Solver adapters, through which a model reaches a solver. docs/writing-a-solver.md has these names."""

from micbench.solvers.base import Callbacks, Outcome, Settings, Watcher
from micbench.solvers.errors import UnavailableError, UnsupportedError
from micbench.solvers.journal import Reading
from micbench.solvers.program import Program, Row

__all__ = [
    "Callbacks",
    "Outcome",
    "Program",
    "Reading",
    "Row",
    "Settings",
    "UnavailableError",
    "UnsupportedError",
    "Watcher",
]
