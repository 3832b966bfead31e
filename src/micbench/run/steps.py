"""One run: presolve, build, solve, settle, referee. Commands, studies, clusters and asv all use it."""

import platform
import random
import sys
import traceback
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.metadata import version
from math import inf, isfinite
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from micbench.errors import InputError
from micbench.market.book import OrderBook
from micbench.market.clearing import Clearing
from micbench.market.model import INCOME_TOLERANCE
from micbench.market.presolve import NoClearingError, presolve
from micbench.market.programs.simplex import OutOfTimeError
from micbench.market.restriction import Restriction
from micbench.market.settle import settle
from micbench.market.warm_up import load_compiled_code
from micbench.run.clock import Clock
from micbench.run.context import GAP_SHARE, RunContext
from micbench.run.external.manifest import ProgramError
from micbench.run.external.search import run_program
from micbench.run.formulation import Formulation, load_formulation
from micbench.run.grading import graded
from micbench.run.provenance import credited, solvers_loaded_since
from micbench.run.record import HEURISTIC, NO_SOLVER, RunRecord, Seconds, Status
from micbench.run.shuffle import shuffled
from micbench.run.spec import RunResult, RunSpec, blank_record
from micbench.solvers.base import (
    FEASIBILITY_TOLERANCE,
    INTEGRALITY_TOLERANCE,
    Callbacks,
    Settings,
)
from micbench.solvers.driver import Driver
from micbench.solvers.errors import UnavailableError, UnsupportedError
from micbench.solvers.highs import fix_threads
from micbench.solvers.journal import Reading
from micbench.solvers.registry import adapter, label, release, solver_names, solver_version


def warm_up(formulation: Formulation | None, solver: str) -> None:
    """Import and compile all that a run needs, so that none of it is on the clock. Starts no thread."""
    load_compiled_code()
    if formulation is not None and (prepare := getattr(formulation.module, "warm_up", None)):
        prepare()
    if solver != NO_SOLVER:
        import_module("micbench.modelling.search")
    _versions(solver)


def seed_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)


def run_one(
    book: OrderBook,
    spec: RunSpec,
    *,
    checksum: str = "",
    read_seconds: float = 0.0,
    log_file: Path | None = None,
    on_progress: Callable[[RunResult], None] | None = None,
    preloaded: Collection[str] = (),
) -> RunResult:
    """Run in this process. `on_progress` gets provisional records, whose selection is not yet refereed.

    `preloaded` are the modules that the process had before it imported the formulation.
    """
    preloaded = preloaded or set(sys.modules)
    formulation = load_formulation(spec.formulation)
    formulation.check_options(spec.formulation_options)
    spec = spec.in_force(formulation.own_solver)
    # A program brings its own copy of a solver, of whose version ours says nothing.
    is_ours = formulation.needs_solver or (spec.solver in solver_names() and not formulation.manifest)
    solver = spec.solver if is_ours else NO_SOLVER
    warm_up(formulation, solver)
    if spec.start:
        warm_up(load_formulation(HEURISTIC), NO_SOLVER)
    if formulation.needs_solver and solver != NO_SOLVER:
        with suppress(UnavailableError):  # the run meets it again, and records it
            getattr(adapter(spec.solver), "prepare", bool)()
    fix_threads(spec.threads)
    seed_generators(spec.seed)
    blank = replace(
        blank_record(book, spec, formulation.name, checksum),
        tolerances={
            "feasibility": FEASIBILITY_TOLERANCE,
            "integrality": INTEGRALITY_TOLERANCE,
            "income": INCOME_TOLERANCE,
        }
        if formulation.needs_solver or formulation.is_built_in
        else {"income": INCOME_TOLERANCE},
        versions=dict(_versions(solver)),
    )
    try:
        return _Run(book, spec, formulation, blank, read_seconds, log_file, on_progress, preloaded).result()
    finally:
        if solver != NO_SOLVER:
            release(solver)


def conclude_stopped(
    book: OrderBook, last: RunResult, status: Status, message: str, elapsed: float
) -> RunResult:
    """The result of a run that was killed or crashed: its last selection, settled and refereed here."""
    record = last.record
    if record.claimed_status is None:
        seconds = record.seconds
        unseen = max(elapsed - seconds.total, 0.0)
        if record.size is None and not record.trace:
            seconds = replace(seconds, build=seconds.build + unseen)
        else:
            seconds = replace(seconds, solve=seconds.solve + unseen)
        seconds = replace(seconds, total=seconds.total + unseen)
        record = replace(record, status=status, message=message, seconds=seconds, cpu_seconds=None)
    return graded(book, record, None if record.accepted is None else _settled(book, record, record.accepted))


