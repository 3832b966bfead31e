"""The environment variables and the cores of a process."""

import os


def thread_variables(threads: int) -> dict[str, str]:
    """The environment that fixes the threads of BLAS, OpenMP and numba, if set before their import."""
    libraries = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
    names = [*(f"{library}_NUM_THREADS" for library in libraries), "VECLIB_MAXIMUM_THREADS"]
    return dict.fromkeys(names, str(threads))


def usable_cores() -> int:
    """The cores that this process may use, which a batch system can set below the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
