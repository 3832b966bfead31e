"""What several commands print or parse in the same way."""

import sys
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import typer

from micbench.errors import InputError


def printable(text: str) -> str:
    """A user's text on one line, without anything that a terminal would obey or cannot show."""
    line = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return line.encode(encoding, "backslashreplace").decode(encoding)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], align: str) -> None:
    """`align` has a < or a > for each column. Nothing is cut, so the output can be searched."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    texts = [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(line, align, widths, strict=True))
        for line in lines
    ]
    typer.secho(texts[0].rstrip(), bold=True)
    typer.echo("\n".join(text.rstrip() for text in texts[1:]))


def print_sentences(sentences: Sequence[str]) -> None:
    for sentence in sentences:
        typer.echo(f"- {printable(sentence)}")


def number(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{round(value, digits) + 0.0:,.{digits}f}"


def relative(gap: float | None) -> str:
    return "-" if gap is None else "0" if gap < 1e-12 else f"{gap:.1e}"


def gap_in_euros(welfare: float | None, bound: float | None) -> float | None:
    return None if welfare is None or bound is None else max(bound - welfare, 0.0)


def flag(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def parse_options(pairs: Sequence[str] | None) -> dict[str, Any]:
    """NAME=VALUE, with the value as a study file would have it. Text needs no quotes."""
    options = {}
    for pair in pairs or ():
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not equals or not name:
            raise InputError(f"write NAME=VALUE, not {pair!r}", place="--option")
        try:
            options[name] = tomllib.loads(f"value = {text.lower() if text in ('True', 'False') else text}")[
                "value"
            ]
        except tomllib.TOMLDecodeError:
            options[name] = text
    return options


def print_log(log: bytes) -> None:
    """What a run printed goes to standard error, so that standard output holds only the answer."""
    if log.strip():
        typer.echo(log.decode(errors="replace").rstrip(), err=True)


@contextmanager
def progress_bar(label: str, total: int, done: int = 0) -> Iterator[Callable[[], None]]:
    """Gives the function that counts one more. The bar shows on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    console = Console(stderr=True)
    with Progress(
        *columns, TimeElapsedColumn(), console=console, transient=True, refresh_per_second=2
    ) as bar:
        task = bar.add_task(printable(label), total=total, completed=done)
        yield lambda: bar.advance(task)
