"""What every adapter takes, tells and returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol

from micbench.solvers.program import Program, Row

FEASIBILITY_TOLERANCE = 1e-7
INTEGRALITY_TOLERANCE = 1e-7

Values = Sequence[float]
Ending = Literal["optimal", "feasible", "time_limit", "memory_limit", "infeasible"]
"""`feasible`: the solver stopped at some other limit, such as a preset's node limit."""


class UnsupportedError(Exception):
    """The formulation or the solver cannot express this book."""


class UnavailableError(Exception):
    """The solver is not installed, or its licence does not cover the model."""


@dataclass(frozen=True)
class Settings:
    gap: float
    seed: int = 0
    threads: int = 1
    options: Mapping[str, Any] = field(default_factory=dict)
    log_file: Path | None = None


@dataclass(frozen=True)
class Callbacks:
    incumbent: Callable[[Values], None] = lambda values: None
    bound: Callable[[float], None] = lambda bound: None
    separate: Callable[[Values], list[Row]] | None = None
    """The lazy rows that cut an integral solution off; none if it may stand."""
    lazy_columns: Sequence[int] = ()
    """The columns that `separate` reads."""


@dataclass(frozen=True)
class Outcome:
    ending: Ending
    values: Values | None = None
    objective: float | None = None
    bound: float | None = None
    root_bound: float | None = None
    nodes: int = 0
    iterations: int = 0


class Session(Protocol):
    """A model that has been handed over to a solver."""

    def solve(self, time_limit: float) -> Outcome: ...


class Adapter(Protocol):
    """The module of one solver."""

    NON_CONVEX: bool
    STUDY_KEYS: Mapping[str, str]
    """The native options, in lower case, that a study sets for all contestants, each with its key there."""

    def version(self) -> str: ...

    def check_option(self, name: str, value: object) -> None:
        """Raise KeyError with the known names, or ValueError."""

    def load(self, program: Program, settings: Settings, callbacks: Callbacks) -> Session: ...


class CallbackGuard:
    """Solvers swallow a callback's exception. This keeps it, stops the solver, and raises it afterwards."""

    def __init__(self, stop: Callable[[], object]) -> None:
        self._stop = stop
        self.error: BaseException | None = None

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if error is not None:
            self.error = self.error or error
            self._stop()
        return True

    def raise_kept(self) -> None:
        if self.error is not None:
            raise self.error


def finite(bound: float) -> float | None:
    """Each solver has a large number of its own for "no bound"."""
    return bound if abs(bound) < 1e19 else None
