"""One book's model as a file."""

import re
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from micbench.errors import InputError
from micbench.formats.io.files import write_atomically
from micbench.market.book import OrderBook
from micbench.market.model import Market
from micbench.market.presolve import presolve as presolved
from micbench.modelling.translation import Translation
from micbench.run.formulation import load_formulation
from micbench.solvers import scip
from micbench.solvers.errors import UnsupportedError

SUFFIXES = (".mps", ".lp")


def export_model(
    book: OrderBook,
    formulation: str,
    path: Path,
    *,
    presolve: bool = True,
    options: Mapping[str, Any] | None = None,
) -> None:
    """Implications and SOS constraints are written with binaries and big-M rows, which every solver reads."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"a model's name must end in {' or '.join(SUFFIXES)}", path)
    loaded = load_formulation(formulation)
    loaded.check_options(options or {})
    if not loaded.builds_one_model:
        raise InputError(
            f"{loaded.name} has no single model to export: it searches, and has no function `build`"
        )
    if reason := loaded.why_unsupported(book):
        raise InputError(reason, book.name)
    market = presolved(Market.from_book(book)) if presolve else Market.from_book(book)
    try:
        translation = Translation(loaded.function(market, **(options or {})))
        program = translation.program.with_big_ms().with_binaries_for_sets()
    except UnsupportedError as error:
        raise InputError(str(error), book.name) from None
    except Exception as error:
        raise InputError(f"building the model raised {error!r}", formulation) from error
    names = [_column_name(column, variable) for column, variable in enumerate(translation.variables)]
    names += [f"x{column}" for column in range(len(names), len(program.cost))]
    # SCIP picks the format by a lower-case ending, and does not notice a full disk.
    with TemporaryDirectory() as folder:
        scratch = Path(folder, "model" + path.suffix.lower())
        scip.write(program, names, scratch)
        content = scratch.read_bytes()
    if not content.rstrip().upper().endswith((b"END", b"ENDATA")):
        raise InputError("the model could not be written whole: is the temporary folder's disk full?", path)
    write_atomically(path, content)


def _column_name(column: int, variable: Any) -> str:
    """Such as x3_accepted_plant. The number keeps apart ids that differ only in what a file cannot hold."""
    return f"x{column}_" + re.sub(r"[^A-Za-z0-9]+", "_", variable.name).strip("_")[:60]
