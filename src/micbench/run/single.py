"""A run outside a study, where the formulation and the solver may be left to micbench."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from micbench.errors import InputError, suggestion
from micbench.market.book import OrderBook
from micbench.run.isolation import Job
from micbench.run.plugins import (
    ProbeError,
    import_seconds,
    in_fork,
    inspect_formulation,
    is_built_in,
    see_neighbours,
)
from micbench.run.record import NO_SOLVER
from micbench.run.settings import check_setting
from micbench.run.spec import RunSpec


def checked_request(request: RunSpec, spelling: Callable[[str], str] = str) -> RunSpec:
    """Check the numbers, and make NumPy's plain. `spelling` gives a setting's name as the user knows it."""
    for name in ("time_limit", "gap", "seed", "threads"):
        if (value := getattr(request, name)) is not None or name != "time_limit":
            check_setting(name, value, place=spelling(name))
    return replace(
        request,
        time_limit=None if request.time_limit is None else float(request.time_limit),
        gap=float(request.gap),
        seed=int(request.seed),
        threads=int(request.threads),
    )


def single_job(book: OrderBook, request: RunSpec, read_seconds: float) -> Job:
    """Fill in an empty formulation or solver, and check both. Call it where it is safe to fork."""
    from micbench.run.choice import choose

    check_solver_name(request.solver)
    formulation, solver = request.formulation, request.solver

    def chosen() -> tuple[str, str]:
        see_neighbours(request.formulation)
        return choose(book, request.formulation or None, request.solver or None)

    trusted = not formulation or is_built_in(formulation)
    if trusted:
        formulation, solver = chosen()
    facts = inspect_formulation(formulation, [request.formulation_options], request.time_limit)
    if not trusted and not facts.fault:
        with contextlib.suppress(ProbeError):
            _, solver = in_fork(chosen, import_seconds(request.time_limit))
    spec = replace(request, formulation=formulation, solver=solver or NO_SOLVER)
    return Job(book=book, spec=spec, formulation=facts, read_seconds=read_seconds, solver_log=False)


def check_solver_name(name: str) -> None:
    from micbench.solvers import SOLVER_NAMES

    if name and name not in (*SOLVER_NAMES, NO_SOLVER):
        raise InputError(f"unknown solver {name!r}{suggestion(name, SOLVER_NAMES)}")
