"""One run in a process of its own, with a memory cap and a hard stop. It always ends in one record."""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

import msgspec
import numpy as np

from micbench.errors import InputError
from micbench.market.book import OrderBook
from micbench.process.child import Cancelled
from micbench.process.environment import recorded_environment, scratch_folder
from micbench.process.interpreters import require_python
from micbench.process.output import Output
from micbench.process.pool import Setup
from micbench.process.supervise import CallError, Ending, call, supervise
from micbench.run import provenance
from micbench.run.formulation import is_program
from micbench.run.plugins import NO_FILES, FormulationFacts, OwnFiles, import_seconds
from micbench.run.preload import setup_for
from micbench.run.record import RunRecord, Seconds, Status
from micbench.run.spec import RunResult, RunSpec, blank_record
from micbench.run.supervised import OFF_CLOCK_SECONDS, SOLVER_LOG, conclude_inside, run_inside
from micbench.solvers.registry import label

LIBRARIES_OF_A_RUN = ("highspy", "numba", "numpy", "pyomo", "scipy")


@dataclass(frozen=True, kw_only=True)
class Job:
    """All that a run needs, so that it can travel to another machine."""

    book: OrderBook
    spec: RunSpec
    formulation: FormulationFacts
    adapter: OwnFiles = NO_FILES
    run_id: str = ""
    read_seconds: float = 0.0
    solver_log: bool = True

    @property
    def setup(self) -> Setup:
        spec = self.spec
        return setup_for(spec.formulation, spec.solver, spec.threads, spec.start, spec.python)

    @property
    def seconds_to_start(self) -> float:
        spec = self.spec
        return (
            import_seconds(spec.formulation, spec.time_limit, spec.solver) + self.formulation.seconds_to_start
        )


@dataclass(frozen=True)
class JobResult:
    result: RunResult
    log: bytes = b""


def run_job(job: Job, cancelled: Cancelled = bool, upcoming: Setup | None = None) -> JobResult:
    """`upcoming` is the setup of the next run, whose process may start while this one is graded."""
    if job.formulation.fault:
        return failed(job, job.formulation.fault, job.formulation.output)
    facts, spec = job.formulation, job.spec
    try:
        if spec.python:
            require_python(spec.python)
    except InputError as error:
        cause = f"the preset's python cannot be used where the run took place: {error.cause}"
        return JobResult(_completed(job, _bare_result(job, "unavailable", cause)))
    with (
        TemporaryDirectory(dir=scratch_folder(), ignore_cleanup_errors=True) as scratch,
        facts.files.at_hand(spec.formulation) as formulation,
        job.adapter.at_hand(spec.solver) as solver,
    ):
        here = replace(spec, formulation=formulation, solver=solver)
        ending = supervise(
            job.setup,
            run_inside,
            *(job.book, here, tuple(facts.files.contents), job.read_seconds, scratch, job.solver_log),
            seconds=job.seconds_to_start,
            memory_mb=spec.memory_limit_mb,
            cancelled=cancelled,
            upcoming=upcoming,
        )
        log = _collected(Path(scratch, SOLVER_LOG), ending.output)
    if formulation == spec.formulation and ending.progress is None and not facts.files.are_at(formulation):
        # Its file changed in the moment of the import, so now the copy is taken.
        return run_job(job, cancelled)
    result = ending.value if ending.how == "returned" else _conclude(job, ending, cancelled)
    added = None if ending.added_memory_mb is None else round(ending.added_memory_mb, 1)
    record = msgspec.structs.replace(
        result.record, peak_memory_mb=round(ending.peak_memory_mb, 1) or None, added_memory_mb=added
    )
    return JobResult(_completed(job, replace(result, record=record)), log)


def failed(job: Job, message: str, log: bytes = b"") -> JobResult:
    """The outcome of a run that could not take place."""
    return JobResult(_completed(job, _bare_result(job, "error", message)), log)


def run_id(spec: RunSpec, book_checksum: str, facts: FormulationFacts, solver_version: str | None) -> str:
    """A digest of all that decides a run. Stored studies resume by it, so its recipe must not change."""
    solver = label(spec.solver)  # an adapter's version covers its file, wherever that lies
    content = [
        [spec.instance, book_checksum],
        [spec.formulation_label or facts.name, facts.checksum, dict(spec.formulation_options)],
        [spec.solver_label or solver, solver, solver_version, dict(spec.solver_options)],
        *["no safeguards"] * (not spec.safeguards),
        *([spec.python.version, *spec.python.pins(LIBRARIES_OF_A_RUN)] if spec.python else []),
        [spec.seed, spec.presolve, spec.threads, spec.relaxation, *["start"] * spec.start],
        *[[spec.accept, spec.reject]] * bool(spec.accept or spec.reject),
        [float(limit or 0) for limit in (spec.time_limit, spec.gap, spec.memory_limit_mb)],
    ]
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=repr).encode()).hexdigest()[:20]


