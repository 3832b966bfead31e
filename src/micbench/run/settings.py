"""The values that a run's settings may take, wherever they come from: a file, a flag or a call."""

import math
from numbers import Integral, Real

from micbench.errors import InputError

MAX_SEED = 2_000_000_000
"""The most that every solver accepts."""
MAX_THREADS = 1024


def check_setting(name: str, value: object, file: str | None = None, place: str | None = None) -> None:
    """Raise InputError unless `value` suits the setting. `place` is the setting as the user wrote it."""
    numeric = isinstance(value, Real) and not isinstance(value, bool) and abs(value) < 1e18  # type: ignore[operator]
    number = float(value) if numeric else math.nan  # type: ignore[arg-type]
    whole = isinstance(value, Integral)
    suits, wanted = {
        "time_limit": (number > 0, "a number of seconds above 0"),
        "memory_limit_mb": (number > 0, "a number of MB above 0"),
        "gap": (0 <= number <= 1, "a fraction from 0 to 1, such as 1e-6"),
        "threads": (whole and 1 <= number <= MAX_THREADS, f"a whole number from 1 to {MAX_THREADS}"),
        "jobs": (whole and number >= 1, "a whole number of at least 1"),
        "seed": (whole and 0 <= number <= MAX_SEED, f"a whole number from 0 to {MAX_SEED}"),
    }[name]
    if not suits:
        raise InputError(f"must be {wanted}, not {value!r}", file, place or name)
