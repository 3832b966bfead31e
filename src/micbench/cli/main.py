"""The `micbench` command."""

import io
import sys
from importlib import import_module
from typing import Annotated

import typer

from micbench.errors import InputError

# Each module has a function `command`. Only the one that is called is imported, for a quick start.
COMMANDS = {
    "solve": "solve",
    "check": "check",
    "run": "run",
    "report": "report",
    "compare": "compare",
    "list": "listing",
    "fetch": "fetch",
    "convert": "convert",
    "generate": "generate",
    "export": "export",
    "verify": "verify",
    "verify-solver": "verify_solver",
}


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"micbench {version('micbench')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, metavar="", help="Show the version."
        ),
    ] = False,
) -> None:
    """Clear day-ahead auctions with minimum income conditions, and compare the ways to do it."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a book's ids may have letters that the terminal lacks
            stream.reconfigure(errors="backslashreplace")
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    called = [name for name in sys.argv[1:2] if name in COMMANDS]
    for name in called or COMMANDS:
        app.command(name)(import_module(f"micbench.cli.commands.{COMMANDS[name]}").command)
    try:
        app(prog_name="micbench")
    except InputError as error:
        print(f"micbench: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"micbench: {InputError(error.strerror or str(error), error.filename)}", file=sys.stderr)
        sys.exit(2)
