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
    "explain": "explain",
    "check": "check",
    "run": "run",
    "report": "report",
    "compare": "compare",
    "archive": "archive",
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


def _with_optional_file(arguments: list[str]) -> list[str]:
    """Typer has no option whose value may be left out, as that of `solve --published` may."""
    if arguments[:1] != ["solve"] or "--published" not in arguments:
        return arguments
    at = arguments.index("--published")
    following = arguments[at + 1 : at + 3]
    comes_before_the_book = at == 1 and all(word.startswith("-") for word in following[1:])
    has_file = bool(following) and not following[0].startswith("-") and not comes_before_the_book
    return arguments if has_file else [*arguments[:at], "--published=", *arguments[at + 1 :]]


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
        app(_with_optional_file(sys.argv[1:]), prog_name="micbench")
    except InputError as error:
        print(f"micbench: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"micbench: {InputError(error.strerror or str(error), error.filename)}", file=sys.stderr)
        sys.exit(2)
