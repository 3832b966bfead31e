"""The tables of the paper's experiment."""

import sys
from dataclasses import replace
from functools import cached_property
from statistics import median

import numpy as np

import micbench
from micbench.analysis.runs import Book, Contestant, Results, Run
from micbench.day.picture import Day
from micbench.display.words import percent, three_digits, whole
from micbench.market.presolve import presolve
from micbench.market.restriction import Restriction
from micbench.report.markets import market_days
from micbench.run.record import HEURISTIC
from page_tables.markdown import table

PRICE_CAP = 3000.0
CPLEX_GAP_PER_CENT = 0.01
"""The gap at which CPLEX calls a solution optimal by default."""


class Paper:
    """Each public method gives the text of the marker that has its name."""

    def __init__(self, study: Results) -> None:
        self._study = study
        self._runs = {
            contestant: [study.attempts[contestant, book][0] for book in study.books]
            for contestant in study.entrants
            if contestant.formulation != HEURISTIC
        }

    @cached_property
    def _lifts(self) -> dict[Book, float]:
        return {book: welfare_added_by_bids_at_the_cap(book) for book in self._study.books}

    def _gaps(self, runs: list[Run], lifted: bool = False) -> list[float]:
        """In per cent, of the runs that have a clearing and a bound."""
        return [
            100 * gap / (run.record.welfare + lifted * self._lifts[run.book])
            for run in runs
            if (gap := run.distances().gap) is not None
        ]

    def lift(self) -> str:
        factors = [1 + lift / book.best_welfare for book, lift in self._lifts.items()]
        return f"{min(factors):.1f} to {max(factors):.1f}"

    def paper_verdicts(self) -> str:
        def row(contestant: Contestant, runs: list[Run]) -> list[object]:
            def days_within(per_cent: float, lifted: bool = False) -> int:
                return sum(gap < per_cent for gap in self._gaps(runs, lifted))

            within = days_within(CPLEX_GAP_PER_CENT), days_within(1), days_within(1, lifted=True)
            return [contestant, sum(run.proved for run in runs), *within]

        titles = [
            "",
            "days proved",
            f"within {CPLEX_GAP_PER_CENT}%",
            "within 1%",
            "within 1% at bids of 3,000",
        ]
        return table(titles, (row(*each) for each in self._runs.items()))

    def paper_euros(self) -> str:
        def row(contestant: Contestant, runs: list[Run]) -> list[object]:
            cleared = [run for run in runs if run.record.welfare is not None]
            excess = whole(max(run.distances().above for run in runs))
            if not cleared:
                return [contestant, 0, "–", "–", "–", excess]
            wait = three_digits(max(map(first_clearing, cleared)))
            losses = [run.distances().below for run in cleared]
            return [contestant, len(cleared), wait, whole(median(losses)), whole(max(losses)), excess]

        titles = [
            "",
            "days with a clearing",
            "longest wait for one, s",
            "median loss, EUR",
            "largest loss, EUR",
        ]
        return table([*titles, "largest excess, EUR"], (row(*each) for each in self._runs.items()))

    def paper_runs(self) -> str:
        def cell(run: Run) -> str:
            if run.proved:
                return f"{three_digits(run.record.seconds.total)} s"
            gap = run.distances().gap_percent
            return "no clearing" if gap is None else f"*{percent(gap)}%*"

        days = [f"day {number}" for number, _ in enumerate(self._study.books, 1)]
        return table(["", *days], ([each, *map(cell, runs)] for each, runs in self._runs.items()))

    def paper_days(self) -> str:
        def row(number: int, day: Day) -> list[object]:
            without_plants = micbench.solve(replace(day.book, complex=())).record.welfare
            capacity = {order.id: order.steps.quantity.sum() / day.book.periods for order in day.book.complex}
            rejected = sorted(f"{whole(capacity[each.id])} MW in {each.zone}" for each in day.rejected)
            return [
                number,
                whole(day.traded[0].sum() / 1000),
                f"{day.welfare / 1e6:.1f}",
                f"{without_plants / 1e6:.1f}",
                whole(day.clearing.prices.max()),
                (day.links["X", "Y"][0] > 0).sum(),
                "; ".join(rejected) or "none",
            ]

        ((days, _),) = market_days(self._study, [], ["paper-week-linear"])
        titles = ["Day", "energy bought, GWh", "welfare, million EUR", "the same with no plant"]
        titles += ["highest price, EUR/MWh", "hours of export from X", "plants rejected"]
        return table(titles, (row(number, day) for number, day in enumerate(days, 1)))


def first_clearing(run: Run) -> float:
    return next(seconds for seconds, welfare, _ in run.record.trace if welfare is not None)


def welfare_added_by_bids_at_the_cap(day: Book) -> float:
    """Bids above any price that can occur are always served, so raising them only adds a constant."""
    book = micbench.read_book(day.name)
    orders, ceiling = book.orders, presolve(Restriction().market_of(book)).ceiling
    is_served = ~orders.sells & (orders.price_end > ceiling[orders.zone, orders.period])
    bids = {key: np.where(is_served, PRICE_CAP, getattr(orders, key)) for key in ("price", "price_end")}
    mean_bid = (orders.price + orders.price_end) / 2
    added = book.period_hours * float((orders.quantity * (PRICE_CAP - mean_bid))[is_served].sum())
    raised = micbench.solve(replace(book, orders=replace(orders, **bids)), gap=1e-9).record
    if abs(raised.welfare - added - day.best_welfare) > 1e-6 * day.best_welfare:
        sys.exit(f"{day.name}: raising the bids that are always served has changed the optimum")
    return added