def _collected(log_file: Path, printed: bytes) -> bytes:
    """The solver's log, and then what the run printed."""
    if not log_file.exists():
        return printed
    output = Output()
    with log_file.open("rb") as stream:
        while chunk := stream.read(2**20):
            output.add(chunk)
    output.add(printed)
    return bytes(output)


def _conclude(job: Job, ending: Ending, cancelled: Cancelled) -> RunResult:
    status, message = _why_stopped(job, ending)
    last = cast(RunResult | None, ending.progress)
    if last is None:
        return _bare_result(job, status, message)
    # It broke the cap on the clock, though it may have reached its end before that was seen.
    over_the_cap = ending.peak_memory_mb > (job.spec.memory_limit_mb or math.inf)
    if (over_the_cap and last.record.status != "invalid") or ending.how == "suspended":
        last = RunResult(msgspec.structs.replace(last.record, claimed_status=None))
    try:
        stopped = job.book, last, status, message, ending.seconds
        result = call(job.setup, conclude_inside, *stopped, seconds=OFF_CLOCK_SECONDS, cancelled=cancelled)
    except CallError as error:
        return _bare_result(job, "error", f"{message}; its last clearing could not be checked: {error}")
    return replace(result, record=msgspec.structs.replace(result.record, cpu_seconds=ending.cpu_seconds))


def _why_stopped(job: Job, ending: Ending) -> tuple[Status, str]:
    spec = job.spec
    if ending.how == "memory":
        return "memory_limit", (
            f"stopped at {ending.peak_memory_mb:.0f} MB, above the limit of {spec.memory_limit_mb:g} MB"
        )
    if ending.how != "time":
        return "error", str(ending.value)
    if ending.progress is None:
        awaited = 'the program did not print {"ready": true}'
        awaited = awaited if is_program(spec.formulation) else "the plug-in's import did not end"
        return "error", f"{awaited} within {job.seconds_to_start:g} s"
    return "time_limit", f"killed after {ending.seconds:.1f} s: it overran the limit of {spec.time_limit:g} s"


def _bare_result(job: Job, status: Status, message: str) -> RunResult:
    blank = blank_record(job.book, job.spec, job.formulation.name, job.formulation.checksum)
    seconds = Seconds(read=job.read_seconds)
    return RunResult(msgspec.structs.replace(blank, status=status, message=message, seconds=seconds))


def _completed(job: Job, result: RunResult) -> RunResult:
    try:
        record = msgspec.convert(_plain(msgspec.to_builtins(result.record, enc_hook=_unwrap)), RunRecord)
    except msgspec.ValidationError as error:
        return failed(job, f"the method reported a value that a record cannot hold: {error}").result
    version = record.versions.get(job.spec.solver)
    record = msgspec.structs.replace(
        record,
        notes=[*record.notes, *_too_many_cores(record)],
        commit=provenance.commit(),
        machine=provenance.machine(),
        environment=recorded_environment(),
        run_id=job.run_id or run_id(job.spec, record.book_checksum, job.formulation, version),
    )
    return replace(result, record=record)


def _too_many_cores(record: RunRecord) -> Iterator[str]:
    """Nothing can hold a solver that a method drives itself to the run's threads, but its CPU time tells."""
    seconds = record.seconds
    busy = (record.cpu_seconds or 0.0) - seconds.settle
    if seconds.total > 0 and busy > 1.25 * record.threads * seconds.total + 0.3:
        yield f"The run kept {busy / seconds.total:.1f} cores busy, though `threads` is {record.threads}."


def _unwrap(value: object) -> object:
    """A plug-in can hand in NumPy's numbers, and a caller any object as an option."""
    return value.item() if isinstance(value, np.generic) else repr(value)


def _plain(fields: dict[str, object]) -> dict[str, object]:
    """A surrogate, from a file's name or an exception, has no UTF-8."""
    return {
        key: value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value
        for key, value in fields.items()
    }
