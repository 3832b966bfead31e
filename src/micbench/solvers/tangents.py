"""Outer approximation: convex squares as tangent rows, for a solver that has no quadratic terms."""

from dataclasses import replace
from math import isfinite

from micbench.solvers.base import Values
from micbench.solvers.errors import UnsupportedError
from micbench.solvers.program import Program, Row, Square

_FIRST_TANGENTS = 8
_CLOSE = 5e-7
"""In the units of the row or objective that holds the square, which is EUR."""


class Tangents:
    """`program` is a linear relaxation, with a column in place of each square that only tangents hold up."""

    def __init__(self, original: Program) -> None:
        self.program = replace(original.copy(), rows=[], products=())
        self._squares: dict[int, tuple[int, float]] = {}
        """For each squared column x, the column that stands for scale × x², and that scale."""
        for column, value in self._stand_ins(original.products, convex=False):
            self.program.cost[column] += value
        for row in original.rows:
            if row.products:
                if isfinite(row.lower) and isfinite(row.upper):
                    raise UnsupportedError("HiGHS cannot solve a quadratic equality")
                terms = self._stand_ins(row.products, convex=isfinite(row.upper))
                columns, values = [column for column, _ in terms], [value for _, value in terms]
                row = Row(row.columns + columns, row.values + values, row.lower, row.upper)
            self.program.rows.append(row)
        for x in self._squares:
            low, width = original.lower[x], original.upper[x] - original.lower[x]
            self.program.rows += [
                self._tangent(x, low + width * i / _FIRST_TANGENTS) for i in range(_FIRST_TANGENTS + 1)
            ]

    def _stand_ins(self, products: tuple[Square, ...], *, convex: bool) -> list[tuple[int, float]]:
        terms = []
        for x, other, value in products:
            low, high = self.program.lower[x], self.program.upper[x]
            if x != other or (value > 0) != convex or not isfinite(high - low):
                raise UnsupportedError(
                    "HiGHS can take no quadratic terms but convex squares of bounded variables"
                )
            if x not in self._squares:
                self._squares[x] = (
                    self.program.add_column(0.0, abs(value) * max(low**2, high**2)),
                    abs(value),
                )
            column, scale = self._squares[x]
            terms.append((column, value / scale))
        return terms

    def _tangent(self, x: int, at: float) -> Row:
        column, scale = self._squares[x]
        return Row([x, column], [2 * scale * at, -1.0], upper=scale * at**2)

    def against(self, values: Values) -> list[Row]:
        """A tangent for each square that the solution undercuts."""
        return [
            self._tangent(x, values[x])
            for x, (column, scale) in self._squares.items()
            if scale * values[x] ** 2 - values[column] > _CLOSE
        ]
