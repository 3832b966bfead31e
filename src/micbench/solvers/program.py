"""A model in matrix form, as every adapter receives it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from math import inf, isfinite

from micbench.solvers.errors import UnsupportedError

Square = tuple[int, int, float]
"""Two columns and the coefficient of their product."""


@dataclass(frozen=True, slots=True)
class Row:
    """An equality, or an inequality with one finite side."""

    columns: list[int]
    values: list[float]
    lower: float = -inf
    upper: float = inf
    products: tuple[Square, ...] = ()
    local: bool = False
    """Of a cut: it holds only below the present node."""

    @property
    def sense(self) -> str:
        """E, L or G, for =, ≤ and ≥."""
        return "E" if self.lower == self.upper else "L" if isfinite(self.upper) else "G"

    @property
    def rhs(self) -> float:
        return self.upper if isfinite(self.upper) else self.lower


@dataclass(frozen=True, slots=True)
class Indicator:
    """A row that binds only while a binary has the given value. The row has an upper side only."""

    binary: int
    value: bool
    row: Row


@dataclass(frozen=True, slots=True)
class OrderedSet:
    """At most `level` of its columns, which is 1 or 2, are not zero, and those are neighbours."""

    level: int
    columns: list[int]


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
    sets: list[OrderedSet] = field(default_factory=list)
    start: Mapping[int, float] = field(default_factory=dict)
    """Values of some columns, from which the solver may try to complete a first solution."""
    name_of: Callable[[int], str] = "column {}".format
    priorities: Mapping[int, int] = field(default_factory=dict)
    """For branching on integer columns, the highest first. They count up from 1, and other columns have 0."""

    @property
    def kinds(self) -> str:
        """For each column C, B or I: continuous, binary or integer."""
        bounds = zip(self.integer, self.lower, self.upper, strict=True)
        return "".join(
            "C" if not whole else "B" if (low, high) == (0, 1) else "I" for whole, low, high in bounds
        )

    @property
    def is_continuous(self) -> bool:
        return not (any(self.integer) or self.indicators or self.sets)

    @property
    def is_quadratic(self) -> bool:
        return bool(self.products) or any(row.products for row in self.rows)

    @property
    def is_linear_program(self) -> bool:
        return self.is_continuous and not self.is_quadratic

    def copy(self) -> "Program":
        """One to which columns and rows can be added."""
        return replace(
            self,
            lower=self.lower[:],
            upper=self.upper[:],
            integer=self.integer[:],
            cost=self.cost[:],
            rows=self.rows[:],
        )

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
                self._require_bounds(row.columns, "an implication can become a big-M row")
            columns = [*row.columns, indicator.binary]
            values = [*row.values, big_m if indicator.value else -big_m]
            rows.append(Row(columns, values, upper=row.upper + big_m * indicator.value))
        return replace(self, rows=rows, indicators=[])

    def with_binaries_for_sets(self) -> "Program":
        """The same model with one binary for each run of neighbours that a set lets be other than zero."""
        if not self.sets:
            return self
        program = replace(self.copy(), sets=[])
        for members in self.sets:
            self._require_bounds(members.columns, "an SOS constraint can become binaries")
            runs = [program.add_column(0, 1, integer=True) for _ in members.columns[members.level - 1 :]]
            program.rows.append(Row(runs, [1.0] * len(runs), upper=1.0))
            for place, j in enumerate(members.columns):
                own = runs[max(place - members.level + 1, 0) : place + 1]
                for sign, reach in ((1.0, max(self.upper[j], 0.0)), (-1.0, max(-self.lower[j], 0.0))):
                    switches = own if reach else []
                    program.rows.append(Row([j, *switches], [sign, *[-reach] * len(switches)], upper=0.0))
        return program

    def relaxed(self) -> "Program":
        return replace(
            self.with_big_ms(), integer=[False] * len(self.integer), sets=[], start={}, priorities={}
        )

    def fixed(self, levels: Mapping[int, float]) -> "Program":
        rows = [Row([j], [1.0], level, level) for j, level in levels.items()]
        return replace(self, rows=[*self.rows, *rows], start={})

    def _require_bounds(self, columns: Sequence[int], purpose: str) -> None:
        for j in columns:
            if not isfinite(self.upper[j] - self.lower[j]):
                raise UnsupportedError(
                    f"{purpose} only if its variables have bounds, and {self.name_of(j)} lacks one"
                )


def by_rows(rows: Sequence[Row]) -> tuple[list[int], list[int], list[float]]:
    """The linear terms as a sparse matrix: where each row starts and the last ends, columns and values."""
    starts = list(accumulate((len(row.columns) for row in rows), initial=0))
    return starts, [j for row in rows for j in row.columns], [value for row in rows for value in row.values]
