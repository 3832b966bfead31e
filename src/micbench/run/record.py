"""The run record, format 1, and the tolerances by which records are judged."""

from typing import Any, Literal

from msgspec import Struct, field

RECORD_FORMAT = 1
DEFAULT_GAP = 1e-6
NO_SOLVER = "none"
HEURISTIC = "iterative"
"""The formulation whose selection a run with `start` begins from."""

Status = Literal[
    "optimal",
    "feasible",
    "time_limit",
    "memory_limit",
    "unsupported",
    "unavailable",
    "invalid",
    "error",
    "infeasible",
]
TracePoint = tuple[float, float | None, float | None]
"""Seconds, settled welfare, bound."""


class Seconds(Struct, frozen=True):
    read: float = 0.0
    presolve: float = 0.0
    build: float = 0.0
    solve: float = 0.0
    settle: float = 0.0
    total: float = 0.0
    callback: float = 0.0
    """The part of `solve` that was spent in the method's own `separate`."""


class ModelSize(Struct, frozen=True):
    variables: int = 0
    binaries: int = 0
    constraints: int = 0
    nonzeros: int = 0


class BookSize(Struct, frozen=True):
    zones: int = 0
    periods: int = 0
    orders: int = 0
    blocks: int = 0
    complex: int = 0
    steps: int = 0


class RunRecord(Struct, frozen=True, kw_only=True):
    """What one run did. docs/studies.md explains each key."""

    format: int = RECORD_FORMAT
    instance: str
    formulation: str
    solver: str
    seed: int = 0
    presolve: bool = True
    start: bool = False
    """Whether the run began from the selection of the heuristic `iterative`."""
    accept: list[str] = []
    reject: list[str] = []
    """With `accept`, the orders that the user forced out or in.

    The optimum is then that of another problem.
    """

    status: Status
    message: str = ""
    notes: list[str] = []
    """A sentence for each thing that was asked for and not done."""
    welfare: float | None = None
    bound: float | None = None
    gap: float | None = None
    relaxation_bound: float | None = None
    root_bound: float | None = None
    cuts: int | None = None
    accepted: list[str] | None = None
    claimed_status: str | None = None
    """What the method said before anything was checked, such as optimal, infeasible or unbounded."""
    claimed_welfare: float | None = None

    seconds: Seconds = field(default_factory=Seconds)
    cpu_seconds: float | None = None
    trace: list[TracePoint] = []
    nodes: int | None = None
    iterations: int | None = None
    counters: dict[str, int | float] = {}
    peak_memory_mb: float | None = None
    added_memory_mb: float | None = None
    """The peak, less what the process held when the clock started."""
    size: ModelSize | None = None

    options: dict[str, Any] = {}
    """Under "formulation" its options, under "solver" the native options of a preset."""
    solver_settings: dict[str, Any] = {}
    """Each option that differs from the solver's default, as the solver read it back."""
    safeguards: dict[str, str] | None = None
    """What micbench did to work around the solver, and why. None if that is not known."""
    time_limit: float | None = None
    gap_target: float = DEFAULT_GAP
    """The gap at which the solver was set to stop."""
    study_gap: float | None = None
    """The study's gap, if a preset put another in force."""
    threads: int = 1
    memory_limit_mb: float | None = None
    tolerances: dict[str, float] = {}

    book_checksum: str = ""
    book_size: BookSize | None = None
    formulation_checksum: str = ""
    backend: str = ""
    """The solver behind `solver`, which may be the name of a preset."""
    versions: dict[str, str] = {}
    commit: str | None = None
    machine: dict[str, Any] = {}
    """Processor, cores, memory and system. Never a host name."""
    environment: dict[str, str] = {}
    """The start method, and the variables that can change a run and that micbench does not fix."""
    run_id: str = ""
    """A digest of everything that decides the run, by which a study resumes."""

    @property
    def optimal_within(self) -> float:
        """The gap within which the run counts as optimal. No preset can change it."""
        return self.gap_target if self.study_gap is None else self.study_gap


def relative_gap(welfare: float, bound: float) -> float:
    return (bound - welfare) / max(abs(welfare), 1.0)


def welfare_matches(welfare: float, reference: float, gap_target: float = DEFAULT_GAP) -> bool:
    return abs(welfare - reference) <= gap_target * abs(reference) + 0.01


def bound_is_refuted(bound: float, settled_welfare: float) -> bool:
    return settled_welfare - bound > 1e-7 * abs(settled_welfare) + 0.01
