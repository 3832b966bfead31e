"""What a method that searches gets from its run."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol

from micbench.market.book import Floats
from micbench.solvers.base import Ending


@dataclass(frozen=True)
class Solution:
    """How the solve of one model ended. The model's variables hold the values of `selection`."""

    status: Ending
    selection: frozenset[str] | None
    objective: float | None
    bound: float | None
    duals: "Duals" = field(default_factory=lambda: Duals(lambda constraint: None), compare=False)


class Duals:
    """`duals[constraint]` is the objective's gain for one more unit on the constraint's right-hand side."""

    def __init__(self, look_up: Callable[[Any], float | None]) -> None:
        self._look_up = look_up

    def __getitem__(self, constraint: Any) -> float:
        if (dual := self._look_up(constraint)) is None:
            raise KeyError(
                "there are duals only for a model with linear constraints and no free integer variable, "
                "once it is solved to optimality"
            )
        return dual


class SearchContext(Protocol):
    """What a method that defines `search` uses to solve models, try selections and report its progress."""

    @property
    def seed(self) -> int:
        """The run's seed. `random` and `numpy.random` are seeded with it too."""

    @property
    def threads(self) -> int:
        """How many threads the run may use."""

    @property
    def gap(self) -> float:
        """The run's gap target, as (bound − welfare) / max(|welfare|, 1)."""

    @property
    def best_welfare(self) -> float | None:
        """Of the best selection settled so far."""

    def time_left(self) -> float:
        """Seconds. Return when it is no longer positive."""

    def cutoff(self) -> float:
        """The best welfare plus the gap target: a bound at or below it needs no more search."""

    def settle(self, selection: Iterable[str]) -> float | None:
        """The selection's welfare, or None if it is not valid. The run keeps the best one."""

    def dispatch_prices(self, selection: Iterable[str]) -> Floats | None:
        """Prices by zone and period of the selection's best dispatch, valid or not.

        None if settle refuses the selection before it comes to a dispatch.
        """

    def report(self, selection: Iterable[str] | None = None, bound: float | None = None) -> None:
        """Claim that a selection is valid, or that no valid clearing has more welfare than `bound`."""

    def count(self, *, nodes: int = 0, cuts: int = 0, **counters: float) -> None:
        """Add the method's own nodes and cuts to the record, and anything else to its `counters`."""

    def note(self, sentence: str) -> None:
        """Say in the record's `notes` that something was asked for and not done. A repeat is left out."""

    def solve(
        self,
        model: Any,
        *,
        separate: Callable[[frozenset[str]], Iterable[Any]] | None = None,
        relaxation: bool = False,
        subproblem: bool = False,
        start: Iterable[str] | None = None,
        selection_only: bool = False,
        tighten: Callable[[], Iterable[Any]] | None = None,
        propose: Callable[[], Iterable[str] | None] | None = None,
    ) -> Solution:
        """Solve a Pyomo model on the run's solver, and report its selection and bound.

        `separate` gets each integral solution's selection, with its values in the model's variables, and
        returns linear inequalities. If none of them cuts it off, it stands. `selection_only` promises that
        `separate` needs no values, which saves loading them. The solver begins from the selection `start`.
        Of a `relaxation` only the bound is reported, and of a `subproblem` nothing.

        `tighten` and `propose` are called at fractional nodes, with the LP's values in the variables, or
        with `selection_only` in `accepted` alone. The first returns valid inequalities, and the second a
        selection to settle, or None. A better clearing that any of the three settles reaches the solver.
        """
