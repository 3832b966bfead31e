"""`micbench archive`."""

from pathlib import Path
from typing import Annotated

import typer

from micbench.cli.terminal import print_sentences, printable


def command(
    results: Annotated[Path, typer.Argument(help="A results folder.")],
    file: Annotated[Path, typer.Argument(help="The .zip file to write.")],
) -> None:
    """Pack a study's records with its methods and your own books, so that someone else can repeat it."""
    from micbench.analysis.runs import Results
    from micbench.display.words import counted
    from micbench.report.limits import licences
    from micbench.study.archive import write_archive

    records = write_archive(results, file)
    typer.echo(printable(f"Wrote {file}, with {counted(len(records), 'record')}."))
    typer.echo("Unpacked anywhere, `micbench run study.toml` repeats the study.")
    print_sentences(list(licences(Results(records), "archive")))
