"""One run in a process of its own, with a memory cap and a hard stop. It always ends in one record."""

import hashlib
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import msgspec
import numpy as np

from micbench.market.book import OrderBook
from micbench.process.child import Message, Supervisor
from micbench.process.server import ServerLostError, call_in_server
from micbench.process.supervise import Ending, supervise
from micbench.run import provenance
from micbench.run.plugins import (
    FormulationFacts,
    ProbeError,
    as_inspected,
    import_seconds,
    in_fork,
    inspect_formulation,
    is_built_in,
    is_unchanged,
    see_neighbours,
    warm,
)
from micbench.run.record import RunRecord, Seconds, Status
from micbench.run.spec import RunResult, RunSpec

OFF_CLOCK_SECONDS = 120.0
"""For the referee and the relaxation, beyond one more time limit."""

Pair = tuple[str, str]
"""A formulation and a solver."""


@dataclass(frozen=True, kw_only=True)
class Job:
    """All that a run needs, so that it can travel to another machine."""

    book: OrderBook
    spec: RunSpec
    formulation: FormulationFacts
    run_id: str = ""
    read_seconds: float = 0.0
    solver_log: bool = True
    rivals: Sequence[Pair] = ()
    """All of them are loaded before the first run, so that every run starts with the same memory."""


@dataclass(frozen=True)
class Outcome:
    result: RunResult
    log: bytes = b""


def run_isolated(book: OrderBook, spec: RunSpec, *, read_seconds: float = 0.0) -> RunResult:
    """One run with a complete record, from any thread of any program. Bad options raise InputError."""
    facts = call_in_server(
        inspect_formulation,
        spec.formulation,
        [spec.formulation_options],
        spec.time_limit,
        threads=spec.threads,
    )
    job = Job(book=book, spec=spec, formulation=facts, read_seconds=read_seconds, solver_log=False)
    return run_job(job).result


def run_job(job: Job, cancelled: Callable[[], bool] = bool) -> Outcome:
    """Run in a fork of a warm server."""
    for _ in range(2):
        try:
            return call_in_server(_warm_and_fork, job, threads=job.spec.threads, cancelled=cancelled)
        except ServerLostError as error:
            lost = str(error)
    return failed(job, lost)


def run_in_fork(job: Job) -> Outcome:
    """Run in a fork of this process, which must have no threads and must never have run a solver."""
    if job.formulation.fault:
        return failed(job, job.formulation.fault, job.formulation.output)
    trusted = is_built_in(job.spec.formulation)
    files = job.formulation.files
    with as_inspected(job.spec.formulation, files) as formulation:
        spec = replace(job.spec, formulation=formulation)
        ending = supervise(
            lambda supervisor: _run(job, spec, supervisor),
            seconds=math.inf if trusted else import_seconds(spec.time_limit),
            memory_mb=spec.memory_limit_mb,
        )
        if (
            ending.progress is None
            and formulation == job.spec.formulation
            and not is_unchanged(formulation, files)
        ):
            # Its file changed in the moment of the import, so now the copy is taken.
            return run_in_fork(job)
        result = ending.value if ending.how == "returned" else _conclude(job, spec, ending)
    return Outcome(_completed(job, result, round(ending.peak_memory_mb, 1)), ending.output)


def failed(job: Job, message: str, log: bytes = b"") -> Outcome:
    """The outcome of a run that could not take place."""
    return Outcome(_completed(job, RunResult(_bare_record(job, "error", message)), None), log)


def hard_stop(time_limit: float | None) -> float:
    """When a run is killed. The margin lets a solver that keeps its limit hand in its answer."""
    return math.inf if time_limit is None else time_limit + min(1 + 0.05 * time_limit, 10)


def run_id(spec: RunSpec, book_checksum: str, facts: FormulationFacts, solver_version: str | None) -> str:
    """A digest of all that decides a run. Stored studies resume by it, so its recipe must not change."""
    content = [
        [spec.instance, book_checksum],
        [spec.formulation_label or facts.name, facts.code_digest, dict(spec.formulation_options)],
        [spec.solver_label or spec.solver, spec.solver, solver_version, dict(spec.solver_options)],
        [spec.seed, spec.presolve, spec.threads, spec.relaxation],
        [float(limit or 0) for limit in (spec.time_limit, spec.gap, spec.memory_limit_mb)],
    ]
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=repr).encode()).hexdigest()[:20]


