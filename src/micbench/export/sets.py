"""A set of books as MIPLIB has its instances: a folder of .mps.gz files, and their best known values."""

import re
from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from micbench.errors import InputError
from micbench.export.model import NoModelError, export_model
from micbench.formats.io.files import write_atomically
from micbench.formats.io.text import note, read_text
from micbench.instances.library import (
    best_known_bound,
    best_known_welfare,
    instance_names,
    load_book,
    resolve,
)

SOLUTIONS_FILE = "best-known.solu"


def export_set(
    pattern: str, formulation: str, folder: Path, *, presolve: bool, options: Mapping[str, Any]
) -> Iterator[Path]:
    """Yields each file once it is written. A book that has no portable model is left out, with a note."""
    if folder.exists() and not folder.is_dir():
        raise InputError("cannot hold a set of models: it is not a folder", folder)
    solutions, sources = folder / SOLUTIONS_FILE, _by_name(resolve(pattern, Path()))
    lines = read_text(solutions).splitlines() if solutions.exists() else []
    has_written = False
    for name, source in sources.items():
        path = folder / f"{name}.mps.gz"
        try:
            export_model(
                load_book(source), formulation, path, presolve=presolve, options=options, portable=True
            )
        except NoModelError as error:
            note(source, f"left out: {error.cause}")
            continue
        lines = [line for line in lines if line.split()[1:2] != [name]] + _known_values(name, source)
        write_atomically(solutions, "".join(f"{line}\n" for line in lines))
        has_written = True
        yield path
    if not has_written:
        raise InputError("none of these books has a portable model", pattern)


def _by_name(sources: list[str]) -> dict[str, str]:
    """Each book under a name that suits a file on any system, and a line of a .solu file."""
    library, named = set(instance_names()), dict[str, str]()
    for source in sources:
        stem = source if source in library else Path(source.removesuffix(".gz")).stem
        plain = re.sub(r"[^a-z0-9_]+", "-", stem.lower()).strip("-") or "book"
        names = (plain + f"-{number}" * (number > 1) for number in count(1))
        named[next(name for name in names if name not in named)] = source
    return named


def _known_values(name: str, source: str) -> list[str]:
    welfare, bound = best_known_welfare(source), best_known_bound(source)
    if welfare is None:
        return [f"=unkn= {name}"]
    if bound is None:
        return [f"=opt= {name} {0.0 - welfare}"]
    return [f"=best= {name} {0.0 - welfare}", f"=bestdual= {name} {0.0 - bound}"]
