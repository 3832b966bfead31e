"""Numbers and lists as a reader wants them."""

import math
import re
from collections.abc import Iterable

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")


def one_line(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def shortened(text: str, most: int) -> str:
    """At most `most` characters, keeping both ends, where names tend to differ."""
    text = one_line(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def three_digits(value: float) -> str:
    """Three significant digits, or all before the point, without an exponent."""
    if value == 0:
        return "0"
    decimals = 2 - math.floor(math.log10(abs(float(f"{value:.3g}"))))
    return f"{value:,.{min(max(decimals, 0), 4)}f}"


def whole(value: float) -> str:
    return f"{round(value):,}"


def cents(value: float) -> str:
    return f"{value:,.2f}"


def share_of_books(value: float) -> str:
    """A count that seeds can make fractional. A fraction never rounds to a whole number."""
    if math.isclose(value, round(value), abs_tol=1e-9):
        return whole(value)
    return f"{math.floor(value) + min(max(value % 1, 0.1), 0.9):,.1f}"


def percent(value: float) -> str:
    return "0" if value < 1e-9 else "<0.0001" if value < 1e-4 else three_digits(value)


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def p_statement(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listed(items: Iterable[object], most: int = 6) -> str:
    names = [str(item) for item in items]
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def short_euros(value: float) -> str:
    """Such as 950, 12k or 1.3M."""
    rounded = float(f"{value:.2g}")
    size, suffix = next(
        (unit for unit in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if rounded >= unit[0]), (1, "")
    )
    return f"{rounded / size:g}{suffix}" if suffix else whole(value)


def distance_pair(below: float | None, above: float | None) -> str:
    """How far a welfare and a bound lie from the best known welfare, such as "−950 / +12k"."""
    sides = (("−", below, "no clearing"), ("+", above, "no bound"))
    return " / ".join(
        lack if eur is None else sign * (eur >= 0.5) + short_euros(eur) for sign, eur, lack in sides
    )
