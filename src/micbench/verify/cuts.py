"""Checks a method's cuts against enumeration, whichever solutions a solver would have offered it."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from micbench.market.book import OrderBook
from micbench.market.model import Market
from micbench.modelling.separation import Separate, Tighten, cuts_off
from micbench.modelling.translation import Translation
from micbench.run.clock import Clock
from micbench.run.context import RunContext
from micbench.run.formulation import load_with_neighbours
from micbench.run.record import welfare_matches
from micbench.run.spec import RunSpec
from micbench.solvers.base import Callbacks, Settings, Values
from micbench.solvers.driver import Driver
from micbench.solvers.program import Program
from micbench.verify.enumeration import every_selection


class _Finished(BaseException):
    """Ends the method once its first model with cuts has been looked at."""


def false_cut(book: OrderBook, spec: RunSpec) -> str | None:
    """In words, a cut against a failing selection that also forbids every optimum before one is found."""
    formulation = load_with_neighbours(spec.formulation)
    context = _Audit(book, spec)
    # Any other fault shows in the method's real runs.
    with suppress(_Finished, Exception):
        formulation.function(context.market, context, **spec.formulation_options)
    return context.finding


class _Audit(RunContext):
    def __init__(self, book: OrderBook, spec: RunSpec) -> None:
        self.market = Market.from_book(book)
        self.finding: str | None = None
        self._welfare = every_selection(book)
        super().__init__(
            self.market, spec.solver, Settings(spec.gap), Clock(spec.time_limit, 0.0), lambda: None
        )

    def solve(
        self,
        model: Any,
        *,
        separate: Separate | None = None,
        tighten: Tighten | None = None,
        subproblem: bool = False,
        **rest: Any,
    ) -> Any:
        if subproblem or not (separate or tighten):
            return super().solve(model, separate=separate, tighten=tighten, subproblem=subproblem, **rest)
        translation = Translation(model, every_variable=True)
        if tighten and self._loads(translation, translation.program.relaxed()) is not None:
            self._check(translation, "the relaxation", tighten() or ())
        for selection in (each for each, welfare in self._welfare.items() if welfare is None):
            if separate and self._offers(translation, selection):
                self._check(translation, f"accepting {sorted(selection)}", separate(selection) or ())
        raise _Finished

    def _loads(self, translation: Translation, program: Program) -> Values | None:
        values = Driver(self._solver, program, self._settings, Callbacks()).solve(self.time_left()).values
        if values is not None:
            translation.load(values)
        return values

    def _offers(self, translation: Translation, selection: frozenset[str]) -> bool:
        """Whether the model has a solution with this selection. Its variables then hold the values."""
        program, fixed = translation.program, translation.columns_for(selection)
        lower, upper = (
            [fixed.get(j, side) for j, side in enumerate(sides)] for sides in (program.lower, program.upper)
        )
        values = self._loads(translation, replace(program, lower=lower, upper=upper))
        return values is not None and translation.selection(values) == selection

    def _check(self, translation: Translation, target: str, cuts: Iterable[Any]) -> None:
        valid = {each: welfare for each, welfare in self._welfare.items() if welfare is not None}
        optimum = max(valid.values())
        if self.best_welfare is not None and welfare_matches(self.best_welfare * self.money, optimum):
            return
        optima = [each for each, welfare in valid.items() if welfare_matches(welfare, optimum)]
        width, binaries = len(translation.variables), set(translation.columns_for(frozenset()))
        points = [[translation.columns_for(each).get(j, 0.0) for j in range(width)] for each in optima]
        for row in (row for cut in cuts for row in translation.cuts(cut)):
            # A local cut may forbid an optimum that lies in another part of the tree.
            if (
                not row.local
                and binaries.issuperset(row.columns)
                and all(cuts_off(row, point) for point in points)
            ):
                self.finding = (
                    f"its cut against {target} also forbids {sorted(optima[0])}, "
                    f"which enumeration finds to be the optimum, with {optimum:,.2f} EUR"
                )
                raise _Finished
