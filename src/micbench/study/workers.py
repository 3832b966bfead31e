"""Where a study's runs take place: the interface, and this machine."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from typing import Protocol, TypeVar, cast

import msgspec

from micbench.formats.native.clearing import clearing_to_dict
from micbench.process.environment import usable_cores
from micbench.process.pool import Setup
from micbench.run.isolation import Job, run_job
from micbench.run.record import RunRecord

T = TypeVar("T")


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

    def call(self, function: Callable[[], T]) -> T:
        """Call it where the runs take place, to learn what is installed there."""

    def run(self, jobs: Iterator[Job]) -> Iterator[Finished]:
        """Each job's result, once, as it ends. Jobs are taken only as they are needed."""

    def close(self) -> None: ...


def finish(job: Job, cancelled: Callable[[], bool], upcoming: Setup | None = None) -> Finished:
    outcome = run_job(job, cancelled, upcoming)
    record, clearing = outcome.result.record, outcome.result.clearing
    as_json = None if clearing is None else msgspec.json.encode(clearing_to_dict(job.book, clearing)) + b"\n"
    return Finished(record, as_json, outcome.log)


class LocalWorkers:
    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._closed = threading.Event()
        self._threads = ThreadPoolExecutor(jobs)

    def slots(self) -> int:
        return self._jobs

    def crowding(self, threads: int) -> str | None:
        if self._jobs * threads <= (cores := len(usable_cores())):
            return None
        return (
            f"{self._jobs} jobs × {threads} threads exceed the {cores} cores, so the times will be too long"
        )

    def call(self, function: Callable[[], T]) -> T:
        return function()

    def run(self, jobs: Iterator[Job]) -> Iterator[Finished]:
        running: set[Future[Finished]] = set()
        queue = pairwise(chain(jobs, [None]))
        while True:
            for job, following in islice(queue, self._jobs - len(running)):
                # With several jobs, a process that started ahead would take a core from a timed run.
                upcoming = following.setup if following and self._jobs == 1 else None
                running.add(self._threads.submit(finish, cast(Job, job), self._closed.is_set, upcoming))
            if not running:
                return
            # With a timeout, because Ctrl-C does not end a plain wait on Windows.
            done, running = wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)

    def close(self) -> None:
        self._closed.set()
        self._threads.shutdown(cancel_futures=True)