def _warm_and_fork(job: Job) -> Outcome:
    for formulation, solver in (*job.rivals, (job.spec.formulation, job.spec.solver)):
        warm(formulation, solver)
    return run_in_fork(job)


def _run(job: Job, spec: RunSpec, supervisor: Supervisor) -> RunResult:
    from micbench.run.steps import run_one

    see_neighbours(spec.formulation)
    started = stopped = False

    def on_progress(result: RunResult) -> None:
        nonlocal started, stopped
        if not started:
            started = True
            supervisor.send(Message.CLOCK_STARTED, result, hard_stop(spec.time_limit))
        elif result.record.claimed_status is not None and not stopped:
            stopped = True
            supervisor.send(Message.CLOCK_STOPPED, result, hard_stop(spec.time_limit) + OFF_CLOCK_SECONDS)
        else:
            supervisor.send(Message.PROGRESS, result)

    log_file = supervisor.log_file if job.solver_log else None
    return run_one(job.book, spec, read_seconds=job.read_seconds, log_file=log_file, on_progress=on_progress)


def _conclude(job: Job, spec: RunSpec, ending: Ending) -> RunResult:
    status, message = _why_stopped(spec, ending)
    last = cast(RunResult | None, ending.progress)
    if last is None:
        return RunResult(_bare_record(job, status, message))

    if ending.peak_memory_mb > (spec.memory_limit_mb or math.inf) and last.record.status != "invalid":
        # It broke the cap on the clock, though it may have reached its end before that was seen.
        last = RunResult(msgspec.structs.replace(last.record, claimed_status=None))

    def conclude() -> RunResult:
        from micbench.run.steps import conclude_stopped

        return conclude_stopped(job.book, last, status, message, ending.seconds)

    try:
        # The referee may use HiGHS, which must never run in a process that forks.
        result = in_fork(conclude, OFF_CLOCK_SECONDS)
    except ProbeError as error:
        message = f"{message}; its last clearing could not be checked: {error}"
        return RunResult(_bare_record(job, "error", message))
    return replace(result, record=msgspec.structs.replace(result.record, cpu_seconds=ending.cpu_seconds))


def _why_stopped(spec: RunSpec, ending: Ending) -> tuple[Status, str]:
    if ending.how == "memory":
        return "memory_limit", (
            f"stopped at {ending.peak_memory_mb:.0f} MB, above the limit of {spec.memory_limit_mb:g} MB"
        )
    if ending.how != "time":
        return "error", str(ending.value)
    if ending.progress is None:
        return "error", f"the formulation's import did not end within {import_seconds(spec.time_limit):g} s"
    return "time_limit", f"killed after {ending.seconds:.1f} s: it overran the limit of {spec.time_limit:g} s"


def _bare_record(job: Job, status: Status, message: str) -> RunRecord:
    spec = job.spec
    return RunRecord(
        instance=spec.instance,
        formulation=spec.formulation_label or job.formulation.name,
        solver=spec.solver_label or spec.solver,
        seed=spec.seed,
        presolve=spec.presolve,
        status=status,
        message=message,
        seconds=Seconds(read=job.read_seconds),
        options={"formulation": dict(spec.formulation_options), "solver": dict(spec.solver_options)},
        time_limit=spec.time_limit,
        gap_target=spec.gap,
        threads=spec.threads,
        memory_limit_mb=spec.memory_limit_mb,
        book_checksum=job.book.checksum,
        formulation_checksum=job.formulation.checksum,
        backend=spec.solver,
    )


def _completed(job: Job, result: RunResult, peak_memory_mb: float | None) -> RunResult:
    try:
        record = msgspec.convert(_plain(msgspec.to_builtins(result.record, enc_hook=_unwrap)), RunRecord)
    except msgspec.ValidationError as error:
        return failed(job, f"the method reported a value that a record cannot hold: {error}").result
    version = record.versions.get(job.spec.solver)
    record = msgspec.structs.replace(
        record,
        peak_memory_mb=peak_memory_mb,
        commit=provenance.commit(),
        machine=provenance.machine(),
        run_id=job.run_id or run_id(job.spec, record.book_checksum, job.formulation, version),
    )
    return replace(result, record=record)


def _unwrap(value: object) -> object:
    """A plug-in can hand in NumPy's numbers, and a caller any object as an option."""
    return value.item() if isinstance(value, np.generic) else repr(value)


def _plain(fields: dict[str, object]) -> dict[str, object]:
    """A surrogate, from a file's name or an exception, has no UTF-8."""
    return {
        key: value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value
        for key, value in fields.items()
    }
