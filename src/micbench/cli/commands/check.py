"""`micbench check`."""

import json
import math
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from micbench.errors import InputError
from micbench.formats.native.clearing import read_clearing
from micbench.instances.library import load_book
from micbench.market.referee import Tolerances, Verdict, referee

SHOWN_PER_RULE = 10


def command(
    book: Annotated[str, typer.Argument(help="A library name, a book file or a folder.")],
    clearing: Annotated[Path, typer.Argument(help="A clearing as JSON, or the output of solve --json.")],
    show_all: Annotated[
        bool,
        typer.Option("--all", metavar="", help=f"List every violation, not {SHOWN_PER_RULE} of each rule."),
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", metavar="", help="Print the verdict as JSON.")] = False,
    price_tolerance: Annotated[float, typer.Option(help="EUR/MWh.")] = Tolerances.price,
    volume_tolerance: Annotated[float, typer.Option(help="MW.")] = Tolerances.volume,
    ratio_tolerance: Annotated[float, typer.Option(help="Of an order's quantity.")] = Tolerances.ratio,
    money_tolerance: Annotated[float, typer.Option(help="EUR per order.")] = Tolerances.money,
) -> None:
    """Check a clearing against every market rule. Exits with 1 if one is broken."""
    allowed = {"price": price_tolerance, "volume": volume_tolerance}
    allowed |= {"ratio": ratio_tolerance, "money": money_tolerance}
    for name, value in allowed.items():
        if not 0 <= value < math.inf:
            raise InputError(f"must be finite and not negative, not {value}", place=f"--{name}-tolerance")
    loaded = load_book(book)
    verdict = referee(loaded, read_clearing(loaded, clearing), Tolerances(**allowed))
    typer.echo(_as_json(verdict) if as_json else _in_words(verdict, show_all))
    if not verdict.valid:
        raise typer.Exit(1)


def _as_json(verdict: Verdict) -> str:
    def finite(value: float) -> float | None:
        return value if math.isfinite(value) else None

    violations = [asdict(violation) | {"size": finite(violation.size)} for violation in verdict.violations]
    return json.dumps({"valid": verdict.valid, "welfare": finite(verdict.welfare), "violations": violations})


def _in_words(verdict: Verdict, show_all: bool) -> str:
    if verdict.valid:
        return f"Valid: the clearing keeps every rule. Welfare {round(verdict.welfare, 2) + 0.0:,.2f} EUR."
    count = len(verdict.violations)
    lines = [f"Invalid: {count:,} violation{'s' if count > 1 else ''}."]
    seen: Counter[str] = Counter()
    for violation in verdict.violations:
        seen[violation.rule] += 1
        if show_all or seen[violation.rule] <= SHOWN_PER_RULE:
            lines.append(str(violation))
    for rule, total in seen.items():
        if not show_all and total > SHOWN_PER_RULE:
            lines.append(f"{rule}: {total - SHOWN_PER_RULE:,} more, which --all lists")
    return "\n".join(lines)
