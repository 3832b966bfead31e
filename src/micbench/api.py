"""The functions behind `micbench.solve`, `micbench.run_study` and their like."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from micbench.errors import InputError as InputError
from micbench.instances.library import instance_names, load_book
from micbench.market.book import OrderBook
from micbench.market.clearing import Clearing
from micbench.market.referee import Tolerances, Verdict, referee
from micbench.market.referee import Violation as Violation
from micbench.market.validation import BookError, validate
from micbench.run.record import DEFAULT_GAP, RunRecord
from micbench.run.settings import check_setting
from micbench.run.spec import RunResult, RunSpec
from micbench.study.store import read_records as read_records

PathLike = str | os.PathLike[str]


def read_book(source: PathLike) -> OrderBook:
    """A book from its library name, or from a file or folder in any format that micbench reads.

    Args:
        source: A name from `list_instances()`, or a path.
    """
    return load_book(source)


def write_book(book: OrderBook, path: PathLike) -> None:
    """Write a book, whole or not at all, in the format that the path's ending names.

    Args:
        book: It is checked first, as a file would be.
        path: Ends in `.json`, `.json.gz`, `.csv` or `.xlsx`.
    """
    from micbench.formats.books import write_book as write

    write(book, Path(path))


def solve(
    book: OrderBook | PathLike,
    *,
    formulation: PathLike | None = None,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    presolve: bool = True,
    threads: int = 1,
    start: bool = False,
    accept: Iterable[str] | None = None,
    reject: Iterable[str] | None = None,
) -> RunResult:
    """Clear one book in a process of its own. How it went is the record's status, not an exception.

    Args:
        book: An `OrderBook`, a library name or a path.
        formulation: A name from `list_formulations()`, or the path of a method's file. The default is
            `selection-search`, which needs no solver, or `lazy-mic` if a solver is given.
        solver: A name from `list_solvers()`, `pyomo:NAME`, or the path of an adapter. The default is HiGHS,
            or SCIP if the formulation is non-convex or the book has linear orders.
        options: The formulation's options, by name.
        time_limit: Seconds after which it stops with the best clearing so far. None is no limit.
        gap: The relative gap between welfare and bound that counts as optimal.
        seed: Seeds the solver and permutes the orders.
        presolve: Whether to take out first the orders whose fate is certain.
        threads: How many the solver and BLAS may use.
        start: Whether to begin from the clearing that the heuristic `iterative` finds.
        accept: The ids of blocks and complex orders to force in.
        reject: The ids of those to force out.
    """
    from micbench.run.isolation import run_job
    from micbench.run.single import checked_request, single_job

    request = checked_request(
        RunSpec(
            instance=book.name if isinstance(book, OrderBook) else os.fspath(book),
            formulation=os.fspath(formulation or ""),
            formulation_options=dict(options or {}),
            solver=solver or "",
            time_limit=time_limit,
            gap=gap,
            seed=seed,
            presolve=bool(presolve),
            threads=threads,
            start=bool(start),
            accept=_ids(accept),
            reject=_ids(reject),
        )
    )
    job = single_job(lambda: _as_book(book), request)
    return replace(run_job(job).result, book=job.book)


def check(
    book: OrderBook | PathLike, clearing: Clearing | PathLike, *, tolerances: Tolerances | None = None
) -> Verdict:
    """Referee a clearing, or a JSON file with one, against every market rule.

    Args:
        book: An `OrderBook`, a library name or a path.
        clearing: A `Clearing`, or the path of a JSON file with one.
        tolerances: By how much a rule may be missed. The default is `Tolerances()`.
    """
    from micbench.formats.native.clearing import read_clearing

    loaded = _as_book(book)
    if isinstance(clearing, str | os.PathLike):
        clearing = read_clearing(loaded, clearing)
    if not isinstance(clearing, Clearing):
        raise InputError(
            f"must be a Clearing or a file's path, not {type(clearing).__name__}", place="clearing"
        )
    return referee(loaded, clearing, tolerances or Tolerances())


def run_study(
    study: PathLike,
    out: PathLike | None = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    on_record: Callable[[RunRecord], None] | None = None,
) -> list[RunRecord]:
    """Run or resume a study file or a built-in study, and return the record of each of its runs.

    Args:
        study: The path of a study file, or a name from `list_studies()`.
        out: The results folder. The default is `micbench-results/` and the study's name.
        jobs: How many runs go at a time on this machine.
        scheduler: The address of a Dask scheduler, whose workers then do the runs.
        time_limit: Seconds for each run, in place of the study's own limits.
        on_record: Called with each new record, once it is stored.
    """
    from micbench.study.runner import default_folder, open_study
    from micbench.study.study_file import read_study

    check_setting("jobs", jobs)
    if time_limit is not None:
        check_setting("time_limit", time_limit)
    loaded = read_study(study).with_time_limit(time_limit)
    folder = default_folder(loaded) if out is None else Path(out)
    with open_study(loaded, folder, jobs=jobs, scheduler=scheduler) as run:
        run.execute(on_record)
        return run.records()


def list_instances() -> list[str]:
    """The library's books, fetched or not."""
    return instance_names()


def list_formulations() -> list[str]:
    """The installed formulations, those of other packages included."""
    from micbench.run.formulation import formulation_names

    return formulation_names()


def list_solvers() -> list[str]:
    """The installed solvers."""
    from micbench.run.plugins import installed_version
    from micbench.solvers.registry import solver_names

    return [name for name in solver_names() if installed_version(name) is not None]


def list_studies() -> list[str]:
    """The built-in studies."""
    from micbench.study.study_file import built_in_studies

    return list(built_in_studies())


def _as_book(book: OrderBook | PathLike) -> OrderBook:
    if not isinstance(book, OrderBook):
        return load_book(book)
    try:
        return validate(book)
    except BookError as error:
        raise InputError(error.cause, None, error.place) from None


def _ids(given: Iterable[str] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(() if given is None else given)
