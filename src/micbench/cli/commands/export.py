"""`micbench export`."""

from pathlib import Path
from typing import Annotated

import typer

from micbench.cli import terminal


def command(
    book: Annotated[str, typer.Argument(help="A library name, a book file or a folder.")],
    out: Annotated[Path, typer.Argument(help="The .mps or .lp file to write.")],
    formulation: Annotated[str, typer.Option(help="A name or a .py file. It must build one model.")],
    option: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="An option of the formulation. Repeatable.")
    ] = None,
    presolve: Annotated[
        bool, typer.Option(metavar="", help="First take out the orders whose fate is certain.")
    ] = True,
) -> None:
    """Write a formulation's model for another solver. Its optimum is the welfare in EUR."""
    from micbench.export.model import export_model
    from micbench.instances.library import load_book

    export_model(load_book(book), formulation, out, presolve=presolve, options=terminal.parse_options(option))
    typer.echo(f"Wrote {out}")
