"""The part of a results folder that repeats its study, whatever becomes of the user's own files."""

import copy
import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from micbench.errors import InputError
from micbench.formats.io.files import write_if_changed
from micbench.formats.io.text import read_text
from micbench.formats.native.book import write_json_book
from micbench.instances.catalogue import real_books
from micbench.run.plugins import OwnFiles
from micbench.study.plan import Plan
from micbench.study.store import AS_RUN_FOLDER
from micbench.study.study_file import Study

CONTENTS_FILE = "contents.json"
RUNNABLE_FILE = "study.toml"
ORIGINAL_FILE = "study-as-written.toml"
REQUIREMENTS_FILE = "requirements.txt"


class Interpreter(msgspec.Struct):
    command: str
    version: str
    requirements: str


class Contents(msgspec.Struct, kw_only=True):
    """Of the study that last ran into the folder. The books and methods of earlier ones stay beside them."""

    name: str = ""
    run_ids: list[str] = []
    files: dict[str, str] = {}
    """The digest of each, by its path."""
    to_fetch: list[str] = []
    interpreters: list[Interpreter] = []
    left_behind: list[str] = []


def read_contents(results: Path) -> Contents:
    file = results / AS_RUN_FOLDER / CONTENTS_FILE
    try:
        return msgspec.json.decode(read_text(file), type=Contents)
    except msgspec.DecodeError as error:
        raise InputError(f"not the list of a study's files: {error}", file) from None


def digest_of(file: Path) -> str:
    # Git on Windows changes line ends, and not what a file means.
    return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def keep(results: Path, study: Study, plan: Plan) -> None:
    earlier = Contents()
    with suppress(InputError):
        earlier = read_contents(results)
    _Keeper(results / AS_RUN_FOLDER, study, plan, earlier).keep()


class _Keeper:
    def __init__(self, folder: Path, study: Study, plan: Plan, earlier: Contents) -> None:
        self._folder, self._study, self._plan, self._earlier = folder, study, plan, earlier
        self._files: set[str] = set()
        self._executables: set[str] = set()
        self._left_behind: set[str] = set()

    def keep(self) -> None:
        study, plan = self._study, self._plan
        self._write(RUNNABLE_FILE, "".join(_toml_lines(self._with_our_paths())).encode())
        self._write(ORIGINAL_FILE, study.source)
        self._write_lines(REQUIREMENTS_FILE, plan.requirements[None])
        interpreters = []
        for number, (written, python) in enumerate(plan.pythons.items(), start=2):
            name = self._write_lines(f"requirements-{number}.txt", plan.requirements[python])
            interpreters.append(Interpreter(written, python.version, name))
        contents = Contents(
            name=_plain(study.name),
            run_ids=sorted(run.run_id for run in plan.runs),
            files={name: digest_of(self._folder / name) for name in sorted(self._files)},
            to_fetch=sorted({run.key.instance for run in plan.runs} & real_books().keys()),
            interpreters=interpreters,
            left_behind=sorted(map(_plain, self._left_behind)),
        )
        write_if_changed(self._folder / CONTENTS_FILE, msgspec.json.format(msgspec.json.encode(contents)))

    def _with_our_paths(self) -> dict[str, Any]:
        """The study file's table, which names the copies in this folder."""
        plan, table = self._plan, copy.deepcopy(dict(self._study.table))
        methods = {
            name: self._copy("methods", facts.files, facts.checksum) for name, facts in plan.methods.items()
        }
        adapters = {
            name: self._copy("adapters", files, files.digest) for name, files in plan.adapters.items()
        }
        for part in (table, *table.get("part", ())):
            for key, copies in (("formulations", methods), ("solvers", adapters)):
                if key in part:
                    part[key] = [copies.get(name, name) for name in _listed(part[key])]
            if "instances" in part:
                patterns = _listed(part["instances"])
                part["instances"] = [name for each in patterns for name in plan.shelf.own.get(each, [each])]
        for entry in table.get("variants", {}).values():
            entry["formulation"] = methods.get(entry["formulation"], entry["formulation"])
        for name, entry in table.get("presets", {}).items():
            entry["solver"] = adapters.get(entry["solver"], entry["solver"])
            if (content := self._study.parameter_files.get(name)) is not None:
                folder = f"parameters/{hashlib.sha256(content).hexdigest()[:12]}"
                file = _plain(Path(entry["parameter_file"]).name)
                entry["parameter_file"] = self._write(f"{folder}/{file}", content)
        books = {name: self._book(name) for names in plan.shelf.own.values() for name in names}
        for key, value in (("books", books), ("executables", sorted(self._executables))):
            table.pop(key, None)
            if value:
                table[key] = value
        return table

    def _copy(self, kind: str, files: OwnFiles, checksum: str) -> str:
        own = next(iter(files.contents))
        copied = files.copy_to(self._folder / kind / f"{_plain(Path(own).stem)}-{checksum[:12]}")
        names = {
            name: path.relative_to(self._folder).as_posix() for name, path in files.places(copied).items()
        }
        self._files.update(names.values())
        self._executables.update(names[name] for name in files.executables)
        self._left_behind.update(files.left_behind)
        return names[own]

    def _book(self, instance: str) -> str:
        """As JSON, since it may have been read from a folder or from one day of a zip file."""
        stem = _plain(Path(instance).name.partition(".")[0])[:60]
        name = f"books/{stem}-{self._plan.shelf.checksums[instance][:12]}.json.gz"
        file = self._folder / name
        if not file.is_file() or digest_of(file) != self._earlier.files.get(name):
            write_json_book(self._plan.shelf.take(instance)[0], file)
        self._files.add(name)
        return name

    def _write(self, name: str, content: bytes) -> str:
        write_if_changed(self._folder / name, content)
        self._files.add(name)
        return name

    def _write_lines(self, name: str, lines: list[str]) -> str:
        return self._write(name, "".join(f"{line}\n" for line in lines).encode())


def _listed(value: str | list[str]) -> list[str]:
    return [name.strip() for name in ([value] if isinstance(value, str) else value)]


def _plain(name: str) -> str:
    """Suits a file on any system, and is no pattern."""
    return re.sub(r"[^A-Za-z0-9_.]+", "-", name).strip("-.") or "file"


def _toml_lines(table: Mapping[str, Any]) -> Iterator[str]:
    yield f"# {ORIGINAL_FILE}, with the limits that were in force and with the paths of this folder.\n"
    sections = [("[[part]]", part) for part in table.get("part", ())]
    for key in ("presets", "variants"):
        sections += [(f"[{key}.{_key(name)}]", entry) for name, entry in table.get(key, {}).items()]
    sections += [("[books]", table["books"])] if "books" in table else []
    top = {key: value for key, value in table.items() if key not in ("part", "presets", "variants", "books")}
    for heading, entries in (("", top), *sections):
        yield f"\n{heading}\n" * bool(heading)
        yield from (f"{_key(key)} = {_value(value)}\n" for key, value in entries.items())


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str | int):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value)  # TOML spells floats, inf and dates as Python does
