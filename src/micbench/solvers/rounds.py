"""Lazy cuts for a solver that has none: solve, add the cuts against what it found, and solve again."""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from time import perf_counter

from micbench.solvers.base import Callbacks, Outcome, Session, Settings, Values
from micbench.solvers.program import Program, Row

Load = Callable[[Program, Settings, Callbacks], Session]
Polish = Callable[[Values, list[Row], float], Values | None]
"""Takes a solution, a list for its own cuts, and a deadline. Gives a solution that needs no cut, if any."""


class Rounds:
    def __init__(
        self,
        load: Load,
        program: Program,
        settings: Settings,
        callbacks: Callbacks,
        polish: Polish | None = None,
    ) -> None:
        self._load, self._program, self._settings, self._callbacks = load, program, settings, callbacks
        self._polish = polish
        self._deadline = inf
        self._cuts: list[Row] = []
        self._best: tuple[float, Values] | None = None
        self._session = self._next_session()

    def solve(self, time_limit: float) -> Outcome:
        self._deadline = perf_counter() + time_limit
        bound, rounds = inf, []
        while True:
            rounds.append(last := self._session.solve(max(self._deadline - perf_counter(), 0.0)))
            if last.bound is not None:
                self._callbacks.bound(bound := min(bound, last.bound))
            if last.values is not None:
                self._consider(last.values)
            if last.ending != "optimal" or not self._cuts or self._is_closed(bound):
                break
            if perf_counter() >= self._deadline:
                last = replace(last, ending="time_limit")
                break
            start = dict(enumerate(self._best[1])) if self._best else self._program.start
            rows = [*self._program.rows, *{id(cut): cut for cut in self._cuts}.values()]
            self._program, self._cuts = replace(self._program, rows=rows, start=start), []
            self._session = self._next_session()
        objective, values = self._best or (None, None)
        return Outcome(
            *(last.ending, values, objective, bound if bound < inf else None, rounds[0].root_bound),
            nodes=sum(outcome.nodes for outcome in rounds),
            iterations=sum(outcome.iterations for outcome in rounds),
            duals=last.duals,
        )

    def _next_session(self) -> Session:
        return self._load(self._program, self._settings, Callbacks(self._consider, self._callbacks.bound))

    def _is_cut_off(self, values: Values) -> bool:
        cuts = self._callbacks.separate(values) if self._callbacks.separate else []
        self._cuts += cuts
        return bool(cuts)

    def _consider(self, found: Values) -> None:
        if self._is_cut_off(found):
            return
        values = self._polish(found, self._cuts, self._deadline) if self._polish else found
        if values is None or (values is not found and self._is_cut_off(values)):
            return
        program = self._program
        objective = program.offset + sum(cost * values[j] for j, cost in enumerate(program.cost) if cost)
        objective += sum(value * values[i] * values[j] for i, j, value in program.products)
        if self._best is None or objective >= self._best[0]:
            self._best = objective, list(values)
            self._callbacks.incumbent(values)

    def _is_closed(self, bound: float) -> bool:
        best = self._best
        return best is not None and bound - best[0] <= self._settings.gap * max(abs(best[0]), 1)
