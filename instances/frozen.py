"""Sets of library books that never change, so that a paper can cite one by its name."""

import tomllib
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from micbench.errors import InputError


@cache
def frozen_sets() -> dict[str, dict[str, str]]:
    """For each set, the checksum of each of its books."""
    return tomllib.loads(Path(__file__).with_name("frozen-sets.toml").read_text(encoding="utf-8"))


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """The names that a pattern stands for, or those that are in the set of that name."""
    members = frozen_sets().get(pattern, ())
    return [name for name in names if name in members or fnmatchcase(name, pattern)]


def require_unchanged(pattern: str, name: str, checksum: str) -> None:
    """Results on another book must not pass for results on the set."""
    if (frozen := frozen_sets().get(pattern, {}).get(name, checksum)) != checksum:
        raise InputError(
            f"this is not the book that {pattern} froze: its checksum begins {checksum[:12]}, and not "
            f"{frozen[:12]}. `micbench fetch {name}` restores the files of a real book",
            name,
        )
