"""A study on Dask `distributed`. Books, plug-in files and results travel in the messages."""

import logging
import os
import platform
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from typing import Any, cast

import distributed

from micbench.errors import InputError
from micbench.process import child
from micbench.process.environment import usable_cores
from micbench.run.isolation import Job, failed
from micbench.study.workers import Finished, T, finish

log = logging.getLogger("micbench.study")

# Dask's own annotations are partial, and strict checking refuses calls to them.
dask: Any = distributed


class DaskWorkers:
    def __init__(self, address: str) -> None:
        self._address = address
        if not address.strip():
            raise InputError("the scheduler's address is empty; it looks like tcp://HOST:8786")
        try:
            self._client = dask.Client(address, set_as_default=False, direct_to_workers=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler: {error}", address) from None

    def slots(self) -> int:
        return max(1, sum(self._worker_threads().values()))

    def crowding(self, threads: int) -> str | None:
        with self._reaching():
            machines = self._client.run(_machine_and_cores, on_error="ignore")
        slots = self._worker_threads()
        for machine, cores in machines.values():
            # Workers compete if they are held to these cores, or to some of them.
            rivals = [name for name, (host, own) in machines.items() if host == machine and own <= cores]
            jobs = sum(slots.get(name, 0) for name in rivals)
            if jobs * threads > len(cores):
                return (
                    f"{jobs} jobs × {threads} threads exceed the {len(cores)} cores that their workers "
                    "may use, so the times will be too long"
                )
        return None

    def call(self, function: Callable[[], T]) -> T:
        if not self._worker_threads():
            log.warning("waiting for a worker to join %s", self._address)
        with self._reaching():
            key = f"micbench-question-{os.urandom(6).hex()}"
            return cast(T, self._client.submit(function, key=key).result())

    def run(self, jobs: Iterator[Job]) -> Iterator[Finished]:
        running: dict[Any, Job] = {}
        again: list[Job] = []
        some_ended = threading.Event()
        while True:
            with self._reaching():
                # A few more than can run, so that no worker idles and an adaptive cluster sees demand.
                room = max(0, 2 * self.slots() + 2 - len(running))
                for job in (*again, *islice(jobs, room)):
                    future = self._client.submit(_OnWorker(job), key=_task_name(job))
                    future.add_done_callback(lambda _: some_ended.set())
                    running[future] = job
            if not running:
                return
            some_ended.wait(timeout=2)
            some_ended.clear()
            again = []
            for future in [each for each in running if each.done()]:
                with self._reaching():
                    finished = _result(future, job := running.pop(future))
                if finished is None:
                    again.append(job)
                else:
                    yield finished

    def close(self) -> None:
        self._client.close()

    def _worker_threads(self) -> dict[str, int]:
        with self._reaching():
            return cast(dict[str, int], self._client.nthreads())

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except ImportError as error:
            cause = f"the scheduler and its workers need this version of micbench: {error}"
            raise InputError(cause, self._address) from None
        except InputError:
            raise
        except Exception as error:
            # A lost scheduler shows itself as any of half a dozen exceptions.
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            cause = f"the cluster failed ({error}). The records so far are kept: the same command resumes"
            raise InputError(cause, self._address) from None


class _OnWorker:
    """A job as an opaque task: Dask would take a dataclass argument apart and rebuild it."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def __call__(self) -> Finished | None:
        worker = dask.get_worker()
        key = worker.get_current_task()

        def cancelled() -> bool:
            # Dask cannot stop a running task, so the task looks whether it is still wanted.
            task = worker.state.tasks.get(key)
            return task is None or task.state == "cancelled" or worker.status.name in ("closing", "closed")

        try:
            return finish(self._job, cancelled)
        except child.CancelledError:
            return None


def _task_name(job: Job) -> str:
    return f"micbench-{job.run_id}{os.urandom(6).hex()}"


def _result(future: Any, job: Job) -> Finished | None:
    """None if the task gave up because Dask had cancelled it for a while."""
    try:
        return cast(Finished | None, future.result())
    except dask.KilledWorker:
        return Finished(failed(job, "every Dask worker that tried this run died").result.record)


def _machine_and_cores() -> tuple[str, frozenset[int]]:
    return platform.node(), usable_cores()
