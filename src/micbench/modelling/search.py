"""One solve of a method's model, with the method's callbacks in the solver's search."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

from micbench.modelling.context import SearchContext
from micbench.modelling.separation import Hooks, Separator
from micbench.modelling.translation import Translation
from micbench.solvers.base import Callbacks, Known, Outcome, Settings, Values
from micbench.solvers.driver import Driver
from micbench.solvers.journal import Journal, Reading
from micbench.solvers.registry import adapter, label

_MANY_NODES = 10
"""A shorter search may never meet a fractional node."""


class Run(SearchContext, Protocol):
    best_selection: frozenset[str] | None
    best_settles: int
    reading: Reading | None


class Search:
    """Making it hands the model over. A subproblem has no `on_bound`, and the run's clearings are not its."""

    def __init__(
        self,
        run: Run,
        timed: Callable[[], AbstractContextManager[None]],
        solver: str,
        settings: Settings,
        translation: Translation,
        hooks: Hooks,
        on_bound: Callable[[float], None] | None,
    ) -> None:
        self._run, self._timed, self._solver, self._settings = run, timed, solver, settings
        self._translation, self._hooks, self._is_subproblem = translation, hooks, on_bound is None
        self._features = adapter(solver).FEATURES
        self._known: Known | None = None
        self._separator = Separator(
            translation,
            Hooks(
                hooks.separate and partial(self._call, hooks.separate),
                hooks.tighten and partial(self._call, hooks.tighten),
                hooks.propose and partial(self._call, self._settle_proposal),
                hooks.selection_only,
            ),
            is_invalid=lambda selection: not self._is_subproblem and run.settle(selection) is None,
            takes_local=self._takes_local,
            on_cuts=lambda cuts: run.count(cuts=cuts),
        )
        self._callbacks = self._with_hooks(Callbacks(self._on_incumbent, on_bound or (lambda bound: None)))
        self.driver = Driver(solver, translation.program, settings, self._callbacks)

    def solve(self) -> Outcome:
        outcome = self.driver.solve(self._run.time_left())
        if self._callbacks.node and outcome.nodes > _MANY_NODES and not self._separator.has_seen_a_node:
            self._run.note(
                f"{label(self._solver)} branched and never called `tighten` or `propose`: "
                "an option that ends its rounds of cuts ends these too."
            )
        if outcome.beaten_by is None or outcome.ending != "optimal":
            return outcome
        rest = self._solution_for(outcome.beaten_by)
        return replace(
            rest,
            root_bound=outcome.root_bound,
            bound=outcome.bound if rest.beaten_by else rest.bound,
            nodes=outcome.nodes + rest.nodes,
            iterations=outcome.iterations + rest.iterations,
        )

    def _solution_for(self, known: Known) -> Outcome:
        """The solver has proved a clearing optimal that it never had, but a method expects its values.

        Completing a proposal can be as hard as the search, so a method that proposes gets only `accepted`.
        """
        program = self._translation.program
        proved = Outcome("optimal", None, known.welfare, beaten_by=known)
        callbacks = replace(
            self._callbacks, node=None, node_cuts=False, clearing=None, proved_by=lambda bound: None
        )
        if self._hooks.propose is None:
            program = replace(program, rows=[*program.rows, *self._separator.lazy_rows])
            settings = replace(self._settings, journal=Journal())
            fixed = Driver(
                self._solver,
                program.fixed(known.columns),
                settings,
                replace(callbacks, bound=lambda bound: None),
            )
            found = fixed.solve(self._run.time_left())
            if found.ending == "infeasible" or (found.bound is not None and found.bound < known.cutoff):
                # The model does not hold that clearing, so the method gets the model's own optimum.
                return Driver(self._solver, program, settings, callbacks).solve(self._run.time_left())
            if found.values is not None:
                return replace(proved, values=found.values, iterations=found.iterations)
        return proved

    def _with_hooks(self, callbacks: Callbacks) -> Callbacks:
        hooks, separator = self._hooks, self._separator
        if hooks.separate:
            callbacks = replace(
                callbacks,
                separate=separator.separate,
                separate_at_node=partial(separator.separate, at_node=True),
                lazy_columns=separator.columns,
            )
        if hooks.tighten or hooks.propose:
            callbacks = replace(callbacks, node=separator.node, node_cuts=hooks.tighten is not None)
        if hooks and not self._is_subproblem:
            callbacks = replace(callbacks, clearing=lambda: self._known, proved_by=self._proved_by)
        return callbacks

    def _proved_by(self, bound: float) -> Known | None:
        known, in_force = self._known, self._run.reading.gap if self._run.reading else None
        gap = self._settings.gap if in_force is None else min(in_force, self._settings.gap)
        return known if known and bound - known.welfare <= gap * abs(known.welfare) else None

    def _on_incumbent(self, values: Values) -> None:
        if self._translation.has_selection:
            self._run.settle(self._translation.selection(values))

    def _call(self, hook: Callable[..., Iterable[Any] | None], *candidate: frozenset[str]) -> list[Any]:
        """Runs a hook on the callbacks' clock, and keeps for the solver the best clearing that it settles."""
        run = self._run
        before = run.best_settles, run.best_welfare
        with self._timed():
            cuts = list(hook(*candidate) or ())
        has_met_the_best = before != (run.best_settles, run.best_welfare)
        if has_met_the_best and run.best_welfare is not None and run.best_selection is not None:
            columns = self._translation.columns_for(run.best_selection)
            self._known = Known(run.best_welfare, columns, run.best_selection)
            if run.best_selection not in candidate and not (self._is_subproblem or self._takes_clearings()):
                run.note(
                    f"{label(self._solver)} takes no clearing from a callback, so only the run kept those."
                )
        return cuts

    def _settle_proposal(self) -> None:
        if (selection := self._hooks.propose and self._hooks.propose()) is not None:
            self._run.settle(selection)

    def _takes_clearings(self) -> bool:
        as_a_start = "start" in self._features and not {"lazy", "nodes"} & set(self._features)
        return "clearings" in self._features or as_a_start

    def _takes_local(self) -> bool:
        if "local" not in self._features:
            self._run.note(f"{label(self._solver)} has no local cuts, so they were left out.")
        return "local" in self._features
