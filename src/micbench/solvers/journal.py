"""What a solver really ran with, on its way from the adapter to the record."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Reading:
    """A solver's settings, as it gives them back. None stands for what it does not tell."""

    options: Mapping[str, Any]
    """Those that differ from its defaults."""
    gap: float | None = None
    feasibility: float | None = None
    integrality: float | None = None


class Journal:
    """Of one solve. Made without arguments, it keeps nothing."""

    def __init__(
        self,
        note: Callable[[str], None] = lambda sentence: None,
        safeguard: Callable[[str, str], None] = lambda what, why: None,
        on_reading: Callable[[Reading], None] | None = None,
    ) -> None:
        self.note, self.safeguard, self._on_reading = note, safeguard, on_reading
        self._has_read = False

    def read_back(self, read: Callable[[], Reading], *, again: bool = False) -> None:
        """Call it just before the solver starts, since a run can be killed, and `again` after a change.

        Reading takes time, so `read` is called only for the solve that the record describes.
        """
        if self._on_reading is not None and (again or not self._has_read):
            self._has_read = True
            self._on_reading(read())
