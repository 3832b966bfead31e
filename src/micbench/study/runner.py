"""A whole study: plan it, skip what is done, run the rest, store each record as it comes."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from micbench.errors import InputError
from micbench.process.pool import close_idle_processes
from micbench.run.record import RunRecord
from micbench.study import as_run
from micbench.study import folder as results
from micbench.study.plan import Plan, PlannedRun, planned
from micbench.study.store import key_of, read_records
from micbench.study.study_file import Study
from micbench.study.workers import LocalWorkers, Workers

log = logging.getLogger("micbench.study")

RETRIED_STATUSES = ("error", "unavailable")
"""Their cause can lie outside the run: a licence server, a dying node."""


@dataclass(frozen=True)
class StudyRun:
    """A study that is ready to go."""

    folder: Path
    plan: Plan
    todo: list[PlannedRun]
    workers: Workers

    def execute(self, on_record: Callable[[RunRecord], None] | None = None) -> None:
        for finished in self.workers.run(map(self.plan.job, self.todo)):
            results.add(self.folder, finished)
            if on_record:
                on_record(finished.record)

    def records(self) -> list[RunRecord]:
        """The stored records of this study's runs, sorted by what ran."""
        ids = {run.run_id for run in self.plan.runs}
        return sorted((record for record in read_records(self.folder) if record.run_id in ids), key=key_of)


def default_folder(study: Study) -> Path:
    return Path("micbench-results", study.name)


@contextmanager
def open_study(
    study: Study,
    folder: Path,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    retry: bool = False,
    dry_run: bool = False,
) -> Iterator[StudyRun]:
    """Check and plan the study, and hold its folder. A dry run writes nothing and must not be executed."""
    retried = RETRIED_STATUSES if retry else ()
    with open_workers(jobs, scheduler) as workers, planned(study, workers) as plan:
        if warning := workers.crowding(max(part.threads for part in study.parts)):
            log.warning("warning: %s", warning)
        wanted = {run.run_id: run.key for run in plan.runs}

        def without(done: set[str]) -> StudyRun:
            return StudyRun(folder, plan, [run for run in plan.runs if run.run_id not in done], workers)

        if dry_run:
            yield without(set(results.reusable(folder, wanted, retried)))
        else:
            with results.locked(folder):
                results.describe(folder, study.description)
                done = results.prepare(folder, wanted, retried)
                as_run.keep(folder, study, plan)
                yield without(done)


@contextmanager
def open_workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    if scheduler is not None and jobs != 1:
        raise InputError("give jobs or a scheduler, not both: a cluster runs one job for each worker thread")
    try:
        with closing(LocalWorkers(jobs) if scheduler is None else _cluster(scheduler)) as workers:
            yield workers
    finally:
        close_idle_processes()


def _cluster(scheduler: str) -> Workers:
    try:
        from micbench.study.cluster import DaskWorkers
    except ImportError as error:
        cause = f"a scheduler needs Dask ({error}): pip install distributed"
        raise InputError(cause) from None
    return DaskWorkers(scheduler)
