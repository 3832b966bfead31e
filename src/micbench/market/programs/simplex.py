"""A linear program on HiGHS that is solved again and again from its last basis."""

from dataclasses import dataclass
from math import inf

import highspy
import numpy as np

from micbench.market.book import Bools, Floats, Ints
from micbench.market.sparse import ALWAYS, LinearProgram, Matrix, sum_by

TOLERANCE = 1e-7
_Status = highspy.HighsModelStatus
_ENDINGS = (_Status.kOptimal, _Status.kInfeasible, _Status.kObjectiveBound, _Status.kTimeLimit)
_DEVEX = 1
_REPAIRS = 100


class OutOfTimeError(Exception):
    """The time ran out before a linear program was solved."""


@dataclass(frozen=True)
class Vertex:
    value: float
    x: Floats
    reduced_costs: Floats
    duals: Floats
    """The cost of one more unit on each row's side. A lazy row that has not joined has none."""


class StalledError(RuntimeError):
    """HiGHS gave up on a linear program."""


class Simplex:
    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)

    def load(
        self,
        program: LinearProgram,
        *,
        unit: float = 1.0,
        joined: Bools | None = None,
        presolve: bool = False,
    ) -> "Simplex":
        """HiGHS counts cost in `unit`, to keep its tolerances in proportion. `joined` rows are not lazy."""
        self._program, self._unit, self._presolve = program, unit, presolve
        self._lower, self._upper = program.lower, program.upper
        self.joined = program.batch == ALWAYS if joined is None else joined | (program.batch == ALWAYS)
        self._order = np.flatnonzero(self.joined)
        """The program's rows, as HiGHS has them."""
        present = self.joined[program.matrix.row]
        self._waiting = program.matrix.only(~present)
        starts, columns, values = _by_rows(program.matrix.only(present), self._order)
        self._highs.passModel(
            *(len(program.cost), len(self._order), len(values)),
            *(highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize, 0.0),
            *(program.cost / unit, program.lower, program.upper),
            *(program.least[self._order], program.most[self._order]),
            *(starts, columns, values, np.zeros(len(program.cost), np.int32)),
        )
        return self

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Of the program's own columns."""
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        self._lower, self._upper = lower.copy(), upper.copy()
        self._highs.changeColsBounds(len(changed), changed.astype(np.int32), lower[changed], upper[changed])

    def add_supplies(self, rows: Ints, upper: Floats, cost: Floats) -> Ints:
        """More columns from 0 to `upper`, each with a 1 in one of the first rows, which are never lazy."""
        first, count = self._highs.getNumCol(), len(rows)
        entries = np.arange(count, dtype=np.int32), rows.astype(np.int32), np.ones(count)
        self._highs.addCols(count, cost / self._unit, np.zeros(count), upper, count, *entries)
        return np.arange(first, first + count)

    def change_supplies(self, columns: Ints, upper: Floats, cost: Floats) -> None:
        numbers = columns.astype(np.int32)
        self._highs.changeColsBounds(len(numbers), numbers, np.zeros(len(numbers)), upper)
        self._highs.changeColsCost(len(numbers), numbers, cost / self._unit)

    def solve(
        self, seconds: float = inf, *, cutoff: float = inf, tolerance: float = TOLERANCE
    ) -> Vertex | None:
        """An optimal vertex, or None if no feasible point costs less than `cutoff`."""
        highs, program, unit = self._highs, self._program, self._unit
        if highs.getNumCol() == 0:
            feasible = (program.least <= tolerance).all() and (program.most >= -tolerance).all()
            nothing = np.zeros(0)
            return (
                Vertex(program.constant, nothing, nothing, np.zeros(len(program.batch))) if feasible else None
            )
        highs.setOptionValue("primal_feasibility_tolerance", tolerance)
        highs.setOptionValue("dual_feasibility_tolerance", tolerance)
        # HiGHS perturbs costs by more than fine pieces of a curve differ, and is slow to sort them again.
        highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", float(tolerance >= TOLERANCE))
        highs.setOptionValue("objective_bound", (cutoff - program.constant) / unit)
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.0))
        while self._run() and (value := program.constant + unit * highs.getObjectiveValue()) < cutoff:
            solution = highs.getSolution()
            if not self._join_broken_rows(x := np.array(solution.col_value), 10 * tolerance):
                duals = np.zeros(len(program.least))
                duals[self._order] = solution.row_dual
                return Vertex(value, x, unit * np.array(solution.col_dual), unit * duals)
        return None

    def basis(self) -> tuple[Bools, Bools]:
        """Of the last vertex: the columns that are basic, and the rows that are not."""
        basic = self._highs.getBasicVariables()[1]
        columns, rows = np.zeros(self._highs.getNumCol(), dtype=bool), self.joined.copy()
        columns[basic[basic >= 0]], rows[self._order[-1 - basic[basic < 0]]] = True, False
        return columns, rows

    def solve_equations(self) -> Floats | None:
        """For a program of as many equations as free columns, which takes one factorisation."""
        highs, basis = self._highs, highspy.HighsBasis()
        basis.col_status = [highspy.HighsBasisStatus.kBasic] * highs.getNumCol()
        basis.row_status = [highspy.HighsBasisStatus.kLower] * highs.getNumRow()
        highs.setBasis(basis)
        highs.setOptionValue("simplex_iteration_limit", _REPAIRS)
        highs.run()
        return np.array(highs.getSolution().col_value) if highs.getModelStatus() == _Status.kOptimal else None

    def _run(self) -> bool:
        """Whether it found an optimum. A fresh start with the other presolve rescues a solve that stalls.

        HiGHS's presolve can call a long chain of equations infeasible by round-off, so that is checked.
        """
        highs = self._highs
        for presolve in (self._presolve, not self._presolve):
            highs.setOptionValue("presolve", "on" if presolve else "off")
            highs.run()
            if (status := highs.getModelStatus()) == _Status.kTimeLimit:
                raise OutOfTimeError
            is_in_doubt = status == _Status.kInfeasible and presolve and self._presolve
            if status in _ENDINGS and not is_in_doubt:
                return bool(status == _Status.kOptimal)
            highs.clearSolver()
        raise StalledError(f"HiGHS ended a linear program with {highs.modelStatusToString(status)}")

    def _join_broken_rows(self, x: Floats, allowed: float) -> bool:
        program, waiting = self._program, self._waiting
        if len(self._order) == len(self.joined):
            return False
        activity = sum_by(waiting.row, waiting.value * x[waiting.column], len(program.least))
        miss = np.maximum(program.least - activity, activity - program.most)
        broken = np.flatnonzero((miss > allowed) & ~self.joined)
        if not len(broken):
            return False
        worst_first = broken[np.argsort(-miss[broken], kind="stable")]
        rows = np.sort(worst_first[np.unique(program.batch[worst_first], return_index=True)[1]])
        self.joined[rows], self._order = True, np.append(self._order, rows)
        joins = self.joined[waiting.row]
        starts, columns, values = _by_rows(waiting.only(joins), rows)
        self._waiting = waiting.only(~joins)
        sides = program.least[rows], program.most[rows]
        self._highs.addRows(len(rows), *sides, len(values), starts, columns, values)
        return True


def _by_rows(matrix: Matrix, rows: Ints) -> tuple[object, object, Floats]:
    """Where each of the rows starts, and the columns and values."""
    ordered = matrix.only(np.argsort(matrix.row, kind="stable"))
    return np.searchsorted(ordered.row, rows).astype(np.int32), ordered.column.astype(np.int32), ordered.value
