"""`micbench list`."""

import json
from enum import StrEnum
from typing import Annotated, Any

import typer

from micbench.cli.terminal import print_table
from micbench.errors import InputError


class Topic(StrEnum):
    instances = "instances"
    formulations = "formulations"
    solvers = "solvers"
    studies = "studies"


def command(
    what: Annotated[Topic, typer.Argument(help="What to list.")],
    as_json: Annotated[bool, typer.Option("--json", metavar="", help="Print a JSON list.")] = False,
) -> None:
    """List the library's books, the formulations, the solvers or the built-in studies."""
    if what is Topic.instances:
        from micbench.cli.list_instances import show_instances

        show_instances(as_json)
        return
    rows = {Topic.formulations: _formulations, Topic.solvers: _solvers, Topic.studies: _studies}[what]()
    if as_json:
        typer.echo(json.dumps(rows, indent=2))
    elif rows:
        header = [key.replace("_", " ") for key in rows[0]]
        print_table(header, [[_cell(value) for value in row.values()] for row in rows], "<" * len(header))


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else str(value)


def _formulations() -> list[dict[str, Any]]:
    from micbench.run.formulation import formulation_names
    from micbench.run.plugins import FormulationFacts, inspect_formulation

    rows = []
    for name in formulation_names():
        try:
            facts = inspect_formulation(name, time_limit=10)
        except InputError as error:
            facts = FormulationFacts(name=name, fault=str(error))
        needs_solver = None if facts.fault else facts.needs_solver
        rows.append({"name": name, "needs_solver": needs_solver, "summary": facts.fault or facts.summary})
    return rows


def _solvers() -> list[dict[str, Any]]:
    from micbench.run.plugins import installed_version
    from micbench.solvers.registry import solver_names

    versions = {name: installed_version(name) for name in solver_names()}
    return [{"name": name, "installed": bool(found), "version": found} for name, found in versions.items()]


def _studies() -> list[dict[str, Any]]:
    from micbench.study.study_file import built_in_studies, read_study

    return [{"name": name, "description": read_study(name).description} for name in built_in_studies()]
