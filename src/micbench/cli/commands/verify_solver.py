"""`micbench verify-solver`."""

from typing import Annotated

import typer

from micbench.cli.terminal import printable
from micbench.errors import InputError

SECONDS_A_CHECK = 120.0


def command(
    solver: Annotated[str, typer.Argument(help="One of `micbench list solvers`, pyomo:NAME or FILE.py.")],
) -> None:
    """Run the checks that every solver adapter must pass. Exits with 1 if one fails."""
    from micbench.process.supervise import CallError, call
    from micbench.run.plugins import installed_version
    from micbench.run.preload import setup_for
    from micbench.run.record import HEURISTIC
    from micbench.solvers.registry import check_name
    from micbench.verify.adapters import CHECKS

    check_name(solver)
    if installed_version(solver) is None:
        raise InputError("it is not installed, or its adapter cannot be imported", place=solver)
    failures = 0
    for name, check in CHECKS.items():
        try:
            call(setup_for(HEURISTIC, solver), check, solver, seconds=SECONDS_A_CHECK)
            typer.echo(f"passed  {name}")
        except CallError as error:
            failures += 1
            typer.echo(printable(f"FAILED  {name}: {error}"))
    typer.echo(printable(f"{solver} passed {len(CHECKS) - failures} of {len(CHECKS)} checks."))
    if failures:
        raise typer.Exit(1)
