"""The state of a run in progress, which is also the `SearchContext` that a method sees."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, cached_property, partial
from math import inf, isfinite, isnan
from numbers import Real
from typing import TYPE_CHECKING, Any

from micbench.market.book import Floats
from micbench.market.model import Market
from micbench.market.settle import Attempt, MarketSettler
from micbench.run.clock import Clock
from micbench.run.record import NO_SOLVER, ModelSize, TracePoint
from micbench.solvers.base import Ending, Outcome, Settings
from micbench.solvers.driver import Driver
from micbench.solvers.journal import Journal, Reading
from micbench.solvers.program import Program

if TYPE_CHECKING:
    from micbench.modelling.context import Solution
    from micbench.modelling.separation import Hooks, Propose, Separate, Tighten
    from micbench.modelling.translation import Translation

# Methods aim a little inside the gap target, since settle moves their welfare by round-off.
GAP_SHARE = 0.95
_SETTLE_GRACE = 0.5
"""Seconds past the limit at which settle gives up. The hard stop comes a second or more after the limit."""


class RunContext:
    def __init__(
        self,
        market: Market,
        solver: str,
        settings: Settings,
        clock: Clock,
        on_change: Callable[[], None],
        gap: float | None = None,
    ) -> None:
        self._market, self._solver, self._settings = market, solver, settings
        self._clock, self._on_change = clock, on_change
        self.money = market.units.money
        """What one unit of welfare in this context is in the book's currency."""
        self._least_welfare = min(1.0, 1.0 / self.money)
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
        self._has_solved = self.has_used_solver = False
        self.size: ModelSize | None = None
        self.counters: dict[str, float] = {}
        self.start: frozenset[str] | None = None
        self.seed, self.threads = settings.seed, settings.threads
        self.gap = settings.gap if gap is None else gap
        self.notes: list[str] = []
        self.safeguards: dict[str, str] | None = None
        self.reading: Reading | None = None
        self._likeness: tuple[bool, bool] | None = None
        self.best_settles = 0
        """How often the best selection of the moment has been settled, or asked for again."""
        self._started_after = 0.0

    @cached_property
    def _settler(self) -> MarketSettler:
        return MarketSettler(self._market)

    def time_left(self) -> float:
        # The limit covers the last settle too, which works on the whole book.
        return self._clock.left() - 2 * self._longest_settle

    def cutoff(self) -> float:
        best = self.best_welfare
        return -inf if best is None else best + self._settings.gap * max(abs(best), self._least_welfare)

    def count(self, /, *, nodes: int = 0, cuts: int = 0, **counters: float) -> None:
        self.nodes += nodes
        self.cuts += cuts
        for name, number in counters.items():
            if not isinstance(number, Real) or not isfinite(number):
                raise ValueError(f"the counter {name!r} takes a finite number, not {number!r}")
            self.counters[name] = self.counters.get(name, 0) + number

    def note(self, sentence: str) -> None:
        if str(sentence) not in self.notes:
            self.notes.append(str(sentence))
            self._on_change()

    def begin_from_best(self) -> None:
        """What was found so far becomes the start of every model. It is no claim of the next method."""
        self.start, self.claimed_selection = self.best_selection, None
        self._started_after = self._clock.seconds().solve

    def settle(self, selection: Iterable[str]) -> float | None:
        chosen = frozenset(selection)
        if chosen not in self._settled:
            self._attempt(chosen)
        self.best_settles += chosen == self.best_selection
        return self._settled[chosen]

    def dispatch_prices(self, selection: Iterable[str]) -> Floats | None:
        chosen = frozenset(selection)
        return (self._latest.get(chosen) or self._attempt(chosen)).prices

    def _attempt(self, selection: frozenset[str]) -> Attempt:
        start = self._clock.elapsed()
        with self._clock.phase("settle"):
            state = self._market.state_of(selection)
            attempt = Attempt(None)
            if self._market.required <= selection:
                attempt = self._settler.attempt(state, lambda: self._clock.left() + _SETTLE_GRACE)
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
        separate: "Separate | None" = None,
        relaxation: bool = False,
        subproblem: bool = False,
        start: Iterable[str] | None = None,
        selection_only: bool = False,
        tighten: "Tighten | None" = None,
        propose: "Propose | None" = None,
    ) -> "Solution":
        from micbench.modelling.search import Search
        from micbench.modelling.separation import Hooks

        if self._solver == NO_SOLVER:
            raise ValueError("a formulation with NEEDS_SOLVER = False cannot solve a model")
        self.has_used_solver = True
        # The record describes the first model of the market. A subproblem is only a tool.
        is_first = self.first_program is None and not subproblem
        if is_first or not self._has_solved:
            # A search builds such a model before this call; that is `build` as for any formulation.
            self._clock.rebook(self._clock.seconds().solve - self._started_after, "solve", "build")
        begin = (None if subproblem else self.start) if start is None else frozenset(start)
        if begin is not None:
            self.settle(begin)
        if propose is None and (rounding := getattr(model, "default_proposals", None)):
            propose = partial(rounding, model, self)
            selection_only = selection_only or not (separate or tighten)
        with self._clock.phase("build"):
            hooks = Hooks(separate, tighten, propose, selection_only)
            translation = self._translation(model, hooks, subproblem, begin)
            if is_first:
                self.first_program, self.size = translation.program, _size(translation.program)
            settings = replace(self._settings, journal=self._journal(translation.program, subproblem))
            on_bound = None if subproblem else self._tighten
            search = Search(self, self._clock.callback, self._solver, settings, translation, hooks, on_bound)
        self._on_change()
        outcome = search.solve()
        self.nodes += outcome.nodes
        self.iterations += outcome.iterations
        self._has_solved, self._started_after = True, self._clock.seconds().solve
        if is_first:
            self.root_bound = outcome.root_bound
        solution = self._solution(translation, search.driver, outcome)
        if not subproblem:
            self.report(bound=outcome.bound)
        if outcome.ending in ("time_limit", "memory_limit"):  # a solver may stop just short of our clock
            self.ending = outcome.ending
        if not (subproblem or relaxation):
            self.ending, self.claimed_welfare = outcome.ending, outcome.objective
            self.report(solution.selection)
        return solution

    def _translation(
        self, model: Any, hooks: "Hooks", subproblem: bool, begin: frozenset[str] | None
    ) -> "Translation":
        from micbench.modelling.translation import Translation

        every_variable = bool(hooks) and not hooks.selection_only
        translation = Translation(model, subproblem=subproblem, every_variable=every_variable)
        program = translation.program
        for column, level in ({} if subproblem else translation.columns_for(self._market.required)).items():
            program.lower[column] = 1.0 if level else program.lower[column]
        program.start = {} if begin is None else translation.columns_for(begin)
        for sentence in translation.notes:
            self.note(sentence)
        return translation

    def _journal(self, program: Program, subproblem: bool) -> Journal:
        """The record has the settings of the first model that is most like the search itself."""
        if self.safeguards is None:
            self.safeguards = {}
        likeness = not subproblem, not program.is_continuous
        if self._likeness is not None and likeness <= self._likeness:
            return Journal(self.note, self.safeguards.__setitem__)
        self._likeness = likeness

        def on_reading(reading: Reading) -> None:
            self.reading = reading
            self._on_change()

        return Journal(self.note, self.safeguards.__setitem__, on_reading)

    def _solution(self, translation: "Translation", driver: Driver, outcome: Outcome) -> "Solution":
        from micbench.modelling.context import Duals, Solution

        by_row = cache(lambda: driver.duals(outcome, self.time_left()))

        def dual(constraint: Any) -> float | None:
            if (duals := by_row()) is None:
                return None
            try:
                return translation.sign * sum(duals[row] for row in translation.rows_of(constraint)) + 0.0
            except KeyError:
                raise KeyError(
                    f"{constraint} is not one active constraint of the model that was solved"
                ) from None

        selection = None
        if outcome.values is not None:
            translation.load(outcome.values)
            selection = translation.selection(outcome.values) if translation.has_selection else None
        elif outcome.beaten_by is not None and outcome.ending == "optimal":
            translation.load(outcome.beaten_by.columns, outcome.beaten_by.columns)
            selection = outcome.beaten_by.selection
        objective, bound = (
            None if each is None else translation.sign * each for each in (outcome.objective, outcome.bound)
        )
        return Solution(outcome.ending, selection, objective, bound, Duals(dual))


def _size(program: Program) -> ModelSize:
    rows = program.rows + [indicator.row for indicator in program.indicators]
    nonzeros = sum(len(row.columns) + len(row.products) for row in rows) + len(program.indicators)
    return ModelSize(len(program.cost), sum(program.integer), len(rows), nonzeros)
