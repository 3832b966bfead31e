"""The decorator of the inner loops. numba compiles them on first use and keeps the result on disk."""

import hashlib
import logging
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.runtime import rtsys

# numba compiles a function once more for each plain constant that it is called with, but not for NumPy's.
Whole = int | np.int64
Flag = bool | np.bool_

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_GLUE = Path(__file__).parent
_MARKET = _GLUE.parent / "market"
_log = logging.getLogger("micbench")

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _sources_digest(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted({*_GLUE.glob("*.py"), *_MARKET.rglob("*.py"), *folder.glob("*.py")}):
        source = path.read_bytes()
        if b"@compiled" in source or path.name in (
            "model.py",
            "bundle.py",
            "anchor.py",
        ):  # the loops, and their parts
            digest.update(source)
    return digest.hexdigest()[:10]


def has_filled_the_cache() -> bool:
    """Whether this process has compiled loops that the next one can load."""
    return bool(_announce_compiling.cache_info().currsize)


@cache
def _announce_compiling() -> None:
    if not _warn_of_no_cache.cache_info().currsize:
        _log.warning("note: compiling the inner loops, once for this install (under a minute)")


@cache
def _warn_of_no_cache() -> None:
    _log.warning(
        "note: neither micbench's folder nor your cache folder is writable, so every command compiles the "
        "inner loops again. Set NUMBA_CACHE_DIR to a folder that is writable"
    )


def compiled(function: Function) -> Function:
    # numba's cache misses a change to a callee in another file, so the cached name covers them all.
    function.__qualname__ += "_" + _sources_digest(Path(function.__code__.co_filename).parent)
    # A private loop is called from compiled code alone, and its wrappers would only cost compile time.
    private = function.__name__.startswith("_")
    dispatcher = numba.njit(**_OPTIONS, no_cpython_wrapper=private, _nrt=True)(function)
    if not private:
        _enable_caching(dispatcher)
    return cast(Function, dispatcher)


def compiled_helper(function: Function) -> Function:
    """For a loop that only compiled code calls, and that neither makes nor returns an array.

    It counts no references to its arguments' arrays, which would take longer than most such loops do.
    """
    return cast(Function, numba.njit(**_OPTIONS, no_cpython_wrapper=True, _nrt=False)(function))


def compiled_inline(function: Function) -> Function:
    """For a few lines around a large loop, which would be optimised once more if they were compiled apart."""
    return cast(Function, numba.njit(**_OPTIONS, inline="always")(function))


def _enable_caching(dispatcher: Any) -> None:
    if numba.config.DISABLE_JIT:
        return
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        _warn_of_no_cache()
        # The processes of one command share this folder, so that only the first of them compiles.
        scratch = os.environ.get("MICBENCH_SCRATCH")
        if not scratch or scratch == numba.config.CACHE_DIR:
            return
        os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = scratch
        _enable_caching(dispatcher)
    else:
        _load_without_the_compiler(dispatcher)


def _load_without_the_compiler(dispatcher: Any) -> None:
    """Before it reads its cache, numba imports all that it needs to compile: a quarter of a whole `solve`.

    Compiled code needs only the runtime. With a numba whose cache looks different, this does nothing.
    """
    stored: Any = getattr(dispatcher, "_cache", None)
    if not hasattr(stored, "_load_overload"):
        return
    load_slowly = stored.load_overload

    def load(signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            code = stored._load_overload(signature, context)
        except Exception:
            code = load_slowly(signature, context)
        if code is None:
            _announce_compiling()
        return code

    stored.load_overload = load
