"""`micbench explain`."""

import json
import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from micbench.cli import terminal
from micbench.errors import InputError
from micbench.run.settings import check_setting


def command(
    book: Annotated[str, typer.Argument(help="A library name, a book file or a folder.")],
    order: Annotated[str, typer.Argument(metavar="ID", help="A block or a complex order.")],
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="For all the searches together.")
    ] = 60.0,
    france_prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="ENTSO-E's export of French prices, for an OMIE day.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", metavar="", help="Print the figures as JSON.")] = False,
) -> None:
    """Say why an order was accepted or rejected, and what would change that."""
    from micbench.cli.day_search import ready_search
    from micbench.day.explanation import explanation
    from micbench.day.what_if import WhatIf
    from micbench.formats.books import ReadOptions
    from micbench.instances.library import load_with
    from micbench.market.restriction import known_ids

    check_setting("time_limit", time_limit, place="--time-limit")
    loaded = load_with(book, ReadOptions(france_prices=france_prices))
    known_ids(loaded, [order], "ID")
    case = WhatIf(loaded, order, ready_search(), time_limit)
    if case.today.clearing is None:
        raise InputError("no clearing was found in this time: allow more", place="--time-limit")
    threshold = None if case.is_accepted else case.threshold()
    paragraphs = explanation(case, threshold)
    if not as_json:
        typer.echo(
            "\n\n".join(
                textwrap.fill(terminal.printable(text), 100, break_on_hyphens=False) for text in paragraphs
            )
        )
        return
    runs = (case.today, case.otherwise) if case.is_accepted else (case.otherwise, case.today)
    answer = {
        "id": order,
        "accepted": case.is_accepted,
        "reason": " ".join(paragraphs),
        "welfare_if_accepted": runs[0].welfare,
        "welfare_if_rejected": runs[1].welfare,
        "proved": all(run.is_proved for run in runs),
        "threshold": threshold and asdict(threshold) | {"is_monotone": case.is_monotone},
    }
    typer.echo(json.dumps(answer, indent=2))
