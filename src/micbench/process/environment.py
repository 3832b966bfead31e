"""What a supervised process inherits. Each variable that tunes a program is either fixed or recorded."""

import os
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from micbench.errors import InputError

_TUNING = (
    *("MALLOC_", "Malloc", "GLIBC_TUNABLES", "OMP_", "GOMP_", "KMP_", "MKL_", "OPENBLAS_", "NPY_", "NUMBA_"),
    *("PYTHONOPTIMIZE", "PYTHONMALLOC", "PYTHONTRACEMALLOC", "PYTHONDEVMODE", "PYTHONWARNINGS", "PYTHON_JIT"),
    *("GRB_MEMLIMIT", "GRB_CORES", "GRB_PHYSICALCORES", "GRB_MAXCORES"),
)
"""Variables that begin like this are left out."""
_PLACES = ("NUMBA_CACHE_DIR",)
_RECORDED = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "NUMBA_DISABLE_JIT", "LD_PRELOAD")
"""These are passed on, because some machines and debuggers need them."""


def start_method() -> str:
    """How processes start: fork or spawn."""
    can_fork = hasattr(os, "fork")
    default = "fork" if sys.platform == "linux" and can_fork else "spawn"
    method = os.environ.get("MICBENCH_START", "").strip().lower() or default
    if method not in ("fork", "spawn"):
        raise InputError(f"must be fork or spawn, not {method!r}", place="MICBENCH_START")
    if method == "fork" and not can_fork:
        raise InputError("this system has no fork(): set it to spawn", place="MICBENCH_START")
    return method


def fixed_environment(threads: int) -> dict[str, str]:
    kept = {
        name: value
        for name, value in os.environ.items()
        if name in _PLACES + _RECORDED or not name.startswith(_TUNING)
    }
    libraries = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
    counts = [*(f"{library}_NUM_THREADS" for library in libraries), "VECLIB_MAXIMUM_THREADS"]
    # A fixed hash seed makes the order of sets, and so of a model's rows, repeat.
    fixed = {"PYTHONHASHSEED": "0", "MICBENCH_SCRATCH": str(scratch_folder())}
    return kept | dict.fromkeys(counts, str(threads)) | fixed


def recorded_environment() -> dict[str, str]:
    """What can change a process and is not fixed. Of a path, only the file's name is told."""
    given = {name: os.path.basename(os.environ[name]) for name in _RECORDED if os.environ.get(name)}
    return {"MICBENCH_START": start_method(), **given}


def scratch_folder() -> Path:
    """Shared by this program and the processes that it starts, until it ends."""
    return Path(_scratch(os.getpid()).name)


@cache
def _scratch(owner: int) -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="micbench-", ignore_cleanup_errors=True)


def usable_cores() -> frozenset[int]:
    """The cores that this process may use, which a batch system can set below the machine's."""
    affinity = getattr(psutil.Process(), "cpu_affinity", None)  # macOS has none
    return frozenset(affinity() if affinity else range(os.cpu_count() or 1))
