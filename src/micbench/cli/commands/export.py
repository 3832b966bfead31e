"""`micbench export`."""

import glob
from pathlib import Path
from typing import Annotated

import typer

from micbench.cli import terminal
from micbench.errors import InputError


def command(
    book: Annotated[
        str, typer.Argument(help="A library name, a book file or a folder; or a pattern with *.")
    ],
    out: Annotated[
        Path,
        typer.Argument(help="The .mps or .lp file to write, which may end in .gz; or a folder for a set."),
    ],
    formulation: Annotated[
        str, typer.Option(help="A name or a .py file. It must build one model.")
    ] = "primal-dual",
    option: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="An option of the formulation. Repeatable.")
    ] = None,
    presolve: Annotated[
        bool, typer.Option(metavar="", help="First take out the orders whose fate is certain.")
    ] = True,
    portable: Annotated[
        bool,
        typer.Option(
            "--portable",
            metavar="",
            help="Minimise the negated welfare, for CBC and GLPK too. A set always does.",
        ),
    ] = False,
) -> None:
    """Write a formulation's model for another solver. Its optimum is the welfare in EUR, unless portable."""
    from micbench.export.model import export_model, model_suffix
    from micbench.export.sets import SOLUTIONS_FILE, export_set
    from micbench.formats.io.text import note
    from micbench.instances.library import load_book

    options = terminal.parse_options(option)
    is_pattern = glob.has_magic(book) and not Path(book).exists()
    if not model_suffix(out) and (is_pattern or out.is_dir() or not out.suffix):
        for path in export_set(book, formulation, out, presolve=presolve, options=options):
            typer.echo(terminal.printable(f"Wrote {path}"))
        typer.echo(f"Each minimises the negated welfare. The best known values are in {out / SOLUTIONS_FILE}")
        return
    if is_pattern:
        raise InputError("a pattern is exported into a folder, with one file for each book", out)
    export_model(load_book(book), formulation, out, presolve=presolve, options=options, portable=portable)
    typer.echo(terminal.printable(f"Wrote {out}") + ". It minimises the negated welfare." * portable)
    if not portable:
        note(out, "it maximises, which CBC may overlook, and GLPK cannot read it: for those, add --portable")
