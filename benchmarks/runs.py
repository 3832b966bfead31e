"""Whole runs, over formulation × solver × book, through the same function as `micbench run`."""

import math
from collections import defaultdict
from itertools import product
from statistics import median
from typing import Any

from micbench.analysis.runs import Results, Run
from micbench.instances.library import NotFetchedError, load_book
from micbench.report.record_tables import reason
from micbench.run.formulation import formulation_names, load_formulation
from micbench.run.isolation import run_isolated
from micbench.run.record import NO_SOLVER, RunRecord
from micbench.run.spec import RunSpec

from . import settings

FORMULATIONS = settings.listed("FORMULATIONS", sorted(formulation_names()))
# Gurobi only on request: its free licence forbids publishing timings.
SOLVERS = list(dict.fromkeys([*settings.listed("SOLVERS", ["highs", "scip"]), NO_SOLVER]))
BOOKS = settings.listed("BOOKS", ["iberian-like/tiny", "iberian-like/small", "madani/daminst-1"])
TIME_LIMIT = settings.number("TIME_LIMIT", 3)
REPEAT = max(int(settings.number("REPEAT", 1)), 1)

Case = tuple[str, str, str]
Measured = dict[Case, dict[str, Any]]


def _run_everything() -> list[tuple[Case, RunRecord]]:
    books = {}
    for name in BOOKS:
        try:
            books[name] = load_book(name)
        except NotFetchedError:
            continue
    pairs = [
        (formulation, solver)
        for formulation, solver in product(FORMULATIONS, SOLVERS)
        if load_formulation(formulation).needs_solver != (solver == NO_SOLVER)
    ]
    done = []
    # Repeats are the outer loop, so that a busy minute does not hit all repeats of one case.
    for _, name, (formulation, solver) in product(range(REPEAT), books, pairs):
        spec = RunSpec(instance=name, formulation=formulation, solver=solver, time_limit=TIME_LIMIT)
        done.append(((formulation, solver, name), run_isolated(books[name], spec).record))
    return done


def _measures(runs: list[Run]) -> dict[str, Any]:
    def middle(values: list[float | None]) -> float:
        # asv shows NaN as "n/a". An infinity would crash `asv publish`.
        known = [value for value in values if value is not None and math.isfinite(value)]
        return median(known) if known else math.nan

    records = [run.record for run in runs]
    return {
        "fault": next((f"{run.outcome}: {reason(run)}" for run in runs if run.faulty), None),
        "build": middle([record.seconds.build for record in records]),
        "solve": middle([record.seconds.solve for record in records]),
        "total": middle([record.seconds.total for record in records]),
        "memory": middle([record.added_memory_mb for record in records]) * 2**20,
        "gap": middle([_gap_percent(run) for run in runs]),
        "nodes": middle([record.nodes if record.status != "time_limit" else None for record in records]),
    }


def _gap_percent(run: Run) -> float:
    """Gaps within the target are all alike, and having no clearing or no bound is the worst gap."""
    percent, _ = run.gap() or (100.0, None)
    return round(max(percent, 100 * run.record.gap_target), 6)


class Runs:
    """Each case runs once, in `setup_cache`, and all its measures come from that run."""

    params = (FORMULATIONS, SOLVERS, BOOKS)
    param_names = ("formulation", "solver", "book")

    def setup_cache(self) -> Measured:
        done = _run_everything()
        judged = Results([record for _, record in done]).runs
        by_case = defaultdict(list)
        for (case, _), run in zip(done, judged, strict=True):
            if run.attempted:
                by_case[case].append(run)
        return {case: _measures(runs) for case, runs in by_case.items()}

    setup_cache.timeout = 300 + REPEAT * len(FORMULATIONS) * len(SOLVERS) * len(BOOKS) * (2 * TIME_LIMIT + 5)

    def setup(self, measured: Measured, formulation: str, solver: str, book: str) -> None:
        if (formulation, solver, book) not in measured:
            raise NotImplementedError("unsupported, or the solver or the book is missing")
        self.measures = measured[formulation, solver, book]
        if self.measures["fault"]:
            raise AssertionError(f"{formulation} on {solver}, {book}: {self.measures['fault']}")

    def track_build_time(self, *_: object) -> float:
        return self.measures["build"]

    def track_solve_time(self, *_: object) -> float:
        return self.measures["solve"]

    def track_total_time(self, *_: object) -> float:
        return self.measures["total"]

    def track_peak_memory(self, *_: object) -> float:
        return self.measures["memory"]

    def track_gap(self, *_: object) -> float:
        return self.measures["gap"]

    def track_nodes(self, *_: object) -> float:
        return self.measures["nodes"]

    track_build_time.unit = track_solve_time.unit = track_total_time.unit = "seconds"
    track_peak_memory.unit = "bytes"
    track_gap.unit = "percent"
    track_nodes.unit = "nodes"
