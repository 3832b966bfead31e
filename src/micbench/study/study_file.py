"""The study file, format 1. docs/studies.md describes it."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from importlib.resources import files
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NoReturn

from micbench.errors import InputError, suggestion
from micbench.formats.io.files import read_bytes
from micbench.formats.io.text import parse_toml
from micbench.run.record import DEFAULT_GAP
from micbench.run.settings import check_setting
from micbench.study.tuning import Tuned, read_parameter_file, swept

STUDY_FORMAT = 1
MOST_COMBINATIONS = 1000


@dataclass(frozen=True, kw_only=True)
class Part:
    """One grid of runs: every combination of its lists, under its limits."""

    instances: tuple[str, ...] = ()
    formulations: tuple[str, ...] = ()
    solvers: tuple[str, ...] = ("highs",)
    seeds: tuple[int, ...] = (0,)
    presolve: tuple[bool, ...] = (True,)
    start: tuple[bool, ...] = (False,)
    time_limit: float = 60.0
    gap: float = DEFAULT_GAP
    threads: int = 1
    memory_limit_mb: float = 4000.0
    relaxation: bool = False


@dataclass(frozen=True, kw_only=True)
class Study:
    name: str
    file: Path
    description: str
    parts: tuple[Part, ...]
    presets: Mapping[str, Tuned]
    variants: Mapping[str, Tuned]
    books: Mapping[str, str]
    """The path behind each name that the study gives to a book."""
    executables: tuple[str, ...]
    source: bytes
    table: Mapping[str, Any]
    """The file as it was parsed, with the time limit that is in force."""
    parameter_files: Mapping[str, bytes]
    """By the name of their preset."""

    @contextmanager
    def blaming(self, place: str) -> Iterator[None]:
        """Bad input that is met inside is an error at this place of the study file."""
        try:
            yield
        except InputError as error:
            raise type(error)(str(error), self.file, place) from None

    def with_time_limit(self, seconds: float | None) -> "Study":
        if seconds is None:
            return self
        limit = {"time_limit": float(seconds)}
        table = {**self.table, **limit, "part": [part | limit for part in self.table.get("part", ())]}
        parts = tuple(replace(part, time_limit=float(seconds)) for part in self.parts)
        return replace(self, parts=parts, table=table)


_PART_KEYS = tuple(field.name for field in fields(Part))
_TOP_KEYS = (*_PART_KEYS, "format", "description", "presets", "variants", "part", "books", "executables")
_PRESET_KEYS = ("emphasis", "parameter_file", "safeguards", "python")


def built_in_studies() -> dict[str, Path]:
    folder = Path(str(files("micbench.studies")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_study(name_or_path: str | PathLike[str]) -> Study:
    """A built-in study by its name, or else a study file."""
    known = built_in_studies()
    if isinstance(name_or_path, str) and name_or_path in known:
        file = known[name_or_path]
    elif not (file := Path(name_or_path).expanduser()).exists():
        name = fspath(name_or_path)
        raise InputError(f"no such study file or built-in study{suggestion(name, known)}", name)
    return _Reader(file).study(read_bytes(file))


def _expanded(names: tuple[str, ...], groups: Mapping[str, Mapping[str, Tuned]]) -> tuple[str, ...]:
    """The name of a sweep stands for all its combinations."""
    return tuple(dict.fromkeys(member for name in names for member in groups.get(name, [name])))


class _Reader:
    def __init__(self, file: Path) -> None:
        self._file = file
        self._parameter_files: dict[str, bytes] = {}

    def study(self, source: bytes) -> Study:
        table = parse_toml(source, self._file)
        if (found := table.get("format", STUDY_FORMAT)) != STUDY_FORMAT:
            self._refuse("format", f"this micbench reads format {STUDY_FORMAT}, not {found!r}")
        self._check_keys(table, _TOP_KEYS, "")
        top = self._part(Part(), table, "")
        tables = table.get("part", [])
        if not isinstance(tables, list) or not all(isinstance(item, dict) for item in tables):
            self._refuse("part", "write each part under a line [[part]], with two brackets")
        parts = {}
        for number, overrides in enumerate(tables, start=1):
            prefix = f"part {number}: "
            self._check_keys(overrides, (*_PART_KEYS, "description"), prefix)
            parts[prefix] = self._part(top, overrides, prefix)
        parts = parts or {"": top}
        presets = self._tuned(table, "presets", "solver")
        variants = self._tuned(table, "variants", "formulation")
        for prefix, part in parts.items():
            for key in ("instances", "formulations"):
                if not getattr(part, key):
                    self._refuse(prefix + key, "missing: list at least one")
        books = self._typed(table.get("books", {}), dict, "books")
        executables = self._typed(table.get("executables", []), list, "executables")
        return Study(
            name=self._file.stem,
            file=self._file,
            description=self._typed(table.get("description", ""), str, "description"),
            parts=tuple(
                replace(
                    part,
                    solvers=_expanded(part.solvers, presets),
                    formulations=_expanded(part.formulations, variants),
                )
                for part in parts.values()
            ),
            presets={name: tuned for group in presets.values() for name, tuned in group.items()},
            variants={name: tuned for group in variants.values() for name, tuned in group.items()},
            books={name.strip(): self._typed(path, str, f"books.{name}") for name, path in books.items()},
            executables=tuple(self._typed(path, str, "executables") for path in executables),
            source=source,
            table=table,
            parameter_files=self._parameter_files,
        )

    def _part(self, defaults: Part, table: Mapping[str, Any], prefix: str) -> Part:
        given = {key: self._value(key, table[key], prefix + key) for key in _PART_KEYS if key in table}
        return replace(defaults, **given)

    def _value(self, key: str, value: Any, place: str) -> Any:
        if key == "relaxation":
            return self._typed(value, bool, place)
        if not isinstance(getattr(Part, key), tuple):
            check_setting(key, value, str(self._file), place)
            return value if key == "threads" else float(value)
        items = value if isinstance(value, list) else [value]
        if not items and key != "solvers":
            self._refuse(place, "is empty: list at least one")
        for item in items:
            if key == "seeds":
                check_setting("seed", item, str(self._file), place)
            else:
                self._typed(item, bool if key in ("presolve", "start") else str, place)
        return tuple(dict.fromkeys(item.strip() if isinstance(item, str) else item for item in items))

    def _tuned(self, table: Mapping[str, Any], section: str, base_key: str) -> dict[str, dict[str, Tuned]]:
        found = {}
        for name, entry in self._typed(table.get(section, {}), dict, section).items():
            place = f"{section}.{name}"
            if not name.strip() or not name.isprintable():
                self._refuse(section, f"{name!r} cannot be a name")
            keys = (base_key, "options", "sweep", *_PRESET_KEYS * (section == "presets"))
            self._check_keys(self._typed(entry, dict, place), keys, f"{place}: ")
            if base_key not in entry:
                self._refuse(place, f'missing: {base_key} = "..."')
            options = self._typed(entry.get("options", {}), dict, f"{place}.options")
            self._check_options(options, f"{place}.options")
            if "emphasis" in entry:
                options = {"emphasis": self._typed(entry["emphasis"], str, f"{place}.emphasis"), **options}
            tuned = Tuned(self._typed(entry[base_key], str, f"{place}.{base_key}"), options)
            if "safeguards" in entry:
                tuned = replace(
                    tuned, safeguards=self._typed(entry["safeguards"], bool, f"{place}.safeguards")
                )
            if "python" in entry:
                if not self._typed(entry["python"], str, f"{place}.python").strip():
                    self._refuse(f"{place}.python", "is empty: give the path of an interpreter")
                tuned = replace(tuned, python=entry["python"])
            if "parameter_file" in entry:
                file = Path(self._typed(entry["parameter_file"], str, f"{place}.parameter_file")).expanduser()
                tuned = replace(tuned, from_file=read_parameter_file(self._file.parent / file))
                self._parameter_files[name] = read_bytes(self._file.parent / file)
            found[name] = swept(name, tuned, self._sweep(entry.get("sweep", {}), options, f"{place}.sweep"))
        return found

    def _sweep(self, sweep: Any, options: Mapping[str, Any], place: str) -> dict[str, list[Any]]:
        self._check_options(self._typed(sweep, dict, place), place)
        for name, values in sweep.items():
            if not isinstance(values, list) or not values:
                self._refuse(f"{place}.{name}", "must be a list of at least one value")
            if name in options:
                self._refuse(f"{place}.{name}", "is also among the options: keep one of the two")
        if (count := math.prod(map(len, sweep.values()))) > MOST_COMBINATIONS:
            self._refuse(place, f"{count:,} combinations are more than the limit of {MOST_COMBINATIONS:,}")
        return dict(sweep)

    def _check_options(self, options: Mapping[str, Any], place: str) -> None:
        for name, value in options.items():
            for item in value if isinstance(value, list) else [value]:
                if not isinstance(item, str | int | float):
                    self._refuse(
                        f"{place}.{name}", "must be a number, text, true or false, or a list of them"
                    )

    def _check_keys(self, table: Mapping[str, Any], known: Collection[str], prefix: str) -> None:
        for key in table:
            if key in known:
                continue
            hint = "; it belongs above the first [table]" if key in _TOP_KEYS else suggestion(key, known)
            raise InputError(f"{prefix}unknown key {key!r}{hint}", self._file)

    def _typed(self, value: Any, kind: type, place: str) -> Any:
        if not isinstance(value, kind):
            wanted = {str: "text in quotes", bool: "true or false", dict: "a table", list: "a list"}[kind]
            self._refuse(place, f"must be {wanted}, not {value!r}")
        return value

    def _refuse(self, place: str, cause: str) -> NoReturn:
        raise InputError(cause, self._file, place)
