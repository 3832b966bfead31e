"""Which differences are more than noise: one test over all the comparisons that a report could show."""

from collections.abc import Iterable

import numpy as np

from micbench.analysis.ranking import Duel
from micbench.analysis.runs import Book
from micbench.analysis.statistics import FEWEST_BOOKS, SIGNIFICANCE, corrected_p_values

TOO_FEW = "too few books to tell"
NOISE = "within noise"

_Key = tuple[tuple[Book, ...], bytes]


class Evidence:
    """Give it every pair that might have been picked for a verdict, and not only the leader's."""

    def __init__(self, duels: Iterable[Duel]) -> None:
        distinct = {_key(duel): duel for duel in duels if duel.wins + duel.losses >= FEWEST_BOOKS}
        places: dict[Book, int] = {}
        rows = {books: [places.setdefault(book, len(places)) for book in books] for books, _ in distinct}
        differences = np.zeros((len(places), len(distinct)))
        for column, ((books, _), duel) in enumerate(distinct.items()):
            differences[rows[books], column] = duel.differences
        self._p_values = dict(zip(distinct, corrected_p_values(differences), strict=True))

    def p_value(self, duel: Duel) -> float | None:
        """None if the times differ on too few books for any test."""
        return self._p_values[_key(duel)] if duel.wins + duel.losses >= FEWEST_BOOKS else None

    def verdict(self, duel: Duel) -> str:
        """What its side is, against its base."""
        p_value = self.p_value(duel)
        if p_value is not None and p_value < SIGNIFICANCE:
            return "slower" if duel.ratio > 1 else "faster"
        # Where every book points the same way, only more books could settle it.
        return TOO_FEW if p_value is None or not (duel.wins and duel.losses) else NOISE


def _key(duel: Duel) -> _Key:
    """The same for a pair in either order, and wherever the report meets it."""
    differences = duel.differences
    first = differences[np.argmax(differences != 0)]
    return duel.side.books, (differences * np.sign(first) + 0.0).tobytes()
