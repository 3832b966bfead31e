"""Which formulation and solver `solve` uses when it is not told."""

from micbench.market.book import OrderBook
from micbench.run.formulation import load_formulation
from micbench.run.record import NO_SOLVER


def choose(book: OrderBook, formulation: str | None, solver: str | None) -> tuple[str, str]:
    """Fill in what is missing with the fastest choice that supports the book. See docs/speed.md."""
    # The search supports every book. Whoever names a solver wants a method that uses one.
    formulation = formulation or ("selection-search" if solver in (None, NO_SOLVER) else "lazy-mic")
    loaded = load_formulation(formulation)
    if not loaded.needs_solver:
        return formulation, NO_SOLVER
    return formulation, solver or ("scip" if loaded.non_convex or book.has_linear_orders else "highs")
