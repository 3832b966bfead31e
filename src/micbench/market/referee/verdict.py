"""What the referee allows, and what it reports."""

from dataclasses import dataclass

from micbench.market.book import OrderBook


@dataclass(frozen=True)
class Tolerances:
    """How far the referee lets a price, a volume, an accepted share or a sum of money miss a rule."""

    price: float = 0.001
    """EUR/MWh."""
    volume: float = 0.01
    """MW, for balances, flows and gradients."""
    ratio: float = 0.00001
    money: float = 0.50
    """EUR per order."""


def fitted_tolerances(book: OrderBook) -> Tolerances:
    """The defaults, tightened where a book's figures are so small that they would let anything pass.

    They shrink with a largest order below 10 MW, and with a price range within 100 EUR/MWh of 0.
    """
    volume = min(book.largest_quantity / 10, 1.0) or 1.0
    price = min(max(abs(book.min_price), abs(book.max_price)) / 100, 1.0) or 1.0
    usual = Tolerances()
    return Tolerances(usual.price * price, usual.volume * volume, usual.ratio, usual.money * price * volume)


@dataclass(frozen=True)
class Violation:
    """One broken rule."""

    rule: str
    order: str | None
    """An id, the zone of a balance or price, or `orders[i]`, `lines[i]` or `regions[i]` (from 0)."""
    period: int | None
    """From 1. None where the rule covers the whole day."""
    size: float
    """How far the rule is missed, in `unit`."""
    unit: str
    detail: str

    def __str__(self) -> str:
        place = [self.order, None if self.period is None else f"period {self.period}"]
        where = ", ".join(part for part in place if part)
        size = f"(off by {figure(self.size)} {self.unit}".rstrip() + ")"
        text = self.detail if self.rule == "shape" else f"{self.detail} {size}"
        return ": ".join(part for part in (self.rule, where, text) if part)


@dataclass(frozen=True)
class Verdict:
    """The referee's answer on a clearing: its welfare in EUR, and each rule that it breaks."""

    welfare: float
    """EUR. NaN if the clearing does not have the book's shape."""
    violations: tuple[Violation, ...]

    @property
    def valid(self) -> bool:
        return not self.violations


def figure(value: float) -> str:
    """A number with the digits that the tolerances can tell apart, and no trailing zeros."""
    return f"{round(float(value), 6) + 0.0:,.12g}"
