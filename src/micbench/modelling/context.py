"""What a method that searches gets from its run."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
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


class SearchContext(Protocol):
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

    def count(self, *, nodes: int = 0, cuts: int = 0) -> None:
        """Add the method's own nodes and cuts to the record."""

    def solve(
        self,
        model: Any,
        *,
        separate: Callable[[frozenset[str]], Iterable[Any]] | None = None,
        relaxation: bool = False,
        subproblem: bool = False,
    ) -> Solution:
        """Solve a Pyomo model on the run's solver, and report its selection and bound.

        `separate` gets each integral solution's selection, and returns linear inequalities that cut
        it off, or none. Of a `relaxation` only the bound is reported, and of a `subproblem` nothing.
        """
