"""The search that `explain` asks its what-ifs of: the default method, in this process."""

from micbench.day.what_if import GAP, Found, Search
from micbench.market.book import OrderBook
from micbench.market.restriction import Restriction
from micbench.run.formulation import load_formulation
from micbench.run.record import NO_SOLVER
from micbench.run.spec import RunSpec
from micbench.run.steps import run_one, warm_up

_METHOD = "selection-search"


def ready_search() -> Search:
    """With its loops compiled, so that they take nothing from the time limit."""
    warm_up(load_formulation(_METHOD), NO_SOLVER)
    return _search


def _search(book: OrderBook, restriction: Restriction, seconds: float | None) -> Found:
    spec = RunSpec(
        instance=book.name,
        formulation=_METHOD,
        solver=NO_SOLVER,
        gap=GAP,
        time_limit=seconds,
        accept=restriction.accept,
        reject=restriction.reject,
    )
    result = run_one(book, spec)
    record = result.record
    if record.status in ("error", "invalid"):
        raise RuntimeError(f"the search failed: {record.message}")
    return Found(record.status, record.message, record.welfare, result.clearing)
