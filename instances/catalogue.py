"""The real books: which files each needs, where they are published, and where they are kept."""

import os
import tomllib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

HOST = "https://raw.githubusercontent.com/"
DOMAINS = "rte-domains"
"""The one entry of the catalogue that is no book."""


class Download(NamedTuple):
    path: str
    """Under the data folder."""
    address: str
    """Under the host."""
    sha256: str


def data_folder() -> Path:
    if named := os.environ.get("MICBENCH_DATA"):
        return Path(named).expanduser()
    from platformdirs import user_cache_path

    return user_cache_path("micbench")


@cache
def catalogue() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("catalogue.toml").read_text(encoding="utf-8"))


@cache
def real_books() -> dict[str, tuple[Download, ...]]:
    """The files of each real book, by library name."""
    books = {name: files_of(name) for name in catalogue() if name != DOMAINS}
    scalable = {
        name.replace("madani/", "madani-scalable/"): files
        for name, files in books.items()
        if name.startswith("madani/")
    }
    return books | scalable


def files_of(name: str) -> tuple[Download, ...]:
    entry = catalogue()[name]
    if "parts" in entry:
        return tuple(file for part in (DOMAINS, *entry["parts"]) for file in files_of(part))
    source = catalogue()[entry.get("files_of", name)]
    return tuple(Download(path, source["base"] + at, sha256) for path, at, sha256 in source["files"])


def is_fetched(name: str) -> bool:
    folder = data_folder()
    return all((folder / file.path).is_file() for file in real_books()[name])
