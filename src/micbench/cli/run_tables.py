"""The tables that `micbench run` prints."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING

import typer

from micbench.analysis.runs import natural_order
from micbench.cli.terminal import gap_in_euros, number, print_table, printable, relative
from micbench.run.record import NO_SOLVER, RunRecord, bound_is_refuted
from micbench.study.store import RUNS_FILE, key_of, log_of

if TYPE_CHECKING:
    from micbench.study.runner import StudyRun

FAULTS = ("invalid", "error")
NOT_RUN = ("unsupported", "unavailable")
MOST_ROWS = 400
MOST_NOTES = 20


def describe(record: RunRecord) -> str:
    words = [record.instance, record.formulation]
    words += [record.solver] * (record.solver != NO_SOLVER)
    words += [f"seed {record.seed}"] * (record.seed != 0)
    return ", ".join(words + ["no presolve"] * (not record.presolve))


def print_plan(run: "StudyRun") -> None:
    from micbench.run.isolation import hard_stop

    todo = {planned.run_id for planned in run.todo}
    groups = defaultdict(list)
    for planned in run.plan.runs:
        groups[planned.key.formulation, planned.key.solver, planned.spec.time_limit or 0].append(planned)
    rows = []
    for (formulation, solver, limit), runs in sorted(groups.items()):
        books, left = {each.key.instance for each in runs}, sum(each.run_id in todo for each in runs)
        rows.append([formulation, solver, f"{limit:g}", str(len(books)), str(len(runs)), str(left)])
    typer.echo()
    print_table(["formulation", "solver", "limit s", "books", "runs", "to do"], rows, "<<>>>>")
    slots = run.workers.slots()

    def duration(seconds: list[float]) -> str:
        ends = [0.0] * min(slots, max(len(seconds), 1))
        for each in seconds:
            ends[ends.index(min(ends))] += each
        return _in_words(max(ends))

    limits = [planned.spec.time_limit or 0 for planned in run.todo]
    typer.echo(
        f"\nWorst case, {slots} at a time: {duration(limits)} if every run reaches its limit, "
        f"{duration([hard_stop(limit) for limit in limits])} if every run must be killed."
    )
    typer.echo(f"Nothing was run. The results would go to {run.folder}.")


def print_results(records: Sequence[RunRecord], folder: Path) -> None:
    records = sorted(records, key=lambda record: (natural_order(record.instance), key_of(record)))
    if len(records) <= MOST_ROWS:
        _print_runs(records)
    _print_methods(records)
    notes = _notes(records, folder)
    if notes:
        more = [f"... and {len(notes) - MOST_NOTES} more"] * (len(notes) > MOST_NOTES)
        typer.echo("\n" + "\n".join(map(printable, notes[:MOST_NOTES] + more)))
    typer.echo(f"\nRecords: {folder / RUNS_FILE}")


def _print_runs(records: Sequence[RunRecord]) -> None:
    columns: dict[str, list[str]] = {
        "instance": [r.instance for r in records],
        "formulation": [r.formulation for r in records],
        "solver": [r.solver for r in records],
        "seed": [str(r.seed) for r in records],
        "presolve": ["on" if r.presolve else "off" for r in records],
        "limit s": [f"{r.time_limit or 0:g}" for r in records],
        "status": [r.status for r in records],
        "time s": [number(None if r.status in NOT_RUN else r.seconds.total) for r in records],
        "welfare EUR": [number(r.welfare) for r in records],
        "gap": [relative(r.gap) for r in records],
        "gap EUR": [number(gap_in_euros(r.welfare, r.bound)) for r in records],
    }
    for name, default in (("seed", "0"), ("presolve", "on"), ("limit s", columns["limit s"][0])):
        if set(columns[name]) == {default}:
            del columns[name]
    typer.echo()
    print_table(list(columns), list(zip(*columns.values(), strict=True)), "<" * (len(columns) - 4) + ">>>>")


def _print_methods(records: Sequence[RunRecord]) -> None:
    methods = defaultdict(list)
    for record in records:
        methods[record.formulation + ("" if record.presolve else ", no presolve"), record.solver].append(
            record
        )
    rows = []
    for method, runs in sorted(methods.items()):
        statuses = Counter(run.status for run in runs).most_common()
        ran = [run for run in runs if run.status not in NOT_RUN + FAULTS]
        gaps = [run.gap for run in ran if run.gap is not None]
        euros = [gap_in_euros(run.welfare, run.bound) or 0.0 for run in ran]
        # One run without a clearing or a bound leaves the worst gap unknown.
        known = bool(ran) and len(gaps) == len(ran)
        rows.append(
            [
                *method,
                ", ".join(f"{count} {status}" for status, count in statuses),
                number(fmean(run.seconds.total for run in ran) if ran else None),
                relative(max(gaps) if known else None),
                number(max(euros) if known else None),
            ]
        )
    typer.echo()
    header = ["formulation", "solver", "status", "mean time s", "worst gap", "worst gap EUR"]
    print_table(header, rows, "<<<>>>")


def _notes(records: Sequence[RunRecord], folder: Path) -> list[str]:
    """Faults first, then bounds that another run refutes, then what kept a solver from running."""
    best: dict[str, float] = {}
    for record in records:
        if record.welfare is not None:
            best[record.book_checksum] = max(record.welfare, best.get(record.book_checksum, record.welfare))
    faults, refuted, missing = [], [], {}
    for record in records:
        rival = best.get(record.book_checksum)
        if record.status in FAULTS:
            log = log_of(folder, record)
            faults.append(f"{record.status}: {describe(record)}: {record.message}" + f" ({log})" * bool(log))
        elif record.bound is not None and rival is not None and bound_is_refuted(record.bound, rival):
            refuted.append(
                f"refuted: {describe(record)}: its bound is {number(record.bound)} EUR, "
                f"but another run reached {number(rival)} EUR"
            )
        elif record.status == "unavailable":
            missing[record.solver] = f"unavailable: {record.solver}: {record.message}"
    return [*faults, *refuted, *missing.values()]


def _in_words(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"
