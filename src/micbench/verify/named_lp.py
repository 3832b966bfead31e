"""A linear program whose variables have names, for the brute force. SciPy solves it."""

from collections.abc import Hashable, Iterable, Mapping
from math import inf

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csc_array

Terms = list[tuple[Hashable, float]]
"""A sum, as the name and the coefficient of each variable."""
Point = Mapping[Hashable, float]


class EnumerationError(Exception):
    """The brute force can give no answer that it has proved."""


class NamedLP:
    def __init__(self) -> None:
        self._columns: dict[Hashable, tuple[float, float, float]] = {}
        self._rows: list[tuple[Terms, float, float]] = []

    def variable(self, name: Hashable, low: float = -inf, high: float = inf, cost: float = 0.0) -> None:
        self._columns[name] = (low, high, cost)

    def require(self, terms: Terms, low: float = -inf, high: float = inf) -> None:
        self._rows.append((terms, low, high))

    def solve(self) -> Point | None:
        """The cheapest point, or None if there is none."""
        index = {name: number for number, name in enumerate(self._columns)}
        # A last row and column of zeros keep the matrix from being empty.
        low, high, cost = np.array([*self._columns.values(), (0, 0, 0)], dtype=float).T
        sides = np.array([row[1:] for row in self._rows] + [(0, 0)], dtype=float).T
        entries = [(a, r, index[name]) for r, row in enumerate(self._rows) for name, a in row[0]]
        values, rows, columns = zip(*entries, (0.0, len(self._rows), len(index)), strict=True)
        constraints = LinearConstraint(csc_array((values, (rows, columns))), *sides)
        for presolve in (False, True):
            result = milp(
                cost, constraints=constraints, bounds=Bounds(low, high), options={"presolve": presolve}
            )
            if result.status == 0:
                return dict(zip(index, result.x.tolist(), strict=False))
            if result.status == 2:
                return None
        raise EnumerationError(result.message)


def times(terms: Iterable[tuple[Hashable, float]], factor: float) -> Terms:
    return [(name, factor * a) for name, a in terms]


def value_of(terms: Terms, point: Point) -> float:
    return sum(a * point[name] for name, a in terms)
