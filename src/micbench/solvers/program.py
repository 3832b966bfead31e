"""A model in matrix form, as every adapter receives it."""

from dataclasses import dataclass, field, replace
from math import inf, isfinite

Square = tuple[int, int, float]
"""Two columns and the coefficient of their product."""


@dataclass(frozen=True, slots=True)
class Row:
    columns: list[int]
    values: list[float]
    lower: float = -inf
    upper: float = inf
    products: tuple[Square, ...] = ()


@dataclass(frozen=True, slots=True)
class Indicator:
    """A row that binds only while a binary has the given value. The row has an upper side only."""

    binary: int
    value: bool
    row: Row


@dataclass
class Program:
    """Maximise offset + cost × x + the products."""

    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)
    cost: list[float] = field(default_factory=list)
    offset: float = 0.0
    products: tuple[Square, ...] = ()
    rows: list[Row] = field(default_factory=list)
    indicators: list[Indicator] = field(default_factory=list)

    def add_column(self, lower: float, upper: float, *, integer: bool = False, cost: float = 0.0) -> int:
        self.lower.append(lower)
        self.upper.append(upper)
        self.integer.append(integer)
        self.cost.append(cost)
        return len(self.cost) - 1

    def largest_violation(self, row: Row) -> float:
        """By how much the columns' bounds let a linear row exceed its upper side."""
        terms = zip(row.columns, row.values, strict=True)
        return sum(value * (self.upper[j] if value > 0 else self.lower[j]) for j, value in terms) - row.upper

    def with_big_ms(self) -> "Program":
        """The same model with each indicator as a linear row, with the least M that the bounds allow."""
        rows = list(self.rows)
        for indicator in self.indicators:
            row, big_m = indicator.row, self.largest_violation(indicator.row)
            if not isfinite(big_m):
                raise ValueError("an implication needs bounds on all its variables to become a big-M row")
            columns, values = (
                [*row.columns, indicator.binary],
                [*row.values, big_m if indicator.value else -big_m],
            )
            rows.append(Row(columns, values, upper=row.upper + big_m * indicator.value))
        return replace(self, rows=rows, indicators=[])

    def relaxed(self) -> "Program":
        return replace(self.with_big_ms(), integer=[False] * len(self.integer))