def _settled(book: OrderBook, record: RunRecord, selection: Iterable[str]) -> Clearing | None:
    restriction = Restriction(tuple(record.accept), tuple(record.reject))
    clearing = settle(restriction.applied_to(book), selection)
    return clearing and restriction.marked(clearing)


@cache
def _versions(solver: str) -> dict[str, str]:
    versions = {"python": platform.python_version()}
    versions |= {package: version(package) for package in ("micbench", "numpy", "numba", "pyomo")}
    for name in {"highs": None, solver: None}:
        if name != NO_SOLVER and (installed := solver_version(name)):
            versions[label(name)] = installed
    return versions


class _Run:
    def __init__(
        self,
        book: OrderBook,
        spec: RunSpec,
        formulation: Formulation,
        blank: RunRecord,
        read_seconds: float,
        log_file: Path | None,
        on_progress: Callable[[RunResult], None] | None,
        preloaded: Collection[str],
    ) -> None:
        self._book, self._spec, self._formulation, self._on_progress = book, spec, formulation, on_progress
        self._shuffled = shuffled(book, spec.seed)
        self._blank, self._restriction = blank, Restriction(spec.accept, spec.reject)
        self._settings = Settings(
            spec.gap * GAP_SHARE,
            spec.seed,
            spec.threads,
            spec.solver_options,
            log_file,
            safeguards=spec.safeguards,
        )
        self._context: RunContext | None = None
        self._preloaded = preloaded
        if on_progress is not None and not formulation.manifest:
            on_progress(RunResult(replace(blank, seconds=Seconds(read=read_seconds))))
        self._clock = Clock(spec.time_limit, read_seconds)

    def result(self) -> RunResult:
        try:
            status, message, claim = self._ending(self._solve())
        except NoClearingError:
            status, message, claim = "infeasible", self._restriction.why_impossible(self._book), "infeasible"
        except OutOfTimeError:
            status, message, claim = "time_limit", "stopped at the time limit", "time_limit"
        except UnsupportedError as error:
            status, message, claim = "unsupported", str(error), "none"
        except UnavailableError as error:
            status, message, claim = "unavailable", str(error), "none"
        except MemoryError:
            status, message, claim = "memory_limit", "ran out of memory", "none"
        except ProgramError as error:
            status, message, claim = "error", str(error), "none"
        except (Exception, SystemExit) as error:
            status, message, claim = "error", self._describe(error), "none"
        clearing = self._clearing()
        record = replace(self._record(claim), status=status, message=message, claimed_status=claim)
        self._publish(record)
        return graded(self._book, replace(record, relaxation_bound=self._relaxation_bound(status)), clearing)

    def _solve(self) -> RunContext:
        spec, formulation, clock, solver = self._spec, self._formulation, self._clock, self._spec.solver
        if reason := formulation.why_unsupported(self._book):
            raise UnsupportedError(reason)
        if (
            formulation.needs_solver
            and "non-convex" not in adapter(solver).FEATURES
            and formulation.non_convex
        ):
            raise UnsupportedError(f"{label(solver)} cannot solve the bilinear terms of {formulation.name}")
        market = self._restriction.market_of(self._shuffled)
        if spec.presolve:
            with clock.phase("presolve"):
                market = presolve(market, clock.left)
            self._publish()
        context = self._context = RunContext(market, solver, self._settings, clock, self._publish, spec.gap)
        if formulation.manifest:
            if spec.accept or spec.reject:
                raise UnsupportedError("a program cannot be told to force orders in or out")
            told = spec.formulation_options, spec.time_limit
            run_program(formulation.manifest, self._shuffled, *told, context, clock, self._publish)
            return context
        if spec.start:
            with clock.phase("solve"):
                load_formulation(HEURISTIC).function(market, context)
            context.begin_from_best()
        if formulation.builds_one_model:
            model = formulation.function(market, **spec.formulation_options)
            with clock.phase("solve"):
                context.solve(model)
        else:
            with clock.phase("solve"):
                formulation.function(market, context, **spec.formulation_options)
        return context

    def _ending(self, context: RunContext) -> tuple[Status, str, str]:
        """The status before the referee has spoken, its message, and what the method claimed."""
        claim = context.ending
        if claim is None:
            closed = context.bound is not None and context.bound <= context.cutoff()
            claim = "optimal" if closed else "time_limit" if context.time_left() <= 0 else "feasible"
        if claim == "infeasible" and self._spec.accept:
            if context.best_selection is None:
                raise NoClearingError
            return "invalid", 'claimed "infeasible", though it found a valid clearing', claim
        if claim == "infeasible":
            return "invalid", 'claimed "infeasible", though rejecting every order is always valid', claim
        if claim == "unbounded":
            return "invalid", "the model is unbounded, though no book's welfare is", claim
        if context.claimed_selection is not None and context.settle(context.claimed_selection) is None:
            return (
                "invalid",
                "no prices exist at which all of the returned orders meet their conditions",
                claim,
            )
        if claim == "memory_limit":
            return claim, "the solver ran out of memory", claim
        if claim == "time_limit":
            return claim, "stopped at the time limit", claim
        return "feasible", "ended with a valid clearing but no proof", claim

    def _describe(self, error: BaseException) -> str:
        if self._settings.log_file is not None:
            with suppress(OSError), self._settings.log_file.open("a", encoding="utf-8") as log:
                traceback.print_exception(error, file=log)
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename == self._formulation.module.__file__]
        frame = (own or frames)[-1]
        text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return f"{text} ({Path(frame.filename).name}, line {frame.lineno})"

    def _clearing(self) -> Clearing | None:
        if self._context is None or self._context.best_selection is None:
            return None
        with self._clock.phase("settle"):
            return _settled(self._book, self._blank, self._context.best_selection)

    def _record(self, claim: str = "none") -> RunRecord:
        record = replace(self._blank, seconds=self._clock.seconds(), cpu_seconds=self._clock.cpu_seconds())
        if (context := self._context) is None:
            return record
        if context.safeguards is not None:
            record = self._as_in_force(replace(record, safeguards=dict(context.safeguards)), context.reading)
        if not (context.has_used_solver or self._formulation.is_built_in):
            loaded = solvers_loaded_since(self._preloaded)
            record = credited(record, self._formulation, loaded, claim in ("optimal", "feasible"), self._spec)
        return replace(
            record,
            notes=[*record.notes, *context.notes],
            welfare=self._in_money(context.best_welfare),
            bound=self._in_money(context.bound),
            root_bound=self._in_money(context.root_bound),
            cuts=context.cuts,
            accepted=None if context.best_selection is None else sorted(context.best_selection),
            claimed_welfare=self._in_money(context.claimed_welfare),
            trace=[(at, self._in_money(best), self._in_money(bound)) for at, best, bound in context.trace],
            nodes=context.nodes,
            iterations=context.iterations,
            size=context.size,
            counters=dict(context.counters),
        )

    def _in_money(self, welfare: float | None) -> float | None:
        """From the market's units to the book's currency."""
        return None if welfare is None or self._context is None else welfare * self._context.money

    def _as_in_force(self, record: RunRecord, reading: Reading | None) -> RunRecord:
        """With what the solver has read back in the place of what it was asked for."""
        told = reading or Reading({})
        tolerances = record.tolerances | {"feasibility": told.feasibility, "integrality": told.integrality}
        record = replace(
            record,
            solver_settings={name: self._storable(value) for name, value in sorted(told.options.items())},
            tolerances={name: value for name, value in tolerances.items() if value is not None},
        )
        if told.gap is None or told.gap in (self._settings.gap, record.gap_target):
            return record
        note = (
            f"The preset's gap of {told.gap:g} is in force, and not the study's of {record.gap_target:g}. "
            "The run counts as optimal only within the study's."
        )
        return replace(record, gap_target=told.gap, study_gap=record.gap_target, notes=[*record.notes, note])

    def _storable(self, value: object) -> object:
        """JSON has no infinity, and a record names no folder of this machine."""
        if (log_file := self._settings.log_file) and value == str(log_file):
            return log_file.name
        return str(value) if isinstance(value, float) and not isfinite(value) else value

    def _publish(self, record: RunRecord | None = None) -> None:
        if self._on_progress is not None:
            self._on_progress(RunResult(record or self._record()))

    def _relaxation_bound(self, status: Status) -> float | None:
        """Of the first model that is no subproblem, with indicators as big-Ms. It is off the clock."""
        program = self._context.first_program if self._context else None
        if not self._spec.relaxation or program is None or status in ("unsupported", "unavailable", "error"):
            return None
        settings = Settings(self._settings.gap, self._spec.seed, self._spec.threads)
        try:
            driver = Driver(self._spec.solver, program.relaxed(), settings, Callbacks())
            outcome = driver.solve(self._spec.time_limit or inf)
        except Exception:  # a relaxation that the solver cannot finish is unknown, and no fault of the run
            return None
        return self._in_money(outcome.bound) if outcome.ending == "optimal" else None
