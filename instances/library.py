"""Books by name: those that ship with micbench, are generated or are fetched, and the user's files."""

import glob
import json
import os
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from micbench.errors import InputError, suggestion
from micbench.formats.books import ReadOptions, is_book_path, read_book, source_exists
from micbench.market.book import Floats, OrderBook
from micbench.market.validation import validate

from .catalogue import catalogue, data_folder, is_fetched, real_books
from .europe_like import ON_DEMAND, Knobs, europe_like
from .frozen import frozen_sets, matching

_HERE = Path(__file__).parent


class NotFetchedError(InputError):
    """A real book was named before it was downloaded."""


def instance_names() -> list[str]:
    """Every library name, fetched or not."""
    return sorted([*_shipped(), *on_demand(), *real_books()], key=_natural_order)


def load_book(name_or_path: str | os.PathLike[str]) -> OrderBook:
    """A library name, or else a file or folder in any format. `./name` is always a path."""
    return load_with(name_or_path, ReadOptions())


def load_with(name_or_path: str | os.PathLike[str], options: ReadOptions) -> OrderBook:
    name = os.fspath(name_or_path)
    if isinstance(name_or_path, str):
        if name in real_books():
            return _load_real(name, options)
        if name in on_demand():
            return validate(europe_like(on_demand()[name], name.replace("/", "-")))
        if name in (shipped := _shipped()):
            return read_book(shipped[name], options)
    path = Path(os.path.expanduser(name))
    if not name or not source_exists(path):
        raise _not_found(name)
    return read_book(path, options)


def resolve(pattern: str, base: Path) -> list[str]:
    """The library names that match, or else the paths that do, taken from `base`."""
    if names := matching(pattern, instance_names()):
        require_fetched(names, pattern)
        return names
    pattern = os.path.expanduser(pattern)
    if pattern and source_exists(base / pattern):
        paths = [base / pattern]
    else:
        paths = [base / found for found in glob.glob(pattern, root_dir=base, recursive=True)]
        paths = [path for path in paths if is_book_path(path)]
    if not paths:
        raise _not_found(pattern)
    taken = set(instance_names())
    found = sorted(map(str, paths), key=_natural_order)
    return [os.path.join(os.curdir, path) if path in taken else path for path in found]


def best_known_welfare(name: str) -> float | None:
    """The highest welfare in EUR of any settled selection known for a library book."""
    return _figures("best-known.json").get(name)


def best_known_bound(name: str) -> float | None:
    """The lowest proven bound in EUR of a library book that is open, as no method has proved its optimum."""
    return _figures("open-bounds.json").get(name)


def on_demand() -> dict[str, Knobs]:
    """The books that are too large to ship, and are generated from their seeds whenever they are read."""
    return {f"europe-like/{name}": knobs for name, knobs in ON_DEMAND.items()}


def published_prices(name: str, book: OrderBook) -> Floats | None:
    """The exchange's own prices for a library book, by zone and period."""
    entry = catalogue().get(name, {})
    source = entry.get("published", catalogue().get(entry.get("files_of"), {}).get("published"))
    if not isinstance(source, str):
        return None if source is None else np.array([source], dtype=np.float64)
    from micbench.formats.published import read_published_prices

    return read_published_prices(data_folder() / source, book)


def require_fetched(names: list[str], asked: str) -> None:
    if any(name in real_books() and not is_fetched(name) for name in names):
        argument = f'"{asked}"' if glob.has_magic(asked) else asked
        cause = (
            f"not fetched yet: run `micbench fetch {argument}`, "
            f"or set MICBENCH_DATA to a folder that has it (now {data_folder()})"
        )
        raise NotFetchedError(cause, asked)


def _load_real(name: str, options: ReadOptions) -> OrderBook:
    require_fetched([name], name)
    paths = [data_folder() / file.path for file in real_books()[name]]
    folder, (family, _, member) = paths[0].parent, name.partition("/")
    if family == "coupled":
        from .coupled import coupled_book

        if options != ReadOptions():
            raise InputError("--orders, --day and --france-prices do not apply to a coupled book", name)
        return validate(coupled_book(name))
    if family in ("gme", "ceyhan"):
        return read_book(folder / member if family == "gme" else paths[0], options)
    if export := catalogue().get(name, {}).get("export_to_france"):
        from micbench.formats.omie.day import read_omie

        book = read_omie(folder, options.day, options.france_prices, np.array(export, dtype=np.float64))
        return replace(book, name=f"{book.name}-coupled")
    if name.startswith("madani-scalable/"):
        options = replace(options, orders=options.orders or "scalable")
    # The one file that a book keeps outside its folder is the year's French prices.
    france_prices = options.france_prices or next((path for path in paths if path.parent != folder), None)
    return read_book(folder, replace(options, france_prices=france_prices))


def _shipped() -> dict[str, Path]:
    paths = [*_HERE.glob("*/*.json"), *_HERE.glob("*/*.json.gz")]
    return {
        f"{path.parent.name}/{path.name.removesuffix('.gz').removesuffix('.json')}": path for path in paths
    }


@cache
def _figures(file: str) -> dict[str, float]:
    return {name: float(euros) for name, euros in json.loads((_HERE / file).read_bytes()).items()}


def _natural_order(name: str) -> list[list[str | int]]:
    """daminst-2 comes before daminst-10."""
    return [
        [int(piece) if index % 2 else piece for index, piece in enumerate(re.split(r"(\d+)", part))]
        for part in name.split("/")
    ]


def _not_found(name: str) -> InputError:
    if name in frozen_sets():
        return InputError("this is a set of books, which a study can run: name one book here", name)
    hint = suggestion(name, [*instance_names(), *frozen_sets()])
    if "did you mean" not in hint:
        hint = "; `micbench list instances` shows the library"
    return InputError(f"no such file, folder or library book{hint}", name or "''")
