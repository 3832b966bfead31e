"""The error that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches
from os import PathLike


class InputError(ValueError):
    """Bad input or usage. The command line prints it and exits with 2."""

    def __init__(self, cause: str, file: str | PathLike[str] | None = None, place: str | None = None) -> None:
        super().__init__(cause, file, place)
        self.cause = cause
        self.file = None if file is None else str(file)
        self.place = place

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.place, self.cause) if part)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint to append to "unknown X": the nearest known word, or else a few of them."""
    choices = sorted(known)
    folded = {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(word.casefold(), folded, n=1):
        return f"; did you mean {folded[nearest[0]]!r}?"
    if not choices:
        return ""
    return f"; known: {', '.join(choices[:12])}{', ...' if len(choices) > 12 else ''}"
