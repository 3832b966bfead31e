"""The .toml file that says how to run a program."""

import json
import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from micbench.errors import InputError, suggestion
from micbench.formats.io.text import parse_toml
from micbench.solvers.errors import UnavailableError

PLACEHOLDERS = ("book", "time_limit", "gap", "seed", "threads")
_PLACEHOLDER = re.compile(r"\{(\{[A-Za-z_]\w*\})\}|\{([A-Za-z_]\w*)\}")
"""A name in braces, or in two pairs to stand for itself in one."""
_KEYS = {
    "description": (str, "text in quotes"),
    "command": (list, 'a list of words in quotes, such as ["./ours", "{book}"]'),
    "files": (list, "a list of paths in quotes"),
    "solver": (str, "a name in quotes"),
    "rules": (list, "a list of names in quotes"),
    "waits": (bool | int | float, "true, false or a number of seconds"),
    "options": (dict, "a table of numbers, texts, true or false"),
}


class ProgramError(Exception):
    """A program failed, or broke the interface. The text is the record's message."""


@dataclass(frozen=True, kw_only=True)
class Manifest:
    folder: Path
    command: list[str]
    description: str = ""
    files: list[str] | None = None
    solver: str = ""
    rules: list[str] = field(default_factory=list)
    waits: bool | float = False
    options: dict[str, Any] = field(default_factory=dict)

    def own_files(self) -> list[str]:
        """The program itself, if it is given by a path, and `files` or else each file that it is given."""
        program, *arguments = self.command
        given = [word for word in arguments if os.path.isfile(self.folder / word)]
        return [program] * self._has_path + (given if self.files is None else self.files)

    def words(self, values: Mapping[str, Any]) -> list[str]:
        """The command, with each placeholder filled in."""
        known = {**self.options, **values}
        program, *arguments = (
            _PLACEHOLDER.sub(lambda found: found[1] or _spelt(known[found[2]]), word) for word in self.command
        )
        found = shutil.which(self.folder / program if self._has_path else program)
        if found is None:
            if self._has_path:
                raise ProgramError(f"{program} is not executable: run `chmod +x` on it")
            hint = f"; write ./{program} for the file beside it" * (self.folder / program).is_file()
            raise UnavailableError(f"the command {program!r} is not on the PATH{hint}")
        return [os.path.abspath(found), *arguments]

    @property
    def _has_path(self) -> bool:
        return bool(os.path.dirname(self.command[0]))


def read_manifest(source: bytes, file: Path) -> Manifest:
    table = parse_toml(source, file)
    for key, value in table.items():
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r} for a program{suggestion(key, _KEYS)}", file)
        if key in ("files", "rules") and isinstance(value, str):
            value = table[key] = [value]
        if key == "command" and isinstance(value, list):
            value = table[key] = [_spelt(word) if type(word) in (int, float) else word for word in value]
        if not _suits(value, _KEYS[key][0]):
            raise InputError(f"must be {_KEYS[key][1]}, not {value!r}", file, key)
    if not "".join(table.get("command", [])[:1]).strip():
        raise InputError(f"missing: it must be {_KEYS['command'][1]}", file, "command")
    manifest = Manifest(folder=file.parent, **table)
    _check_placeholders(manifest, file)
    manifest.command[0] = os.path.expanduser(manifest.command[0])
    return manifest


def _suits(value: Any, kind: Any) -> bool:
    if not isinstance(value, kind):
        return False
    if isinstance(value, list):
        return all(isinstance(item, str) and "\0" not in item for item in value)
    if isinstance(value, dict):
        return all(isinstance(item, str | int | float) for item in value.values())
    return isinstance(value, str) or bool(value >= 0)


def _check_placeholders(manifest: Manifest, file: Path) -> None:
    used = [name for word in manifest.command for _, name in _PLACEHOLDER.findall(word) if name]
    known = [*PLACEHOLDERS, *manifest.options]
    for name in used:
        if name not in known:
            raise InputError(f"unknown placeholder {{{name}}}{suggestion(name, known)}", file, "command")
    for name in manifest.options:
        if name in _KEYS and name not in used:
            raise InputError(f"{name!r} belongs above the line [options]", file, "options")
        if name in PLACEHOLDERS:
            raise InputError(f"the run sets {{{name}}}, so no option can have that name", file, "options")
        if name not in used:
            raise InputError(f"{name!r} would have no effect: `command` lacks {{{name}}}", file, "options")


def _spelt(value: object) -> str:
    """As most languages read it. A whole number has no decimal point."""
    return value if isinstance(value, str) else json.dumps(value).removesuffix(".0")
