"""The state of a run in progress, which is also the `SearchContext` that a method sees."""

from collections.abc import Callable, Iterable
from functools import cached_property
from math import inf, isnan
from typing import TYPE_CHECKING, Any

from micbench.market.book import Floats
from micbench.market.model import Market
from micbench.market.settle import Attempt, MarketSettler
from micbench.run.clock import Clock
from micbench.run.record import NO_SOLVER, ModelSize, TracePoint
from micbench.solvers import adapter
from micbench.solvers.base import Callbacks, Ending, Settings, Values
from micbench.solvers.program import Program, Row

if TYPE_CHECKING:
    from micbench.modelling.context import Solution
    from micbench.modelling.translation import Translation

# Methods aim a little inside the gap target, since settle moves their welfare by round-off.
GAP_SHARE = 0.95


class RunContext:
    def __init__(
        self, market: Market, solver: str, settings: Settings, clock: Clock, on_change: Callable[[], None]
    ) -> None:
        self._market, self._solver, self._settings = market, solver, settings
        self._clock, self._on_change = clock, on_change
        self._settled: dict[frozenset[str], float | None] = {}
        self._latest: dict[frozenset[str], Attempt] = {}
        self._longest_settle = 0.0
        self.best_welfare: float | None = None
        self.best_selection: frozenset[str] | None = None
        self.bound: float | None = None
        self.root_bound: float | None = None
        self.claimed_selection: frozenset[str] | None = None
        self.claimed_welfare: float | None = None
        self.ending: Ending | None = None
        self.trace: list[TracePoint] = []
        self.nodes = self.cuts = self.iterations = 0
        self.first_program: Program | None = None
        self.size: ModelSize | None = None

    @cached_property
    def _settler(self) -> MarketSettler:
        return MarketSettler(self._market)

    def time_left(self) -> float:
        # The limit covers the last settle too, which works on the whole book.
        return self._clock.left() - 2 * self._longest_settle

    def cutoff(self) -> float:
        best = self.best_welfare
        return -inf if best is None else best + self._settings.gap * max(abs(best), 1.0)

    def count(self, *, nodes: int = 0, cuts: int = 0) -> None:
        self.nodes += nodes
        self.cuts += cuts

    def settle(self, selection: Iterable[str]) -> float | None:
        chosen = frozenset(selection)
        if chosen not in self._settled:
            self._attempt(chosen)
        return self._settled[chosen]

    def dispatch_prices(self, selection: Iterable[str]) -> Floats | None:
        chosen = frozenset(selection)
        return (self._latest.get(chosen) or self._attempt(chosen)).prices

    def _attempt(self, selection: frozenset[str]) -> Attempt:
        start = self._clock.elapsed()
        with self._clock.phase("settle"):
            attempt = self._settler.attempt(self._market.state_of(selection))
        self._longest_settle = max(self._longest_settle, self._clock.elapsed() - start)
        self._latest = {selection: attempt}
        welfare = self._settled[selection] = attempt.settlement.welfare if attempt.settlement else None
        if welfare is not None and (self.best_welfare is None or welfare > self.best_welfare):
            self.best_welfare, self.best_selection = welfare, selection
            self._mark(new_welfare=True)
        return attempt

    def report(self, selection: Iterable[str] | None = None, bound: float | None = None) -> None:
        if selection is not None:
            self.claimed_selection = frozenset(selection)
            self.settle(self.claimed_selection)
        if bound is not None:
            self._tighten(float(bound))

    def _tighten(self, bound: float) -> None:
        if isnan(bound):
            raise ValueError("the method reported a bound that is not a number")
        if bound == -inf:
            self.ending = "infeasible"
        elif bound < (inf if self.bound is None else self.bound):
            self.bound = bound
            if self.first_program is None and self.nodes <= 1:  # a search of its own, still at its root
                self.root_bound = bound
            self._mark(new_welfare=False)

    def _mark(self, *, new_welfare: bool) -> None:
        """Add to the trace. Bounds that follow each other within 5 % of the time so far share a point."""
        point, trace = (self._clock.elapsed(), self.best_welfare, self.bound), self.trace
        if (
            not new_welfare
            and len(trace) > 1
            and trace[-1][1] == trace[-2][1]
            and point[0] < 1.05 * trace[-2][0]
        ):
            trace[-1] = point
        else:
            trace.append(point)
            self._on_change()

    def solve(
        self,
        model: Any,
        *,
        separate: Callable[[frozenset[str]], Iterable[Any]] | None = None,
        relaxation: bool = False,
        subproblem: bool = False,
    ) -> "Solution":
        from micbench.modelling.context import Solution
        from micbench.modelling.translation import Translation

        if self._solver == NO_SOLVER:
            raise ValueError("a formulation with NEEDS_SOLVER = False cannot solve a model")
        is_first = self.first_program is None
        if is_first:
            # A search builds its first model before this call; that is `build` as for any formulation.
            self._clock.rebook(self._clock.seconds().solve, "solve", "build")
        with self._clock.phase("build"):
            translation = Translation(model)
            if is_first:
                self.first_program, self.size = translation.program, _size(translation.program)
            callbacks = Callbacks(
                incumbent=lambda values: self._on_incumbent(translation.selection(values)),
                bound=(lambda bound: None) if subproblem else self._tighten,
                separate=self._separator(translation, separate) if separate else None,
                lazy_columns=translation.selection_columns,
            )
            session = adapter(self._solver).load(translation.program, self._settings, callbacks)
        self._on_change()
        outcome = session.solve(self.time_left())
        self.nodes += outcome.nodes
        self.iterations += outcome.iterations
        if is_first and not subproblem:
            self.root_bound = outcome.root_bound
        selection = None
        if outcome.values is not None:
            selection = translation.selection(outcome.values)
            translation.load(outcome.values)
        if not subproblem:
            self.report(bound=outcome.bound)
        if outcome.ending in ("time_limit", "memory_limit"):  # a solver may stop just short of our clock
            self.ending = outcome.ending
        if not (subproblem or relaxation):
            self.ending, self.claimed_welfare = outcome.ending, outcome.objective
            self.report(selection)
        return Solution(outcome.ending, selection, outcome.objective, outcome.bound)

    def _on_incumbent(self, selection: frozenset[str]) -> None:
        self.settle(selection)

    def _separator(
        self, translation: "Translation", separate: Callable[[frozenset[str]], Iterable[Any]]
    ) -> Callable[[Values], list[Row]]:
        known: dict[frozenset[str], list[Row]] = {}

        def rows_against(values: Values) -> list[Row]:
            selection = translation.selection(values)
            if selection not in known:
                known[selection] = [row for cut in separate(selection) or () for row in translation.cuts(cut)]
                self.cuts += len(known[selection])
            rows = known[selection]
            if rows and not any(_cuts_off(row, values, translation.program) for row in rows):
                raise ValueError("none of the lazy cuts cuts off the solution that it was asked about")
            return rows

        return rows_against


def _cuts_off(row: Row, values: Values, program: Program) -> bool:
    point = (round(values[column]) if program.integer[column] else values[column] for column in row.columns)
    return sum(value * x for value, x in zip(row.values, point, strict=True)) > row.upper


def _size(program: Program) -> ModelSize:
    rows = program.rows + [indicator.row for indicator in program.indicators]
    nonzeros = sum(len(row.columns) + len(row.products) for row in rows) + len(program.indicators)
    return ModelSize(len(program.cost), sum(program.integer), len(rows), nonzeros)
