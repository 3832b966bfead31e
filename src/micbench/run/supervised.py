"""What a run's process is asked to do. Its supervisor imports this too, and so loads no solver here."""

import math
import os
import sys
from pathlib import Path

from micbench.market.book import OrderBook
from micbench.process.inside import Supervisor
from micbench.run.checksum import code_checksum
from micbench.run.formulation import load_with_neighbours
from micbench.run.record import Status
from micbench.run.spec import RunResult, RunSpec

SOLVER_LOG = "solver.log"
OFF_CLOCK_SECONDS = 120.0
"""For the referee and the relaxation, beyond one more time limit."""


def hard_stop(time_limit: float | None) -> float:
    """When a run is killed. The margin lets a solver that keeps its limit hand in its answer."""
    return math.inf if time_limit is None else time_limit + min(1 + 0.05 * time_limit, 10)


def run_inside(
    supervisor: Supervisor,
    book: OrderBook,
    spec: RunSpec,
    files: tuple[str, ...],
    read_seconds: float,
    scratch: str,
    solver_log: bool,
) -> RunResult:
    from micbench.run.steps import run_one, seed_generators

    started = stopped = False

    def on_progress(result: RunResult) -> None:
        nonlocal started, stopped
        if not started:
            started = True
            supervisor.start_clock(result, hard_stop(spec.time_limit))
        elif result.record.claimed_status is not None and not stopped:
            stopped = True
            supervisor.stop_clock(result, hard_stop(spec.time_limit) + OFF_CLOCK_SECONDS)
        else:
            supervisor.report(result)

    os.environ["MICBENCH_SCRATCH"] = scratch
    preloaded = set(sys.modules)
    seed_generators(spec.seed)  # a plug-in may draw numbers as it is imported
    # Gurobi takes every core by default. This holds a method that drives it itself to the run's threads.
    os.environ["GRB_MAXCORES"] = str(spec.threads)
    formulation = load_with_neighbours(spec.formulation)
    if formulation.needs_solver and "gurobi" in spec.solver:
        del os.environ["GRB_MAXCORES"]
    # Taken here, because a worker can have other code than the study that sent the job.
    checksum = code_checksum(formulation, files)
    return run_one(
        book,
        spec,
        checksum=checksum,
        read_seconds=read_seconds,
        log_file=Path(scratch, SOLVER_LOG) if solver_log else None,
        on_progress=on_progress,
        preloaded=preloaded,
    )


def conclude_inside(
    book: OrderBook, last: RunResult, status: Status, message: str, seconds: float
) -> RunResult:
    from micbench.run.steps import conclude_stopped

    return conclude_stopped(book, last, status, message, seconds)
