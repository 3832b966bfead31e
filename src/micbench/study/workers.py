"""Where a study's runs take place: the interface, and this machine."""

import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol

import msgspec

from micbench.formats.native.clearing import clearing_to_dict
from micbench.process.environment import usable_cores
from micbench.process.server import call_in_server
from micbench.run.isolation import Job, run_job
from micbench.run.plugins import ProbeError, in_fork
from micbench.run.record import RunRecord


@dataclass(frozen=True)
class Finished:
    """All that a results folder keeps of one run."""

    record: RunRecord
    clearing_json: bytes | None = None
    log: bytes = b""


class Workers(Protocol):
    def slots(self) -> int:
        """How many runs take place at once."""

    def crowding(self, threads: int) -> str | None:
        """A warning, if runs of this many threads would compete for cores."""

    def solver_version(self, solver: str, options: Mapping[str, Any], threads: int) -> str | None:
        """The version where the runs take place. Raises InputError for a bad option."""

    def run(self, jobs: Iterator[Job]) -> Iterator[Finished]:
        """Each job's result, once, as it ends. Jobs are taken only as they are needed."""

    def close(self) -> None: ...


def finish(job: Job, cancelled: Callable[[], bool]) -> Finished:
    outcome = run_job(job, cancelled)
    record, clearing = outcome.result.record, outcome.result.clearing
    as_json = None if clearing is None else msgspec.json.encode(clearing_to_dict(job.book, clearing)) + b"\n"
    return Finished(record, as_json, outcome.log)


def inspect_solver(solver: str, options: Mapping[str, Any]) -> str | None:
    """The solver's version, after a check of the options. Call it where it is safe to fork."""

    def look() -> str | None:
        from micbench.solvers import check_solver_options, solver_version

        version = solver_version(solver)
        if options and version is not None:
            check_solver_options(solver, options)
        return version

    try:
        return in_fork(look, seconds=120)
    except ProbeError:
        # Its runs meet the same fault, and record it.
        return None


class LocalWorkers:
    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._closed = threading.Event()
        self._threads = ThreadPoolExecutor(jobs)

    def slots(self) -> int:
        return self._jobs

    def crowding(self, threads: int) -> str | None:
        if self._jobs * threads <= (cores := usable_cores()):
            return None
        return (
            f"{self._jobs} jobs × {threads} threads exceed the {cores} cores, so the times will be too long"
        )

    def solver_version(self, solver: str, options: Mapping[str, Any], threads: int) -> str | None:
        return call_in_server(inspect_solver, solver, options, threads=threads)

    def run(self, jobs: Iterator[Job]) -> Iterator[Finished]:
        running: set[Future[Finished]] = set()
        while True:
            for job in islice(jobs, self._jobs - len(running)):
                running.add(self._threads.submit(finish, job, self._closed.is_set))
            if not running:
                return
            done, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)

    def close(self) -> None:
        self._closed.set()
        self._threads.shutdown(cancel_futures=True)
