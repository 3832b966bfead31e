"""From a method's `separate` to the lazy rows that a solver takes."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from micbench.modelling.translation import Translation
from micbench.solvers.base import FEASIBILITY_TOLERANCE, Values
from micbench.solvers.program import Row

Separate = Callable[[frozenset[str]], Iterable[Any] | None]


class Separator:
    """A solver may meet a selection again, so its earlier cuts are tried before the method is asked."""

    def __init__(
        self,
        translation: Translation,
        separate: Separate,
        selection_only: bool,
        on_cuts: Callable[[int], None],
    ) -> None:
        self._translation, self._separate = translation, separate
        self._selection_only, self._on_cuts = selection_only, on_cuts
        self._known: dict[frozenset[str], list[Row]] = defaultdict(list)

    @property
    def columns(self) -> list[int]:
        translation = self._translation
        return (
            translation.selection_columns if self._selection_only else list(range(len(translation.variables)))
        )

    def __call__(self, values: Values) -> list[Row]:
        selection = self._translation.selection(values)
        is_new, known = selection not in self._known, self._known[selection]
        if rows := [row for row in known if cuts_off(row, values)]:
            return rows
        if not self._selection_only:
            self._translation.load(values)
        elif not is_new:
            return []
        rows = [row for cut in self._separate(selection) or () for row in self._translation.cuts(cut)]
        if not any(cuts_off(row, values) for row in rows):
            return []
        known += rows
        self._on_cuts(len(rows))
        # A solver cannot take a row without columns, which either says nothing or forbids everything.
        return [row for row in rows if row.columns] or rows


def cuts_off(row: Row, values: Values) -> bool:
    """By more than a solver's tolerance, which would otherwise offer the same solution for ever."""
    activity = sum(value * values[column] for column, value in zip(row.columns, row.values, strict=True))
    return activity - row.upper > FEASIBILITY_TOLERANCE * (10 + 2 * max(abs(activity), abs(row.upper)))
