"""A run outside a study, where the formulation and the solver may be left to micbench."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

from micbench.market.book import OrderBook
from micbench.market.restriction import known_ids
from micbench.run.isolation import Job
from micbench.run.plugins import inspect_formulation
from micbench.run.preload import start_likely
from micbench.run.record import NO_SOLVER
from micbench.run.settings import check_setting
from micbench.run.spec import RunSpec
from micbench.solvers import registry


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


def single_job(read_book: Callable[[], OrderBook], request: RunSpec) -> Job:
    """Fill in an empty formulation or solver with the default, and check both."""
    check_solver_name(request.solver)
    formulation, likely = start_likely(request.formulation, request.solver, request.threads, request.start)
    started = perf_counter()
    book = read_book()
    read_seconds = perf_counter() - started
    facts = inspect_formulation(
        formulation,
        [request.formulation_options],
        request.time_limit,
        solver=likely,
        threads=request.threads,
        start=request.start,
    )
    solver = request.solver
    if not solver and facts.needs_solver:
        solver = (
            NO_SOLVER if facts.fault else "scip" if facts.non_convex or book.has_linear_orders else "highs"
        )
    accept, reject = known_ids(book, request.accept, "accept"), known_ids(book, request.reject, "reject")
    spec = replace(request, formulation=formulation, solver=solver, accept=accept, reject=reject)
    spec = spec.in_force(facts.own_solver)
    return Job(book=book, spec=spec, formulation=facts, read_seconds=read_seconds, solver_log=False)


def check_solver_name(name: str) -> None:
    if name not in ("", NO_SOLVER):
        registry.check_name(name)
