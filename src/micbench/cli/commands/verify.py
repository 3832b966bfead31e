"""`micbench verify`."""

import os
import shlex
import subprocess
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from micbench.cli import terminal
from micbench.errors import InputError
from micbench.run.record import NO_SOLVER
from micbench.run.settings import check_setting

if TYPE_CHECKING:
    from micbench.run.plugins import FormulationFacts
    from micbench.verify.trials import Failure, Verification

MEMORY_LIMIT_MB = 4000.0
DEFAULT_BOOKS = 90


def command(
    formulation: Annotated[
        str, typer.Argument(help="A formulation's name, a .py file or a program's .toml file.")
    ],
    solver: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A solver. Repeatable. Default: highs and scip."),
    ] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="An option of the formulation. Repeatable.")
    ] = None,
    books: Annotated[
        int, typer.Option(min=0, metavar="COUNT", help="How many random books, besides the cases.")
    ] = DEFAULT_BOOKS,
    seed: Annotated[int, typer.Option(help="The seed of the first random book.")] = 0,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="The limit of each run.")] = 10.0,
    out: Annotated[Path, typer.Option(help="The folder for the book on which it fails.")] = Path(),
) -> None:
    """Test a formulation against enumeration, and save the smallest book on which it fails."""
    from micbench.run.formulation import is_program
    from micbench.run.plugins import inspect_formulation
    from micbench.run.single import check_solver_name
    from micbench.run.spec import RunSpec
    from micbench.verify.trials import trial_books, verify

    check_setting("seed", seed, place="--seed")
    check_setting("time_limit", time_limit, place="--time-limit")
    for name in solver or ():
        check_solver_name(name)
    options = terminal.parse_options(option)
    facts = inspect_formulation(formulation, [options], time_limit, MEMORY_LIMIT_MB)
    if facts.fault:
        terminal.print_log(facts.output)
        typer.echo(terminal.printable(f"Failed: {facts.name}: {facts.fault}"))
        raise typer.Exit(1)
    solvers = [facts.own_solver] if facts.own_solver else list(dict.fromkeys(solver or ["highs", "scip"]))
    if solver and solver != solvers and facts.own_solver:
        typer.echo(f"note: {facts.name} takes no solver from the run, so --solver has no effect", err=True)
    if facts.needs_solver and NO_SOLVER in solvers:
        raise InputError(f"{facts.name} needs a solver", place="--solver")
    request = RunSpec(
        instance="",
        formulation=formulation,
        formulation_options=options,
        solver="",
        time_limit=time_limit,
        memory_limit_mb=MEMORY_LIMIT_MB,
    )
    trials = trial_books(books, seed)
    with terminal.progress_bar(facts.name, len(trials)) as advance:
        result = verify(request, facts, solvers, trials, advance)
    if result.failure:
        _print_failure(facts, result.failure, out, option or [])
    else:
        _print_summary(facts.name, result, solvers, is_program(formulation))
    if not result.passed:
        raise typer.Exit(1)


def _print_summary(name: str, result: "Verification", solvers: list[str], program: bool) -> None:
    from micbench.verify.trials import FINDINGS

    rows = [[solver, *(str(result.runs[solver, finding]) for finding in FINDINGS)] for solver in solvers]
    typer.echo("Runs:" if program else "Runs, with and without presolve:")
    header = ["solver", "proved optimal", "valid, no proof", "unsupported", "unavailable", "at a limit"]
    terminal.print_table(header, rows, "<>>>>>")
    for solver, reason in result.reasons.items():
        typer.echo(terminal.printable(f"First run not judged on {solver}: {reason}"))
    counts = f"{result.checked_books} of {result.books} books checked, {result.unsupported_books} unsupported"
    verdict = f"Passed: {name}" if result.passed else f"Failed: {name} finished no run"
    typer.echo("\n" + terminal.printable(f"{verdict}: {counts}."))


def _print_failure(facts: "FormulationFacts", failure: "Failure", folder: Path, options: list[str]) -> None:
    from micbench.formats.native.book import write_json_book

    name, spec, book = facts.name, failure.spec, failure.book
    terminal.print_log(failure.log)
    how = "" if spec.solver == NO_SOLVER else f" on {spec.solver}"
    how += "" if spec.presolve else " without presolve"
    typer.echo(terminal.printable(f"Failed: {name}{how}, first on {failure.found_on}."))
    typer.echo(terminal.printable(f"On the smallest book that shows it: {failure.fault.words}"))
    names = (f"{name}-fails{f'-{number}' * (number > 1)}.json" for number in count(1))
    path = next(folder / each for each in names if not (folder / each).exists())
    write_json_book(replace(book, name=path.stem, description=f"{name}{how}: {failure.fault.words}"), path)
    typer.echo(
        f"Saved {path} (hourly orders: {len(book.orders)}, blocks: {len(book.blocks)}, "
        f"complex orders: {len(book.complex)}). To see it again:"
    )
    words = ["micbench", "solve", str(path), "--formulation", spec.formulation]
    words += ["--solver", spec.solver] * facts.needs_solver + ["--no-presolve"] * (not spec.presolve)
    words += [word for pair in options for word in ("--option", pair)]
    typer.echo("  " + (subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)))
