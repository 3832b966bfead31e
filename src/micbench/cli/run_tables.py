"""The tables that `micbench run` prints."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from micbench.analysis.runs import Results, Run, distances_in_words, reason
from micbench.cli.terminal import number, print_table, printable, relative
from micbench.run.record import NO_SOLVER, RunRecord
from micbench.study.store import log_of

if TYPE_CHECKING:
    from micbench.study.runner import StudyRun

MOST_ROWS = 400
MOST_NOTES = 20


def describe(record: RunRecord) -> str:
    words = [record.instance, record.formulation]
    words += [record.solver] * (record.solver != NO_SOLVER)
    words += [f"seed {record.seed}"] * (record.seed != 0)
    return ", ".join(words + ["no presolve"] * (not record.presolve) + ["warm start"] * record.start)


class Commentator:
    """Gives each new record its line, judged against the best clearing that is known so far."""

    def __init__(self, earlier: Sequence[RunRecord]) -> None:
        self._best: dict[str, RunRecord] = {}
        for record in earlier:
            self._note(record)

    def __call__(self, record: RunRecord) -> str:
        self._note(record)
        run = Results([record, self._best.get(record.book_checksum, record)]).runs[0]
        line = f"{describe(record)}: {run.outcome}, {record.seconds.total:.2f} s"
        if run.outcome == "refuted":
            return f"{line}: {run.refutation}"
        return line if run.proved or run.faulty or not run.attempted else f"{line}, {distances_in_words(run)}"

    def _note(self, record: RunRecord) -> None:
        best = self._best.get(record.book_checksum)
        if record.welfare is not None and (best is None or record.welfare > (best.welfare or 0.0)):
            self._best[record.book_checksum] = record


def print_plan(run: "StudyRun") -> None:
    from micbench.run.supervised import hard_stop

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


def print_results(runs: Sequence[Run], folder: Path) -> None:
    if len(runs) <= MOST_ROWS:
        _print_runs(runs)
    _print_methods(runs)
    if notes := _notes(runs, folder):
        more = [f"... and {len(notes) - MOST_NOTES} more"] * (len(notes) > MOST_NOTES)
        typer.echo("\n" + "\n".join(map(printable, notes[:MOST_NOTES] + more)))


def _print_runs(runs: Sequence[Run]) -> None:
    records, distances = [run.record for run in runs], [run.distances() for run in runs]
    names: dict[str, list[str]] = {
        "instance": [r.instance for r in records],
        "formulation": [r.formulation for r in records],
        "solver": [r.solver for r in records],
        "seed": [str(r.seed) for r in records],
        "presolve": ["on" if r.presolve else "off" for r in records],
        "start": ["on" if r.start else "off" for r in records],
        "limit s": [f"{r.time_limit or 0:g}" for r in records],
        "status": [run.outcome for run in runs],
    }
    for name, default in (
        ("seed", "0"),
        ("presolve", "on"),
        ("start", "off"),
        ("limit s", names["limit s"][0]),
    ):
        if set(names[name]) == {default}:
            del names[name]
    figures = {"time s": [number(run.record.seconds.total if run.attempted else None) for run in runs]}
    if any(run.attempted and not run.proved for run in runs):
        figures["welfare below best EUR"] = [number(each.below, 0) for each in distances]
        figures["bound above best EUR"] = [number(each.above, 0) for each in distances]
    figures["welfare EUR"] = [number(r.welfare) for r in records]
    figures["gap"] = [relative(None if run.faulty else run.record.gap) for run in runs]
    figures["gap EUR"] = [number(each.gap) for each in distances]
    typer.echo()
    rows = list(zip(*names.values(), *figures.values(), strict=True))
    print_table([*names, *figures], rows, "<" * len(names) + ">" * len(figures))


def _print_methods(runs: Sequence[Run]) -> None:
    def worst(values: Sequence[float | None]) -> str:
        """One run without a clearing or a bound leaves the worst unknown."""
        known = [value for value in values if value is not None]
        return number(max(known) if known and len(known) == len(values) else None, 0)

    methods = defaultdict(list)
    for run in runs:
        methods[run.contestant.method, run.contestant.solver].append(run)
    rows = []
    for method, own in sorted(methods.items()):
        outcomes = Counter(run.outcome for run in own).most_common()
        ran = [run for run in own if run.attempted and not run.faulty]
        rows.append(
            [
                *method,
                ", ".join(f"{count} {outcome}" for outcome, count in outcomes),
                *(worst([run.distances()[side] for run in ran]) for side in (0, 1)),
            ]
        )
    typer.echo()
    header = [
        "formulation",
        "solver",
        "status",
        "worst welfare below best EUR",
        "worst bound above best EUR",
    ]
    print_table(header, rows, "<<<>>")


def _notes(runs: Sequence[Run], folder: Path) -> list[str]:
    """Faults first, then what kept a solver from running."""
    faults, missing = [], {}
    for run in runs:
        if run.faulty:
            log = None if run.outcome == "refuted" else log_of(folder, run.record)
            faults.append(f"{run.outcome}: {describe(run.record)}: {reason(run)}" + f" ({log})" * bool(log))
        elif run.outcome == "unavailable":
            missing[run.record.solver] = f"unavailable: {run.record.solver}: {run.record.message}"
    return [*faults, *missing.values()]


def _in_words(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"
