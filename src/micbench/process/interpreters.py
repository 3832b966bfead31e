"""Another Python, with libraries of its own, in which supervised work may take place."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, distributions, version
from importlib.util import find_spec
from pathlib import Path

from micbench.errors import InputError
from micbench.process.environment import fixed_environment

_SECONDS_TO_ANSWER = 60
_MARK = "micbench-says "
_QUESTION = f"""
from importlib.metadata import version
print("\\n{_MARK}" + version("micbench"))
from micbench.process.interpreters import describe
print("{_MARK}" + describe())
"""
_CODE_OF_A_RUN = ("formulations", "jit", "market", "modelling", "process", "run", "solvers")


@dataclass(frozen=True)
class OtherPython:
    command: str
    """An interpreter's path, its name on the PATH, or a virtual environment's folder."""
    version: str
    packages: tuple[str, ...]
    """As pip writes them. After an upgrade this is another Python, which shares no process with the old."""

    @property
    def executable(self) -> str:
        return _executable(self.command)

    def pins(self, names: Collection[str]) -> list[str]:
        return [pin for pin in self.packages if pin.partition("==")[0] in names]


def inspect_python(command: str) -> OtherPython:
    """Raises InputError unless it has the very micbench that we have: the two will exchange objects."""
    executable, ours = _executable(command), version("micbench")
    try:
        done = subprocess.run(
            [executable, "-P", "-c", _QUESTION],
            env=fixed_environment(1),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_SECONDS_TO_ANSWER,
        )
    except OSError as error:
        raise InputError(f"cannot be started: {error.strerror or error}", command) from None
    except subprocess.TimeoutExpired:
        raise InputError(f"did not answer within {_SECONDS_TO_ANSWER} s", command) from None
    lines = done.stdout.decode(errors="replace").splitlines()
    said = [line.removeprefix(_MARK) for line in lines if line.startswith(_MARK)]
    complaint = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    advice = f"install this micbench {ours} there"
    if "PackageNotFoundError" in complaint:
        raise InputError(f"it has no micbench: {advice}", command)
    if not said:
        raise InputError("it is no Python of version 3.11 or later", command)
    if said[0] != ours:
        raise InputError(f"it has micbench {said[0]}: {advice}", command)
    if len(said) < 2:
        raise InputError(f"its micbench does not work ({complaint}): {advice}", command)
    code, python, packages = json.loads(said[1])
    if code != _code_digest():
        raise InputError(f"its micbench has the same version but other code: {advice}", command)
    return OtherPython(command, python, tuple(packages))


@cache
def require_python(python: OtherPython) -> None:
    """It may have been inspected on another machine. Only a success is remembered."""
    inspect_python(python.command)


def own_pins(names: Collection[str]) -> list[str]:
    """Those of these packages that this interpreter has, as pip writes them."""
    pins = []
    for name in sorted(names):
        with suppress(PackageNotFoundError):
            pins.append(f"{name}=={version(name)}")
    return pins


def describe() -> str:
    # Of two copies, the one that comes first on the path is imported.
    found = {str(each.name).lower(): each.version for each in reversed(list(distributions()))}
    packages = sorted(f"{name}=={number}" for name, number in found.items())
    return json.dumps([_code_digest(), "{}.{}".format(*sys.version_info), packages])


def _executable(command: str) -> str:
    """A link is not followed, since that would lead out of its virtual environment."""
    path = os.path.expanduser(command)
    inside = [os.path.join(path, name) for name in ("bin/python", "Scripts/python.exe", "python.exe")]
    for found in filter(None, map(shutil.which, inside if os.path.isdir(path) else [path])):
        return os.path.abspath(found)
    raise InputError("it is not executable" if os.path.isfile(path) else "no such interpreter", command)


def _code_digest() -> str:
    places = [getattr(find_spec(f"micbench.{name}"), "origin", "") for name in _CODE_OF_A_RUN]
    files = [file for place in places for file in Path(place).parent.rglob("[!.]*.py")]
    # Git on Windows changes line ends, and not what the code does.
    each = sorted(hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).digest() for file in files)
    return hashlib.sha256(b"".join(each)).hexdigest()
