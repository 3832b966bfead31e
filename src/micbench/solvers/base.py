"""What every adapter takes, tells and returns."""

import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol

from micbench.solvers.program import Program, Row

FEASIBILITY_TOLERANCE = 1e-7
INTEGRALITY_TOLERANCE = 1e-7

Values = Sequence[float]
Ending = Literal["optimal", "feasible", "time_limit", "memory_limit", "infeasible", "unbounded"]
"""`feasible`: the solver stopped at some other limit, such as a preset's node limit.

An adapter also says `unbounded` for "infeasible or unbounded". The driver finds out which it is.
"""


@dataclass(frozen=True)
class Settings:
    gap: float
    seed: int = 0
    threads: int = 1
    options: Mapping[str, Any] = field(default_factory=dict)
    log_file: Path | None = None
    feasibility: float = FEASIBILITY_TOLERANCE
    integrality: float = INTEGRALITY_TOLERANCE


@dataclass(frozen=True)
class Callbacks:
    incumbent: Callable[[Values], None] = lambda values: None
    bound: Callable[[float], None] = lambda bound: None
    separate: Callable[[Values], list[Row]] | None = None
    """The lazy rows that cut an integral solution off; none if it may stand. They have an upper side only."""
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
    duals: Values | None = None
    """Of a linear program's rows: the objective's gain for one more unit on the right-hand side."""


class Session(Protocol):
    """A model that has been handed over to a solver."""

    def solve(self, time_limit: float) -> Outcome: ...


class Adapter(Protocol):
    """The module of one solver. It may also have `STUDY_KEYS`, `check_option` and `prepare`."""

    FEATURES: Collection[str]
    """What it takes itself, of: indicators, sets, lazy, start, convex, non-convex."""

    def version(self) -> str: ...

    def load(self, program: Program, settings: Settings, callbacks: Callbacks) -> Session: ...


class Watcher:
    """Passes a solver's events on, one at a time.

    Solvers swallow a callback's exception. This keeps it, stops the solver, and raises it in `outcome`.
    """

    def __init__(self, callbacks: Callbacks, stop: Callable[[], object] = bool) -> None:
        self._callbacks, self._stop = callbacks, stop
        self._lock = threading.RLock()
        self._error: BaseException | None = None
        self._root_bound: float | None = None
        self._has_ended = False

    @property
    def has_failed(self) -> bool:
        return self._error is not None

    def cuts(self, values: Values) -> list[Row]:
        """The lazy rows against an integral solution."""
        separate = self._callbacks.separate
        return (separate and self._guarded(separate, values)) or []

    def incumbent(self, values: Values) -> None:
        self._guarded(self._callbacks.incumbent, values)

    def bound(self, bound: float, nodes: int = 0) -> None:
        """`nodes` is how many nodes the solver has finished."""
        if _finite(bound) is not None:
            self._guarded(self._callbacks.bound, bound)
            self._root_bound = bound if nodes <= 0 else self._root_bound

    def outcome(
        self,
        ending: Ending,
        values: Values | None = None,
        objective: float | None = None,
        bound: float | None = None,
        *,
        nodes: int = 0,
        iterations: int = 0,
        duals: Values | None = None,
    ) -> Outcome:
        """Call it when the solver has returned. Later events are ignored."""
        self._has_ended = True
        self.raise_kept()
        if ending in ("infeasible", "unbounded"):
            return Outcome(ending, nodes=nodes, iterations=iterations)
        bound = _finite(bound)
        root_bound = bound if nodes <= 1 else self._root_bound
        return Outcome(ending, values, objective, bound, root_bound, nodes, iterations, duals)

    def raise_kept(self) -> None:
        if self._error is not None:
            raise self._error

    def _guarded(self, callback: Callable[[Any], Any], argument: object) -> Any:
        with self._lock:
            if self._error is None and not self._has_ended:
                try:
                    return callback(argument)
                except BaseException as error:
                    self._error = error
                    self._stop()
        return None


def _finite(bound: float | None) -> float | None:
    """Each solver has a large number of its own for "no bound"."""
    return bound if bound is not None and abs(bound) < 1e19 else None


def check_number(
    value: object, whole: bool, least: float = -float("inf"), most: float = float("inf")
) -> None:
    """Solvers cut 1.5 to 1, or move a value into its range, without a word."""
    if not isinstance(value, int | float) or not least <= value <= most or (whole and value % 1):
        raise ValueError(f"{value!r} is not allowed")
