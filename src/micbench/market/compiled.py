"""The decorator of the inner loops. numba compiles them on first use and keeps the result on disk."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

# numba compiles a function once more for each plain constant that it is called with, but not for NumPy's.
Whole = int | np.int64
Flag = bool | np.bool_

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _sources_digest(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted({*Path(__file__).parent.glob("*.py"), *folder.glob("*.py")}):
        source = path.read_bytes()
        if b"@compiled" in source or path.name == "model.py":
            digest.update(source)
    return digest.hexdigest()[:10]


def compiled(function: Function) -> Function:
    # numba's cache misses a change to a callee in another file, so the cached name covers them all.
    function.__qualname__ += "_" + _sources_digest(Path(function.__code__.co_filename).parent)
    # A private loop is called from compiled code alone, and its wrappers would only cost compile time.
    private = function.__name__.startswith("_")
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": private}
    try:
        return cast(Function, numba.njit(cache=not private, **options)(function))
    except RuntimeError:  # no folder is writable: compile in every process
        return cast(Function, numba.njit(**options)(function))
