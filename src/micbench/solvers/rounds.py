"""Callbacks for a solver that has none: solve, add the cuts against what it found, and solve again."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import inf
from time import perf_counter

from micbench.solvers.base import Callbacks, Outcome, Session, Settings, Values
from micbench.solvers.program import Program, Row

Load = Callable[[Program, Settings, Callbacks], Session]
Polish = Callable[[Values, list[Row], float], Values | None]
"""Takes a solution, a list for its own cuts, and a deadline. Gives a solution that needs no cut, if any."""

_ROOT_ROUNDS = 20
_SHARE_FOR_THE_ROOT = 0.25


class AtTheRoot:
    """Shows the callback for fractional nodes the relaxation, and begins the search with what it gives."""

    def __init__(
        self,
        load: Callable[[Program, Callbacks], Session],
        solve: Callable[[Program, float], Outcome],
        program: Program,
        callbacks: Callbacks,
    ) -> None:
        self._load, self._solve, self._program, self._callbacks = load, solve, program, callbacks

    def solve(self, time_limit: float) -> Outcome:
        started, program, callbacks = perf_counter(), self._program, self._callbacks
        relaxations: list[Outcome] = []
        while callbacks.node and len(relaxations) < _ROOT_ROUNDS:
            relaxations.append(last := self._solve(program.relaxed(), started + time_limit - perf_counter()))
            if last.ending != "optimal" or last.values is None or last.bound is None:
                break
            callbacks.bound(last.bound)
            cuts = callbacks.node(last.values)
            if known := callbacks.proved_by(bound := last.bound):
                iterations = sum(each.iterations for each in relaxations)
                bound = max(bound, known.welfare)
                return Outcome("optimal", None, None, bound, bound, iterations=iterations, beaten_by=known)
            program = replace(program, rows=[*program.rows, *cuts])
            if not cuts or perf_counter() - started > _SHARE_FOR_THE_ROOT * time_limit:
                break
        if known := callbacks.clearing and callbacks.clearing():
            program = replace(program, start=known.columns)
        session = self._load(program, replace(callbacks, node=None, node_cuts=False))
        outcome = session.solve(max(started + time_limit - perf_counter(), 0.0))
        return replace(outcome, iterations=outcome.iterations + sum(each.iterations for each in relaxations))


class Rounds:
    """Lazy cuts, between whole solves."""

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
                self._consider(last.values, at_node=last.ending == "optimal" and self._program.is_continuous)
            if known := self._callbacks.proved_by(bound):
                last, bound = replace(last, ending="optimal"), max(bound, known.welfare)
                break
            if last.ending != "optimal" or not self._cuts or self._is_closed(bound):
                break
            if perf_counter() >= self._deadline:
                last = replace(last, ending="time_limit")
                break
            rows = [*self._program.rows, *{id(cut): cut for cut in self._cuts}.values()]
            self._program, self._cuts = replace(self._program, rows=rows, start=self._start()), []
            self._session = self._next_session()
        objective, values = self._best or (None, None)
        return Outcome(
            *(last.ending, values, objective, bound if bound < inf else None, rounds[0].root_bound),
            nodes=sum(outcome.nodes for outcome in rounds),
            iterations=sum(outcome.iterations for outcome in rounds),
            duals=last.duals,
            beaten_by=known if known and known.beats(objective) else None,
        )

    def _start(self) -> Mapping[int, float]:
        known = self._callbacks.clearing() if self._callbacks.clearing else None
        if known and (self._best is None or known.cutoff > self._best[0]):
            return known.columns
        return dict(enumerate(self._best[1])) if self._best else self._program.start

    def _next_session(self) -> Session:
        inner = replace(
            self._callbacks, incumbent=self._consider, separate=None, separate_at_node=None, clearing=None
        )
        return self._load(self._program, self._settings, inner)

    def _is_cut_off(self, values: Values, at_node: bool = False) -> bool:
        separate = (self._callbacks.separate_at_node if at_node else None) or self._callbacks.separate
        cuts = separate(values) if separate else []
        self._cuts += cuts
        return bool(cuts)

    def _consider(self, found: Values, at_node: bool = False) -> None:
        if self._is_cut_off(found, at_node):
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
