"""One book's model as a file."""

import gzip
import re
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from micbench.errors import InputError
from micbench.export.portable import portable_text
from micbench.formats.io.files import write_atomically
from micbench.market.book import OrderBook
from micbench.market.model import Market
from micbench.market.presolve import presolve as presolved
from micbench.market.units import Units
from micbench.modelling.translation import Translation
from micbench.run.formulation import load_formulation
from micbench.solvers import scip
from micbench.solvers.errors import UnsupportedError
from micbench.solvers.program import Program

SUFFIXES = (".mps", ".lp")


class NoModelError(InputError):
    """The formulation or the format cannot express this book, though they may express others."""


def model_suffix(path: Path) -> str | None:
    return next(
        (suffix for suffix in SUFFIXES if path.name.lower().removesuffix(".gz").endswith(suffix)), None
    )


def export_model(
    book: OrderBook,
    formulation: str,
    path: Path,
    *,
    presolve: bool = True,
    options: Mapping[str, Any] | None = None,
    portable: bool = False,
) -> None:
    """Implications and SOS constraints are written with binaries and big-M rows, which every solver reads."""
    if not (suffix := model_suffix(path)):
        raise InputError(f"a model's name must end in {' or '.join(SUFFIXES)}", path)
    try:
        program, names = _named_program(book, formulation, presolve, options or {})
        content = (
            portable_text(program, names, suffix).encode()
            if portable
            else _by_scip(program, names, suffix, path)
        )
    except UnsupportedError as error:
        raise NoModelError(str(error), book.name) from None
    write_atomically(path, gzip.compress(content, 6, mtime=0) if path.suffix.lower() == ".gz" else content)


def _named_program(
    book: OrderBook, formulation: str, presolve: bool, options: Mapping[str, Any]
) -> tuple[Program, list[str]]:
    loaded = load_formulation(formulation)
    loaded.check_options(options)
    if not loaded.builds_one_model:
        raise InputError(
            f"{loaded.name} has no single model to export: it searches, and has no function `build`"
        )
    if reason := loaded.why_unsupported(book):
        raise UnsupportedError(reason)
    market = Market.from_book(book, Units())  # the file's objective is the welfare in the book's currency
    market = presolved(market) if presolve else market
    try:
        translation = Translation(loaded.function(market, **options))
        program = translation.program.with_big_ms().with_binaries_for_sets()
    except UnsupportedError:
        raise
    except Exception as error:
        raise InputError(f"building the model raised {error!r}", formulation) from error
    names = [_column_name(column, variable) for column, variable in enumerate(translation.variables)]
    names += [f"x{column}" for column in range(len(names), len(program.cost))]
    return program, names


def _by_scip(program: Program, names: list[str], suffix: str, path: Path) -> bytes:
    # SCIP picks the format by a lower-case ending, and does not notice a full disk.
    with TemporaryDirectory() as folder:
        scratch = Path(folder, "model" + suffix)
        scip.write(program, names, scratch)
        content = scratch.read_bytes()
    if not content.rstrip().upper().endswith((b"END", b"ENDATA")):
        raise InputError("the model could not be written whole: is the temporary folder's disk full?", path)
    return content


def _column_name(column: int, variable: Any) -> str:
    """Such as x3_accepted_plant. The number keeps apart ids that differ only in what a file cannot hold."""
    return f"x{column}_" + re.sub(r"[^A-Za-z0-9]+", "_", variable.name).strip("_")[:60]
