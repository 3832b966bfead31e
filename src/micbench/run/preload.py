"""What a run's process loads before it gets its book. That depends on the run alone, never on its rivals."""

import sys
from contextlib import suppress
from importlib import import_module

from micbench.process.interpreters import OtherPython
from micbench.process.pool import Setup, start_ahead
from micbench.run.formulation import is_built_in, is_program, load_formulation, takes_no_solver
from micbench.run.record import HEURISTIC, NO_SOLVER
from micbench.solvers import registry


def setup_for(
    formulation: str, solver: str, threads: int = 1, start: bool = False, python: OtherPython | None = None
) -> Setup:
    """Built-in formulations on one solver share a setup: all that they need beyond it is their own file."""
    if is_program(formulation):
        return Setup(_preload, ((), NO_SOLVER, True), threads)
    trusted = is_built_in(formulation)
    own = (formulation,) * (trusted and solver == NO_SOLVER) + (HEURISTIC,) * start
    if solver != NO_SOLVER and not registry.is_built_in(solver):
        solver, trusted = "highs", False  # which settle loads anyway
    return Setup(_preload, (own, solver, trusted), threads, python)


def start_likely(formulation: str, solver: str, threads: int, start: bool) -> tuple[str, str]:
    """Fill in an empty formulation, guess the solver, and let their process load while the book is read."""
    # The search supports every book. Whoever names a solver wants a method that uses one.
    formulation = formulation or ("selection-search" if solver in ("", NO_SOLVER) else "lazy-mic")
    solver = NO_SOLVER if takes_no_solver(formulation) else solver or "highs"
    start_ahead(setup_for(formulation, solver, threads, start))
    return formulation, solver


def _preload(formulations: tuple[str, ...], solver: str, trusted: bool) -> bool:
    """A stranger's code stays out, but what it is likely to import does not."""
    from micbench.jit.compiled import has_filled_the_cache
    from micbench.run.checksum import code_checksum, shared_digest
    from micbench.run.steps import warm_up

    import_module("micbench.run.supervised")
    shared_digest()
    # Whatever fails here fails again in the run, which records it.
    with suppress(Exception):
        if solver != NO_SOLVER or not trusted:
            _import_pyomo_without_scipy()
        if not trusted:
            import_module("pyomo.environ")
            import_module("micbench.modelling").Model  # noqa: B018 - any one block loads them all
        warm_up(None, solver)
        for loaded in map(load_formulation, formulations):
            warm_up(loaded, solver)
            code_checksum(loaded, ())
    return not has_filled_the_cache()


def _import_pyomo_without_scipy() -> None:
    """If Pyomo sees SciPy, which numba imports, it loads scipy.stats: a second and 60 MB that no run uses."""
    scipy = sys.modules.pop("scipy", None)
    try:
        import_module("pyomo.common.dependencies")
    finally:
        if scipy is not None:
            sys.modules.setdefault("scipy", scipy)
