"""What one run is asked to do, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from micbench.market.book import OrderBook
from micbench.market.clearing import Clearing
from micbench.run.record import DEFAULT_GAP, BookSize, RunRecord


@dataclass(frozen=True, kw_only=True)
class RunSpec:
    instance: str
    formulation: str
    """An entry point's name, or the path of a .py file."""
    solver: str
    """An adapter's name, or none."""
    seed: int = 0
    presolve: bool = True
    start: bool = False
    time_limit: float | None = None
    gap: float = DEFAULT_GAP
    threads: int = 1
    memory_limit_mb: float | None = None
    formulation_options: Mapping[str, Any] = field(default_factory=dict)
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    formulation_label: str | None = None
    """The record's `formulation`, where a study names a variant."""
    solver_label: str | None = None
    """The record's `solver`, where a study names a preset."""
    relaxation: bool = False
    """Whether to solve the continuous relaxation too, off the clock."""


@dataclass(frozen=True)
class RunResult:
    record: RunRecord
    clearing: Clearing | None = None


def blank_record(book: OrderBook, spec: RunSpec, formulation_name: str, checksum: str) -> RunRecord:
    """What is known of a run before it starts."""
    steps = sum(len(order.steps) for order in book.complex)
    return RunRecord(
        instance=spec.instance,
        formulation=spec.formulation_label or formulation_name,
        solver=spec.solver_label or spec.solver,
        seed=spec.seed,
        presolve=spec.presolve,
        start=spec.start,
        status="feasible",
        options={"formulation": dict(spec.formulation_options), "solver": dict(spec.solver_options)},
        time_limit=spec.time_limit,
        gap_target=spec.gap,
        threads=spec.threads,
        memory_limit_mb=spec.memory_limit_mb,
        book_checksum=book.checksum,
        book_size=BookSize(
            len(book.zones), book.periods, len(book.orders), len(book.blocks), len(book.complex), steps
        ),
        formulation_checksum=checksum,
        backend=spec.solver,
    )
