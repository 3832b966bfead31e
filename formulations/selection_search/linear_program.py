"""A linear program that is solved again and again from its last basis, with rows that join when broken."""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike

from micbench.market.book import Floats, Ints
from micbench.market.settle.linear import Matrix, MatrixBuilder

_Status = highspy.HighsModelStatus
_BROKEN = 1e-6
_DEVEX = 1


class Rows:
    def __init__(self) -> None:
        self.entries, self.lower, self.upper = MatrixBuilder(), np.zeros(0), np.zeros(0)
        self.entries.add([], [], [])

    def new(self, count: int, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Ints:
        self.lower = np.append(self.lower, np.broadcast_to(lower, count))
        self.upper = np.append(self.upper, np.broadcast_to(upper, count))
        return np.arange(len(self.lower) - count, len(self.lower))


class Columns:
    def __init__(self) -> None:
        self.gain, self.lower, self.upper = np.zeros(0), np.zeros(0), np.zeros(0)

    def new(self, gain: Floats, lower: ArrayLike, upper: ArrayLike) -> Ints:
        self.gain = np.append(self.gain, gain)
        self.lower = np.append(self.lower, np.broadcast_to(lower, len(gain)))
        self.upper = np.append(self.upper, np.broadcast_to(upper, len(gain)))
        return np.arange(len(self.gain) - len(gain), len(self.gain))


@dataclass(frozen=True)
class Answer:
    value: float
    """The most that the program gains. It is -inf if it cannot pass the cutoff, and inf if HiGHS gave up."""
    x: Floats
    losses: Floats
    """By how much one more unit of each column lowers the value."""
    duals: Floats
    """Of the rows that are there from the start: the cost of one more unit on the right-hand side."""


class LinearProgram:
    """Maximises `constant` + gain × x."""

    def __init__(self, columns: Columns, rows: Rows, lazy: Rows, constant: float, unit: float) -> None:
        """HiGHS counts money in `unit`, which keeps its tolerances in proportion."""
        self.lower, self.upper = columns.lower.copy(), columns.upper.copy()
        self._set = columns.lower.copy(), columns.upper.copy()
        self._constant, self._unit, self._rows = constant, unit, len(rows.lower)
        self._lazy, self._waiting = lazy, _by_rows(lazy.entries.build())
        self._highs = highs = highspy.Highs()
        for name, value in (
            ("output_flag", False),
            ("presolve", "off"),
            ("simplex_dual_edge_weight_strategy", _DEVEX),
        ):
            highs.setOptionValue(name, value)
        nothing = np.zeros(0, np.int32)
        highs.addCols(
            len(self.lower), -columns.gain / unit, self.lower, self.upper, 0, nothing, nothing, np.zeros(0)
        )
        self._add(rows, np.arange(self._rows), _by_rows(rows.entries.build()))

    def _add(self, rows: Rows, numbers: Ints, matrix: Matrix) -> None:
        starts = np.searchsorted(matrix.row, numbers).astype(np.int32)
        sides = rows.lower[numbers], rows.upper[numbers]
        self._highs.addRows(
            len(numbers), *sides, len(matrix.row), starts, matrix.column.astype(np.int32), matrix.value
        )

    def solve(self, cutoff: float, seconds: float) -> Answer:
        """With the bounds that are now in `lower` and `upper`."""
        highs, nothing = self._highs, np.zeros(0)
        changed = np.flatnonzero((self.lower != self._set[0]) | (self.upper != self._set[1]))
        self._set = self.lower.copy(), self.upper.copy()
        highs.changeColsBounds(
            len(changed), changed.astype(np.int32), self.lower[changed], self.upper[changed]
        )
        highs.setOptionValue("objective_bound", (self._constant - cutoff) / self._unit)
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.0))
        while (status := self._run()) == _Status.kOptimal:
            solution = highs.getSolution()
            x, value = np.array(solution.col_value), self._constant - self._unit * highs.getObjectiveValue()
            if value <= cutoff or not self._add_broken_rows(x):
                duals = np.array(solution.row_dual[: self._rows])
                return Answer(value, x, self._unit * np.array(solution.col_dual), self._unit * duals)
        is_cut_off = status in (_Status.kInfeasible, _Status.kObjectiveBound)
        return Answer(-np.inf if is_cut_off else np.inf, nothing, nothing, nothing)

    def _run(self) -> highspy.HighsModelStatus:
        highs = self._highs
        highs.run()
        if highs.getModelStatus() not in (
            _Status.kOptimal,
            _Status.kInfeasible,
            _Status.kObjectiveBound,
            _Status.kTimeLimit,
        ):
            highs.clearSolver()
            highs.run()
        return highs.getModelStatus()

    def _add_broken_rows(self, x: Floats) -> bool:
        lazy, waiting = self._lazy, self._waiting
        activity = np.bincount(waiting.row, waiting.value * x[waiting.column], len(lazy.lower))
        joins = ((activity < lazy.lower - _BROKEN) | (activity > lazy.upper + _BROKEN))[waiting.row]
        if not joins.any():
            return False
        joining, self._waiting = (
            Matrix(waiting.row[at], waiting.column[at], waiting.value[at]) for at in (joins, ~joins)
        )
        self._add(lazy, np.unique(joining.row), joining)
        return True


def _by_rows(matrix: Matrix) -> Matrix:
    order = np.argsort(matrix.row, kind="stable")
    return Matrix(matrix.row[order], matrix.column[order], matrix.value[order])
