"""Presets and variants: a solver or a formulation with options, which competes under a name of its own."""

import json
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from micbench.errors import InputError
from micbench.formats.io.text import read_text

_SETTING = re.compile(r"""([^\s=]+)(?:\s*=\s*|\s+(?=[^\s=#]))(?:"([^"]*)"|([^\s#"=][^\s#"]*))?\s*(?:#.*)?""")


@dataclass(frozen=True)
class Tuned:
    base: str
    options: Mapping[str, Any]
    from_file: Mapping[str, Any] = field(default_factory=dict)
    """What its parameter file sets. `options` override it."""
    safeguards: bool = True
    python: str | None = None


def swept(name: str, tuned: Tuned, sweep: Mapping[str, Sequence[Any]]) -> dict[str, Tuned]:
    """One for each combination of the values, named like `name(depth=2, cuts=true)`."""
    if not sweep:
        return {name: tuned}
    found = {}
    for values in product(*sweep.values()):
        chosen = dict(zip(sweep, values, strict=True))
        label = ", ".join(f"{key}={v if isinstance(v, str) else json.dumps(v)}" for key, v in chosen.items())
        found[f"{name}({label})"] = replace(tuned, options={**tuned.options, **chosen})
    return found


def read_parameter_file(file: Path) -> dict[str, Any]:
    """A setting on each line, as NAME = VALUE or NAME VALUE, which is how all five solvers write them."""
    settings: dict[str, Any] = {}
    for number, line in enumerate(map(str.strip, read_text(file).splitlines()), start=1):
        if not line or line.startswith("#") or line.split()[:3] == ["CPLEX", "Parameter", "File"]:
            continue
        if not (found := _SETTING.fullmatch(line)):
            raise InputError(f"write NAME = VALUE, not {line!r}", file, f"line {number}")
        name, quoted, bare = found.groups()
        settings[name] = (quoted or "") if bare is None else _value(bare)  # HiGHS writes `log_file = `
    return settings


def _value(text: str) -> Any:
    if text.lower() == "1.79769313486232e+308":  # the largest float, which SCIP's files round up
        return sys.float_info.max
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)
