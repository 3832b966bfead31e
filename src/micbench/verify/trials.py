"""Tests a formulation against enumeration, on the cases and on random books."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product
from typing import Literal, get_args

from micbench.instances.library import instance_names, load_book
from micbench.instances.random_books import (
    OTHER_UNITS,
    european_book,
    in_other_units,
    mixed_book,
    random_book,
)
from micbench.instances.traps import trap_book
from micbench.market.book import OrderBook
from micbench.market.referee.verdict import Tolerances, fitted_tolerances
from micbench.process.supervise import CallError, call
from micbench.run.formulation import is_program
from micbench.run.isolation import Job, run_job
from micbench.run.plugins import FormulationFacts
from micbench.run.record import RunRecord, bound_is_refuted, welfare_matches
from micbench.run.spec import RunSpec
from micbench.verify.shrink import book_size, shrink

SHRINK_SECONDS = 120.0
PATIENCE = 3
"""So many runs stopped at a limit, with none passed, end the test."""

Finding = Literal["proved", "valid", "unsupported", "unavailable", "stopped"]
FINDINGS: tuple[Finding, ...] = get_args(Finding)


@dataclass(frozen=True)
class Fault:
    kind: str
    words: str


@dataclass(frozen=True)
class Failure:
    found_on: str
    book: OrderBook
    """The smallest book found that shows the same kind of fault."""
    spec: RunSpec
    fault: Fault
    log: bytes


@dataclass
class Verification:
    books: int
    runs: Counter[tuple[str, Finding]] = field(default_factory=Counter)
    """By solver and finding."""
    reasons: dict[str, str] = field(default_factory=dict)
    """By solver, why its first run that was not judged was not."""
    checked_books: int = 0
    unsupported_books: int = 0
    """Those that no solver could run."""
    failure: Failure | None = None

    @property
    def passed(self) -> bool:
        return self.failure is None and self.checked_books > 0


def trial_books(count: int, seed: int) -> list[tuple[str, OrderBook]]:
    """Smallest first.

    A third are traps. Half the rest lack linear orders and gradients, which not all take. For every five,
    one more has linked blocks or regions, one has losses, ramps or long orders, and one is in other units.
    """
    books = [(name, load_book(name)) for name in instance_names() if name.startswith("cases/")]
    for number in range(seed, seed + count):
        plain = number % 3 == 1
        book = (
            trap_book(number // 3)
            if number % 3 == 2
            else random_book(number, linear=not plain, gradients=not plain)
        )
        books.append((book.name, book))
        if number % 5 == 4:
            turn, features = number // 5, {"linear": not plain, "gradients": not plain}
            original = (random_book, european_book, mixed_book)[turn // 4 % 3](number + 1, **features)
            other_units = in_other_units(original, list(OTHER_UNITS)[turn % 4])
            more = (european_book(number, **features), mixed_book(turn, **features), other_units)
            books += [(book.name, book) for book in more]
    return sorted(books, key=lambda named: book_size(named[1]))


def verify(
    request: RunSpec,
    facts: FormulationFacts,
    solvers: Sequence[str],
    books: Sequence[tuple[str, OrderBook]],
    on_book: Callable[[], None] = lambda: None,
) -> Verification:
    """Each book on each solver, with and without presolve, until the first failure."""
    result = Verification(len(books))
    for name, book in books:
        findings = set()
        if _optimum(book) is None:
            continue
        for solver, presolve in product(
            solvers, (False,) if is_program(request.formulation) else (True, False)
        ):
            spec = replace(request, instance=name, solver=solver, presolve=presolve)
            record, fault, log = _trial(book, spec, facts)
            if fault:
                result.failure = _smallest(Failure(name, book, spec, fault, log), facts)
                return result
            findings.add(finding := _finding(record))
            result.runs[solver, finding] += 1
            if finding not in ("proved", "valid"):
                result.reasons.setdefault(solver, record.message)
        result.checked_books += bool(findings & {"proved", "valid"})
        result.unsupported_books += "unsupported" in findings and findings <= {"unsupported", "unavailable"}
        on_book()
        if not result.checked_books and sum(result.runs[each, "stopped"] for each in solvers) >= PATIENCE:
            break
    return result


def find_fault(record: RunRecord, optimum: float, book: OrderBook | None = None) -> Fault | None:
    """Where the book's figures are tiny, the cent that a welfare may be off shrinks with them."""
    unit = 1.0 if book is None else max(fitted_tolerances(book).money / Tolerances().money, 1e-3)

    def euros(amount: float) -> str:
        return f"{amount:,.{2 if unit == 1 else 6}f} EUR"

    truth = f"enumeration finds {euros(optimum)}"
    if record.status in ("invalid", "error"):
        return Fault(record.status, f"{record.status}: {record.message}")
    if record.welfare is not None and not welfare_matches(
        record.welfare / unit, optimum / unit, record.gap_target
    ):
        if record.status == "optimal":
            return Fault("claim", f"it claims that {euros(record.welfare)} is optimal, but {truth}")
        if record.welfare > optimum:
            return Fault("excess", f"it reaches {euros(record.welfare)}, but {truth}: a fault in micbench")
    if record.bound is not None and bound_is_refuted(record.bound / unit, optimum / unit):
        return Fault("claim", f"it claims a bound of {euros(record.bound)}, but {truth}")
    return None


def _finding(record: RunRecord) -> Finding:
    findings: dict[str, Finding] = {
        "optimal": "proved",
        "feasible": "valid",
        "unsupported": "unsupported",
        "unavailable": "unavailable",
    }
    return findings.get(record.status, "stopped")


def _trial(book: OrderBook, spec: RunSpec, facts: FormulationFacts) -> tuple[RunRecord, Fault | None, bytes]:
    job = Job(book=book, spec=spec, formulation=facts, solver_log=False)
    outcome = run_job(job)
    record = outcome.result.record
    optimum = _optimum(book)
    assert optimum is not None
    fault = find_fault(record, optimum, book)
    if fault is None and record.seconds.callback > 0 and not spec.presolve:
        with suppress(CallError):  # a method that hangs or crashes does so in its real runs too
            words = call(job.setup, _false_cut, book, spec, seconds=30 + (spec.time_limit or 0))
            fault = Fault("cut", words) if words else None
    return record, fault, outcome.log


def _false_cut(book: OrderBook, spec: RunSpec) -> str | None:
    from micbench.verify.cuts import false_cut  # the supervisor itself loads no Pyomo

    return false_cut(book, spec)


@lru_cache(maxsize=1)
def _optimum(book: OrderBook) -> float | None:
    """None if the brute force can prove none. Such a book does not count as checked."""
    from micbench.verify.enumeration import best_by_enumeration
    from micbench.verify.named_lp import EnumerationError

    try:
        return best_by_enumeration(book)[0]
    except EnumerationError:
        return None


def _smallest(failure: Failure, facts: FormulationFacts) -> Failure:
    def still_fails(book: OrderBook) -> bool:
        nonlocal failure
        if _optimum(book) is None:
            return False
        _, fault, log = _trial(book, failure.spec, facts)
        if fault is None or fault.kind != failure.fault.kind:
            return False
        failure = replace(failure, book=book, fault=fault, log=log)
        return True

    shrink(failure.book, still_fails, SHRINK_SECONDS)
    return failure
