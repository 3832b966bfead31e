"""From a method's `separate`, `tighten` and `propose` to the callbacks that a solver takes."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from micbench.modelling.translation import Translation
from micbench.solvers.base import FEASIBILITY_TOLERANCE, Values
from micbench.solvers.program import Row

Separate = Callable[[frozenset[str]], Iterable[Any] | None]
Tighten = Callable[[], Iterable[Any] | None]
Propose = Callable[[], Iterable[str] | None]

_FRACTIONAL = 1e-6


@dataclass(frozen=True)
class Hooks:
    """What a method has handed to `solve`."""

    separate: Separate | None = None
    tighten: Tighten | None = None
    propose: Propose | None = None
    selection_only: bool = False

    def __bool__(self) -> bool:
        return any(hook is not None for hook in (self.separate, self.tighten, self.propose))


class Separator:
    """Asks the hooks for cuts. A solver may meet a selection again, so its earlier cuts are tried first."""

    def __init__(
        self,
        translation: Translation,
        hooks: Hooks,
        *,
        is_invalid: Callable[[frozenset[str]], bool],
        takes_local: Callable[[], bool],
        on_cuts: Callable[[int], None],
    ) -> None:
        self._translation, self._hooks = translation, hooks
        self._is_invalid, self._takes_local, self._on_cuts = is_invalid, takes_local, on_cuts
        self._known: dict[frozenset[str], list[Row]] = defaultdict(list)
        self._with_local_cuts: set[frozenset[str]] = set()
        self.has_seen_a_node = False

    @property
    def columns(self) -> list[int]:
        """Those that the hooks read."""
        translation = self._translation
        return (
            translation.selection_columns
            if self._hooks.selection_only
            else list(range(len(translation.variables)))
        )

    @property
    def lazy_rows(self) -> list[Row]:
        """So far, for the whole tree."""
        return [row for rows in self._known.values() for row in rows]

    def separate(self, values: Values, *, at_node: bool = False) -> list[Row]:
        """The rows against an integral solution. Only if it is its node's LP optimum may some be local."""
        selection = self._translation.selection(values)
        is_new, known = selection not in self._known, self._known[selection]
        # A local cut is never kept, so each node has to ask for its own.
        if not (at_node and selection in self._with_local_cuts):
            if rows := [row for row in known if cuts_off(row, values)]:
                return rows
            if self._hooks.selection_only and not is_new:
                return []
        if not self._hooks.selection_only:
            self._translation.load(values)
        rows = self._rows(self._hooks.separate and self._hooks.separate(selection))
        has_local_objection = any(row.local and cuts_off(row, values) for row in rows)
        if any(row.local for row in rows) and self._takes_local():
            self._with_local_cuts.add(selection)
        if not (at_node and selection in self._with_local_cuts):
            rows = [row for row in rows if not row.local]
        if not any(cuts_off(row, values) for row in rows):
            # In the place of a local cut, an invalid selection can be forbidden everywhere.
            rows = (
                self._translation.no_good(selection)
                if has_local_objection and self._is_invalid(selection)
                else []
            )
        new = [row for row in rows if row not in known]
        known += [row for row in new if not row.local]
        self._on_cuts(len(new))
        # A solver cannot take a row without columns, which either says nothing or forbids everything.
        return [row for row in rows if row.columns] or rows

    def node(self, values: Values) -> list[Row]:
        """The rows against the optimum of a node's LP."""
        self.has_seen_a_node = True
        if not self._is_fractional(values):
            return []
        if self._hooks.propose is not None:
            self._load(values)
            self._hooks.propose()
        if self._hooks.tighten is None:
            return []
        # Once more, since `propose` may have solved this very model.
        self._load(values)
        rows = [row for row in self._rows(self._hooks.tighten()) if not row.local or self._takes_local()]
        rows = [row for row in rows if row.columns and cuts_off(row, values)]
        self._on_cuts(len(rows))
        return rows

    def _is_fractional(self, values: Values) -> bool:
        program = self._translation.program
        whole = (values[j] for j, is_integer in enumerate(program.integer) if is_integer)
        # An LP knows no indicators or sets, so with those even whole values are no solution.
        return bool(program.indicators or program.sets) or any(abs(x - round(x)) > _FRACTIONAL for x in whole)

    def _load(self, values: Values) -> None:
        self._translation.load(values, self.columns if self._hooks.selection_only else None)

    def _rows(self, cuts: Iterable[Any] | None) -> list[Row]:
        return [row for cut in cuts or () for row in self._translation.cuts(cut)]


def cuts_off(row: Row, values: Values) -> bool:
    """By more than a solver's tolerance, which would otherwise offer the same solution for ever."""
    activity = sum(value * values[column] for column, value in zip(row.columns, row.values, strict=True))
    return activity - row.upper > FEASIBILITY_TOLERANCE * (10 + 2 * max(abs(activity), abs(row.upper)))
