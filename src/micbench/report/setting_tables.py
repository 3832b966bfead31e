"""The tables of what was in force: options, safeguards, what was asked for and not done, and the machine."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

from micbench.analysis import conditions
from micbench.analysis.runs import Results, Run, backend_of, option_text, options_of
from micbench.analysis.sweeps import swept
from micbench.display.table import Column, Table, Value
from micbench.display.words import listed, shortened, whole
from micbench.run.record import NO_SOLVER


def option_table(study: Results) -> Table:
    """Only the contestants whose name does not tell all."""
    rows: list[list[Value]] = []
    for contestant, runs in study.runs_of.items():
        options = options_of(record := runs[0].record)
        if contestant.shown_as or any(
            f"{name}={value}" not in str(contestant) for name, value in options.items()
        ):
            told = [*(f"{name} = {value}" for name, value in options.items()), *contestant.switches]
            rows.append(
                [str(contestant), record.formulation, _solver(runs[0]), ", ".join(told) or contestant.variant]
            )
        elif contestant.solver != NO_SOLVER and backend_of(record) not in record.solver:
            stem, setting = swept(record, "solver")
            name = str(contestant._replace(solver=f"{stem}(…)") if setting else contestant)
            row: list[Value] = [
                name,
                record.formulation,
                _solver(runs[0]),
                "as in the brackets" * bool(setting),
            ]
            rows += [row] * (row not in rows)
    columns = [Column("Contestant"), Column("Formulation"), Column("Solver"), Column("Options", prose=True)]
    return Table("options", "What the names stand for", columns, rows)


def _solver(run: Run) -> str:
    return f"{backend_of(run.record)} {run.contestant.version}".strip()


def safeguard_table(study: Results) -> Table:
    by_solver = defaultdict(list)
    for run in study.attempted:
        if run.record.safeguards is not None and backend_of(run.record) != NO_SOLVER:
            by_solver[_solver(run)].append(run)
    rows: list[list[Value]] = []
    for solver, runs in sorted(by_solver.items()):
        guarded = defaultdict(list)
        for run in runs:
            for safeguard in (run.record.safeguards or {}).items():
                guarded[safeguard].append(run)
        for (what, why), users in guarded.items():
            free = sorted(_presets(runs) - _presets(users))
            never = f" Never in force for {listed(free, most=4)}." if free else ""
            rows.append([solver, what, why + never, f"{len(users):,} of {len(runs):,}"])
        if not guarded:
            rows.append([solver, "none", "", f"{len(runs):,}"])
    columns = [
        Column("Solver"),
        Column("Safeguard", prose=True),
        Column("Why", prose=True),
        Column("Runs", str),
    ]
    note = (
        "A safeguard is a change that micbench makes to a solver's defaults, so that its answers can be "
        "trusted. It may cost time. Some apply to certain models only. A preset with safeguards = false "
        "runs without them."
    )
    return Table("safeguards", "Safeguards in force", columns, rows, note)


def _presets(runs: Iterable[Run]) -> set[str]:
    return {run.record.solver for run in runs}


def read_back_table(study: Results) -> Table:
    rows: list[list[Value]] = []
    for contestant, runs in study.entrants.items():
        values = defaultdict(list)
        for run in runs:
            for name, value in run.record.solver_settings.items():
                values[name].append(value)
        told = [f"{name} = {_span(found)}" for name, found in sorted(values.items())]
        rows += [[str(contestant), ", ".join(told)]] if told else []
    note = "Each option that differed from the solver's default in some run, as the solver read it back."
    columns = [Column("Contestant"), Column("Options", prose=True)]
    return Table("solver-settings", "The solvers' options in force", columns, rows, note)


def _span(values: list[Any]) -> str:
    """An option such as the time that is left has another value in each run."""
    if all(isinstance(value, float) for value in values):
        return " to ".join(dict.fromkeys(f"{value:g}" for value in (min(values), max(values))))
    return listed(dict.fromkeys(shortened(option_text(value), 40) for value in values), most=3)


def note_table(study: Results) -> Table:
    rows: list[list[Value]] = [
        [str(contestant), count, shortened(note, 400)]
        for contestant, runs in study.entrants.items()
        for note, count in Counter(note for run in runs for note in run.record.notes).items()
    ]
    columns = [Column("Contestant"), Column("Runs", whole), Column("Note", prose=True)]
    return Table("notes", "Asked for and not done", columns, rows)


def machine_table(study: Results) -> Table:
    runs = study.attempted
    records = [run.record for run in runs]

    def span(values: Iterable[float | None]) -> str:
        return listed("none" if value is None else f"{value:g}" for value in dict.fromkeys(values))

    facts = [
        *(("Machine", machine) for machine in conditions.machines(runs)),
        ("Time limit (s)", span(record.time_limit for record in records)),
        ("Memory limit (MB)", span(record.memory_limit_mb for record in records)),
        ("Threads", span(record.threads for record in records)),
        ("Gap target", span(record.gap_target for record in records)),
        ("Seeds", span(sorted(record.seed for record in records))),
        *(
            (f"Version of {name}" if name != "commit" else "Commit", listed(found))
            for name, found in conditions.versions(runs).items()
        ),
    ]
    columns = [Column("What"), Column("Value", prose=True)]
    return Table("machine", "Machine, limits and versions", columns, facts if runs else [])
