"""What every adapter takes, tells and returns."""

import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any, Literal, Protocol

from micbench.solvers.journal import Journal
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
    safeguards: bool = True
    journal: Journal = field(default_factory=Journal)


@dataclass(frozen=True)
class Known:
    """A clearing that the method has settled: its welfare, and its selection as columns and as ids."""

    welfare: float
    columns: Mapping[int, float]
    selection: frozenset[str] = frozenset()

    @property
    def cutoff(self) -> float:
        """Below the welfare by more than round-off, so that a solver may still find this very clearing."""
        return self.welfare - 1e-7 * abs(self.welfare) - 1e-3

    def beats(self, objective: float | None) -> bool:
        return objective is None or objective < self.cutoff


@dataclass(frozen=True)
class Callbacks:
    incumbent: Callable[[Values], None] = lambda values: None
    bound: Callable[[float], None] = lambda bound: None
    separate: Callable[[Values], list[Row]] | None = None
    """The lazy rows that cut an integral solution off; none if it may stand. They have an upper side only."""
    lazy_columns: Sequence[int] = ()
    """The columns that `separate` reads."""
    separate_at_node: Callable[[Values], list[Row]] | None = None
    """In its place where the solution is the optimum of the present node's LP. These rows may be local."""
    node: Callable[[Values], list[Row]] | None = None
    """Takes the optimum of a node's LP, and gives the cuts against it."""
    node_cuts: bool = False
    """Whether `node` may give any."""
    clearing: Callable[[], Known | None] | None = None
    """The best that the method has settled in these callbacks."""
    proved_by: Callable[[float], Known | None] = lambda bound: None
    """That clearing, if this bound is within the gap of it. A solver that lacks it would search on."""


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
    beaten_by: Known | None = None
    """The clearing by which the search was cut off, if the solver did not find one as good."""


class Session(Protocol):
    """A model that has been handed over to a solver."""

    def solve(self, time_limit: float) -> Outcome: ...


class Adapter(Protocol):
    """The module of one solver. It may also have `STUDY_KEYS`, `check_option`, `prepare` and `release`."""

    FEATURES: Collection[str]
    """What it takes itself. docs/writing-a-solver.md lists the words."""

    def version(self) -> str: ...

    def load(self, program: Program, settings: Settings, callbacks: Callbacks) -> Session: ...


class Watcher:
    """Passes a solver's events on, one at a time.

    Solvers swallow a callback's exception. This keeps it, stops the solver, and raises it in `outcome`.
    """

    def __init__(
        self, callbacks: Callbacks, stop: Callable[[], object] = bool, *, stops_at_proof: bool = False
    ) -> None:
        self._callbacks, self._stop, self._stops_at_proof = callbacks, stop, stops_at_proof
        self._least_bound, self.has_proved = inf, False
        self._lock = threading.RLock()
        self._error: BaseException | None = None
        self._root_bound: float | None = None
        self._has_ended = False
        self._handed_over: Known | None = None
        self._cut_off_by: Known | None = None

    @property
    def has_failed(self) -> bool:
        return self._error is not None

    def cuts(self, values: Values, *, at_node: bool = False) -> list[Row]:
        """The lazy rows against an integral solution. Some may be local if it is its node's LP optimum."""
        separate = (self._callbacks.separate_at_node if at_node else None) or self._callbacks.separate
        return (separate and self._guarded(separate, values)) or []

    def node(self, values: Values) -> list[Row]:
        """The cuts against the optimum of a node's LP."""
        return (self._callbacks.node and self._guarded(self._callbacks.node, values)) or []

    def clearing(self, incumbent: float) -> Known | None:
        """A clearing for the solver to complete, if there is a new one above its incumbent's objective."""
        with self._lock:
            if (known := self._above(incumbent)) in (None, self._handed_over):
                return None
            self._handed_over = known
            return known

    def cutoff(self, incumbent: float) -> float:
        """The objective below which the solver may drop nodes. Its bounds and outcome will allow for that."""
        with self._lock:
            self._cut_off_by = self._above(incumbent) or self._cut_off_by
            return self._cut_off_by.cutoff if self._cut_off_by else -inf

    def _above(self, incumbent: float) -> Known | None:
        known = self._callbacks.clearing() if self._callbacks.clearing else None
        return known if known and known.cutoff > incumbent else None

    def _with_dropped_nodes(self, bound: float) -> float:
        return max(bound, self._cut_off_by.welfare) if self._cut_off_by else bound

    def incumbent(self, values: Values) -> None:
        self._guarded(self._callbacks.incumbent, values)

    def bound(self, bound: float, nodes: int = 0) -> None:
        """`nodes` is how many nodes the solver has finished."""
        if _finite(bound) is not None:
            self._least_bound = min(self._least_bound, bound := self._with_dropped_nodes(bound))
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
        known = self._cut_off_by
        if self.has_proved and ending != "infeasible":
            ending, bound = "optimal", self._least_bound
        if known and ending == "infeasible":
            ending, values, objective, bound = "optimal", None, None, known.welfare
        if ending in ("infeasible", "unbounded"):
            return Outcome(ending, nodes=nodes, iterations=iterations)
        if (bound := _finite(bound)) is not None:
            bound = self._with_dropped_nodes(bound)
        beaten_by = known if known and known.beats(objective) else None
        root_bound = bound if nodes <= 1 else self._root_bound
        return Outcome(ending, values, objective, bound, root_bound, nodes, iterations, duals, beaten_by)

    def fail(self, error: BaseException) -> None:
        self._error = error
        self._stop()

    def raise_kept(self) -> None:
        if self._error is not None:
            raise self._error

    def _guarded(self, callback: Callable[[Any], Any], argument: object) -> Any:
        with self._lock:
            if self._error is None and not self._has_ended:
                try:
                    answer = callback(argument)
                    self._stop_if_proved()
                    return answer
                except BaseException as error:
                    self.fail(error)
        return None

    def _stop_if_proved(self) -> None:
        if self._stops_at_proof and (known := self._callbacks.proved_by(self._least_bound)):
            self.has_proved, self._cut_off_by = True, known
            self._stop()


def _finite(bound: float | None) -> float | None:
    """Each solver has a large number of its own for "no bound"."""
    return bound if bound is not None and abs(bound) < 1e19 else None


def check_number(
    value: object, whole: bool, least: float = -float("inf"), most: float = float("inf")
) -> None:
    """Solvers cut 1.5 to 1, or move a value into its range, without a word."""
    if not isinstance(value, int | float) or not least <= value <= most or (whole and value % 1):
        raise ValueError(f"{value!r} is not allowed")
