"""The machine, the code and the solver that a run used. Nothing here names a host or a user."""

import contextlib
import os
import platform
import subprocess
import sys
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Any

import psutil
from msgspec.structs import replace

from micbench.run.formulation import Formulation
from micbench.run.record import NO_SOLVER, RunRecord
from micbench.run.spec import RunSpec
from micbench.solvers import registry


def machine() -> dict[str, Any]:
    return {
        "processor": _processor(),
        "cores": os.cpu_count(),
        "memory_mb": round(psutil.virtual_memory().total / 2**20),
        "system": f"{platform.system()} {platform.machine()}",
    }


@cache
def commit() -> str | None:
    """The commit of micbench's own checkout, with "-dirty" if files differ. None if it is not one."""
    source = Path(__file__).resolve().parents[2]
    if source.name != "src" or not (source.parent / ".git").exists():
        return None
    status = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "--untracked-files=no"]
    try:
        done = subprocess.run(status, cwd=source, capture_output=True, check=True, timeout=10)
    except (OSError, subprocess.SubprocessError):
        return None
    lines = done.stdout.decode(errors="replace").splitlines()
    dirty = any(not line.startswith("#") for line in lines)
    return lines[0].removeprefix("# branch.oid ") + ("-dirty" if dirty else "")


def solvers_loaded_since(modules: Collection[str]) -> list[str]:
    return [
        name
        for name, package in registry.PACKAGES.items()
        if package in sys.modules and package not in modules
    ]


def credited(
    record: RunRecord, method: Formulation, loaded: list[str], has_finished: bool, spec: RunSpec
) -> RunRecord:
    """The record of a plug-in that has not used the run's solver, with the one that it has loaded instead."""
    other = next((name for name in loaded if name != record.backend), None)
    if method.own_solver not in (None, NO_SOLVER) or not (other or (method.needs_solver and has_finished)):
        return record
    notes = [f"The method never used {record.backend}, the run's solver."] * method.needs_solver
    if other is None:
        # In a study it stays one contestant, since it may need the solver on another book.
        solver = spec.solver_label or NO_SOLVER
        return replace(record, solver=solver, backend=NO_SOLVER, notes=[*record.notes, *notes])
    notes.append(f'The method loaded {other} itself, and should say so with SOLVER = "{other}".')
    return replace(
        record,
        solver=other if method.needs_solver else record.solver,
        backend=other,
        versions={**record.versions, other: registry.solver_version(other) or ""},
        tolerances={"income": record.tolerances["income"]},
        notes=[*record.notes, *notes],
    )


@cache
def _processor() -> str:
    with contextlib.suppress(OSError), open("/proc/cpuinfo", errors="replace") as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    if sys.platform == "darwin":  # where `platform` says only "arm" or "i386"
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            return subprocess.check_output(["sysctl", "-n", "machdep.cpu.brand_string"], text=True).strip()
    return platform.processor() or platform.machine()
