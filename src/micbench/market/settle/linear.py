"""The small linear programs of settle, on HiGHS."""

from dataclasses import dataclass, field

import highspy
import numpy as np
from numpy.typing import ArrayLike

from micbench.market.book import Floats, Ints


@dataclass(frozen=True)
class Matrix:
    """A sparse matrix as triplets, with no entry given twice."""

    row: Ints
    column: Ints
    value: Floats

    def summed(self) -> "Matrix":
        """Of triplets that do give entries twice."""
        width = self.column.max(initial=0) + 1
        keys, place = np.unique(self.row * width + self.column, return_inverse=True)
        return Matrix(keys // width, keys % width, np.bincount(place, self.value).astype(np.float64))


@dataclass
class MatrixBuilder:
    parts: list[tuple[Ints, Ints, Floats]] = field(default_factory=list)

    def add(self, row: ArrayLike, column: ArrayLike, value: ArrayLike) -> None:
        rows, columns, values = (part.ravel() for part in np.broadcast_arrays(row, column, value))
        self.parts.append((rows.astype(np.int64), columns.astype(np.int64), values.astype(np.float64)))

    def build(self) -> Matrix:
        row, column, value = (np.concatenate(part) for part in zip(*self.parts, strict=True))
        kept = value != 0
        return Matrix(row[kept], column[kept], value[kept])


class LinearSolver:
    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)

    def minimise(
        self,
        cost: Floats,
        bounds: tuple[Floats, Floats],
        matrix: Matrix,
        sides: tuple[Floats, Floats],
        tolerance: float,
    ) -> tuple[Floats, Floats] | None:
        """An optimal vertex and its row duals, or None if there is no feasible point."""
        if len(cost) == 0:
            feasible = (sides[0] <= tolerance).all() and (sides[1] >= -tolerance).all()
            return (np.zeros(0), np.zeros(len(sides[0]))) if feasible else None
        order = np.argsort(matrix.column, kind="stable")
        starts = np.searchsorted(matrix.column[order], np.arange(len(cost))).astype(np.int32)
        highs = self._highs
        highs.setOptionValue("primal_feasibility_tolerance", tolerance)
        highs.setOptionValue("dual_feasibility_tolerance", tolerance)
        # Presolve costs more than it saves here, but it rescues the rare solve that stalls.
        for presolve in ("off", "on"):
            highs.setOptionValue("presolve", presolve)
            highs.passModel(
                *(len(cost), len(sides[0]), len(order)),
                *(highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize, 0.0),
                *(cost, *bounds, *sides),
                *(starts, matrix.row[order].astype(np.int32), matrix.value[order]),
                np.zeros(len(cost), np.int32),
            )
            highs.run()
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                solution = highs.getSolution()
                return np.array(solution.col_value), np.array(solution.row_dual)
            if status == highspy.HighsModelStatus.kInfeasible:
                return None
        raise RuntimeError(f"HiGHS ended a linear program of settle with {highs.modelStatusToString(status)}")
