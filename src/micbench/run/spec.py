"""What one run is asked to do, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

from micbench.errors import InputError
from micbench.market.book import OrderBook
from micbench.market.clearing import Clearing
from micbench.process.interpreters import OtherPython
from micbench.run.formulation import is_program
from micbench.run.record import DEFAULT_GAP, NO_SOLVER, BookSize, RunRecord
from micbench.solvers.registry import label


@dataclass(frozen=True, kw_only=True)
class RunSpec:
    instance: str
    formulation: str
    """An entry point's name, or the path of a .py file or of a program's .toml file."""
    solver: str
    """An adapter's name or file, pyomo:NAME, or none."""
    seed: int = 0
    presolve: bool = True
    start: bool = False
    time_limit: float | None = None
    gap: float = DEFAULT_GAP
    threads: int = 1
    memory_limit_mb: float | None = None
    formulation_options: Mapping[str, Any] = field(default_factory=dict)
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    safeguards: bool = True
    python: OtherPython | None = None
    formulation_label: str | None = None
    """The record's `formulation`, where a study names a variant."""
    solver_label: str | None = None
    """The record's `solver`, where a study names a preset."""
    relaxation: bool = False
    """Whether to solve the continuous relaxation too, off the clock."""
    accept: tuple[str, ...] = ()
    reject: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def in_force(self, own_solver: str | None) -> "RunSpec":
        """Without what the method cannot take, and with a note on each such thing."""
        spec, notes = self, []
        if own_solver is not None:
            spec = replace(spec, solver=own_solver, solver_label=None)
            if self.solver not in ("", NO_SOLVER, own_solver):
                notes.append(f"The method takes no solver from the run, so {self.solver} was not used.")
        if is_program(self.formulation):
            spec = replace(spec, presolve=False, start=False)
            notes += ["A program gets the book as it was read, so it had no presolve."] * self.presolve
            notes += ["A program cannot be handed a selection to start from."] * self.start
        return replace(spec, notes=(*self.notes, *notes))


@dataclass(frozen=True)
class RunResult:
    """One run's record, with its clearing if it found one, and the book that it cleared."""

    record: RunRecord
    clearing: Clearing | None = None
    book: OrderBook | None = field(default=None, repr=False, compare=False)

    def tables(self) -> dict[str, Any]:
        """The cleared day as pandas DataFrames, by name. docs/solved-days.md describes them."""
        from micbench.day.tables import DayTables

        if self.book is None or self.clearing is None:
            raise InputError(f"the run has no clearing, so no tables: its status is {self.record.status}")
        try:
            pandas = import_module("pandas")
        except ImportError as error:
            raise ImportError("tables() needs pandas: pip install pandas") from error
        tables = DayTables(self.book, self.clearing).by_name()
        return {name: pandas.DataFrame(table.rows, columns=table.columns) for name, table in tables.items()}


def blank_record(book: OrderBook, spec: RunSpec, formulation_name: str, checksum: str) -> RunRecord:
    """What is known of a run before it starts."""
    steps = sum(len(order.steps) for order in book.complex)
    return RunRecord(
        instance=spec.instance,
        formulation=spec.formulation_label or formulation_name,
        solver=spec.solver_label or label(spec.solver),
        seed=spec.seed,
        presolve=spec.presolve,
        start=spec.start,
        accept=list(spec.accept),
        reject=list(spec.reject),
        status="feasible",
        notes=list(spec.notes),
        options={"formulation": dict(spec.formulation_options), "solver": dict(spec.solver_options)}
        | ({} if spec.safeguards else {"safeguards": False}),
        time_limit=spec.time_limit,
        gap_target=spec.gap,
        threads=spec.threads,
        memory_limit_mb=spec.memory_limit_mb,
        book_checksum=book.checksum,
        book_size=BookSize(
            len(book.zones), book.periods, len(book.orders), len(book.blocks), len(book.complex), steps
        ),
        formulation_checksum=checksum,
        backend=label(spec.solver),
    )
