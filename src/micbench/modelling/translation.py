"""From a Pyomo model to the matrix form that the adapters take."""

from math import inf
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression, InequalityExpression
from pyomo.repn import generate_standard_repn

from micbench.modelling.rows import Model
from micbench.solvers.base import UnsupportedError, Values
from micbench.solvers.program import Indicator, Program, Row, Square

_UNDERSTOOD = {
    "Block",
    "Constraint",
    "Objective",
    "Var",
    "Param",
    "Expression",
    "Set",
    "RangeSet",
    "SetOf",
    "Suffix",
}
_ROUND_OFF = 1e-6


class Translation:
    """A model's `program`, and the way from its columns back to the model."""

    def __init__(self, model: Model) -> None:
        _refuse_what_would_be_ignored(model)
        self.program = Program()
        self.variables: list[Any] = []
        self._columns: dict[int, int] = {}
        self._accepted = {name: self._column(variable) for name, variable in model.accepted.items()}
        self._add_objective(model)
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            self._add_row(self._row(body, -inf if lower is None else lower, inf if upper is None else upper))
        for binary, when, constraint in getattr(model, "implications", ()):
            self._add_implication(binary, when, constraint)
        if not self.variables:
            self._column(model.zero)
        if not getattr(model, "native_indicators", True):
            self.program = self.program.with_big_ms()

    @property
    def selection_columns(self) -> list[int]:
        return list(self._accepted.values())

    def selection(self, values: Values) -> frozenset[str]:
        return frozenset(name for name, column in self._accepted.items() if values[column] > 0.5)

    def load(self, values: Values) -> None:
        for variable, value in zip(self.variables, values, strict=False):
            variable.set_value(value, skip_validation=True)

    def cuts(self, constraint: Any) -> list[Row]:
        known = len(self.variables)
        rows = self._upper_rows(constraint)
        if len(self.variables) > known:
            raise ValueError("a lazy cut uses a variable that the model does not")
        return rows

    def _column(self, variable: Any) -> int:
        column = self._columns.get(id(variable))
        if column is None:
            lower, upper = (variable.value, variable.value) if variable.fixed else variable.bounds
            column = self._columns[id(variable)] = self.program.add_column(
                -inf if lower is None else lower,
                inf if upper is None else upper,
                integer=variable.is_integer(),
            )
            self.variables.append(variable)
        return column

    def _row(self, body: Any, lower: float, upper: float) -> Row:
        terms = generate_standard_repn(body, quadratic=True)
        if terms.nonlinear_expr is not None:
            raise UnsupportedError("the model has a term that is neither linear nor quadratic")
        products: list[Square] = [
            (self._column(left), self._column(right), float(value))
            for (left, right), value in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True)
            if value
        ]
        linear = [
            (self._column(v), float(c))
            for v, c in zip(terms.linear_vars, terms.linear_coefs, strict=True)
            if c
        ]
        columns, values = [column for column, _ in linear], [value for _, value in linear]
        return Row(
            columns, values, float(lower - terms.constant), float(upper - terms.constant), tuple(products)
        )

    def _upper_rows(self, constraint: Any) -> list[Row]:
        """A linear equality or inequality as rows that have an upper side only."""
        if not isinstance(constraint, InequalityExpression | EqualityExpression):
            raise TypeError(f"expected a Pyomo equality or one-sided inequality, not {constraint}")
        left, right = constraint.args
        row = self._row(left - right, -inf, 0.0)
        if row.products:
            raise UnsupportedError("implications and lazy cuts must be linear")
        if isinstance(constraint, InequalityExpression):
            return [row]
        return [row, Row(list(row.columns), [-value for value in row.values], upper=-row.upper)]

    def _add_row(self, row: Row) -> None:
        if row.columns or row.products or row.lower > _ROUND_OFF or row.upper < -_ROUND_OFF:
            self.program.rows.append(row)

    def _add_objective(self, model: Model) -> None:
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1 or objectives[0].sense != pyo.maximize:
            raise ValueError("the model needs exactly one objective, which maximises welfare in EUR")
        row = self._row(objectives[0].expr, -inf, 0.0)
        for column, value in zip(row.columns, row.values, strict=True):
            self.program.cost[column] = value
        self.program.offset, self.program.products = -row.upper, row.products

    def _add_implication(self, binary: Any, when: bool, constraint: Any) -> None:
        if not binary.is_binary():
            raise TypeError(f"an implication needs a binary variable, not {binary}")
        if binary.fixed and bool(binary.value) != when:
            return
        for row in self._upper_rows(constraint):
            if binary.fixed:
                self._add_row(row)
                continue
            column = self._column(binary)
            if column in row.columns:  # wherever the row binds, the binary's value is known
                place = row.columns.index(column)
                del row.columns[place]
                row = Row(row.columns, row.values, upper=row.upper - row.values.pop(place) * when)
            if self.program.largest_violation(row) > 0:
                self.program.indicators.append(Indicator(column, when, row))


def _refuse_what_would_be_ignored(model: Model) -> None:
    if not isinstance(model, pyo.Block) or not isinstance(model.component("accepted"), pyo.Var):
        raise TypeError("a formulation's model must be a Pyomo model with the binaries `accepted[id]`")
    for component in model.component_objects(active=True):
        if component.ctype.__name__ not in _UNDERSTOOD:
            raise UnsupportedError(
                f"the model's {component.ctype.__name__} {component.name!r} cannot be handed to a solver: "
                "transform it first, or use `implies`"
            )
