"""`micbench fetch`."""

from typing import Annotated

import typer

from micbench.instances.catalogue import HOST, data_folder
from micbench.instances.fetch import download, downloads_for, is_intact


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NAME",
            help="Books, families such as omie, sets such as benchmark-v1, or patterns. Default: all.",
        ),
    ] = None,
    mirror: Annotated[
        str,
        typer.Option(
            metavar="URL", envvar="MICBENCH_MIRROR", help="A server with the same paths as this one."
        ),
    ] = HOST,
) -> None:
    """Download the real books into MICBENCH_DATA, or else into your cache folder."""
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn

    folder, files = data_folder(), downloads_for(names or [])
    if not files:
        print("Nothing to fetch: these books ship with micbench.")
        return
    missing = [file for file in files if not is_intact(file, folder)]
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), DownloadColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("")

        def show(done: int, total: int) -> None:
            progress.update(task, completed=done, total=max(done, total))

        for number, file in enumerate(missing, 1):
            label = f"[{number}/{len(missing)}] {file.path}"
            if (folder / file.path).exists():
                label += " (replaces a copy with a wrong checksum)"
            progress.reset(task, description=label)
            download(file, folder, mirror, show)
            console.print(label, markup=False, highlight=False, soft_wrap=True)
    print(f"Fetched {len(missing)} files, and {len(files) - len(missing)} were already in {folder}")
