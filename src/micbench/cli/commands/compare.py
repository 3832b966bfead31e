"""`micbench compare`."""

from pathlib import Path
from typing import Annotated

import typer

from micbench.errors import InputError


def command(
    old: Annotated[Path, typer.Argument(metavar="OLD_DIR", help="The results before a change.")],
    new: Annotated[Path, typer.Argument(metavar="NEW_DIR", help="The results after it.")],
    tolerance: Annotated[
        float,
        typer.Option(
            metavar="PERCENT",
            help="The change in time over all books to ignore. On one book, 2.5 times this.",
        ),
    ] = 20,
) -> None:
    """Show what got faster, slower or wrong beyond the noise. Exits with 1 on a regression."""
    from micbench.analysis.regression import compare
    from micbench.display.words import counted, one_line, shortened
    from micbench.study.store import read_records

    if not tolerance >= 0:
        raise InputError(f"must be 0 or more, not {tolerance:g}", place="--tolerance")
    sides = [read_records(old), read_records(new)]
    for folder, records in zip((old, new), sides, strict=True):
        if not records:
            raise InputError("nothing to compare: it has no records", folder)
    result = compare(sides[0], sides[1], tolerance / 100)
    for change in result.changes:
        print(
            one_line(
                f"{change.kind:<11} {change.contestant} on {change.where}: {shortened(change.detail, 300)}"
            )
        )
    for note in result.notes:
        print(one_line(f"{'note':<11} {note}"))
    verdict = counted(len(result.regressions), "regression") if result.regressions else "No regression"
    print(f"{verdict} in {counted(result.compared, 'pair')} of a contestant and a book.")
    if result.regressions:
        raise typer.Exit(1)
