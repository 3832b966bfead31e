"""From a Pyomo model to the matrix form that the adapters take: exactly, or not at all."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from math import ceil, floor, inf, isnan
from numbers import Real
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.repn import generate_standard_repn

from micbench.modelling.rows import Model
from micbench.solvers.base import Values
from micbench.solvers.errors import UnsupportedError
from micbench.solvers.program import Indicator, OrderedSet, Program, Row, Square

_UNDERSTOOD = {"Block", "Constraint", "SOSConstraint", "Objective", "Var", "Param", "Expression"}
_UNDERSTOOD |= {"Set", "RangeSet", "SetOf", "Suffix", "BuildAction", "BuildCheck"}
_ROUND_OFF = 1e-6
_INFINITE = 1e20
"""Solvers take a number from here on as infinite."""


@dataclass(frozen=True, eq=False)
class _Local:
    inequality: Any


def local(inequality: Any) -> Any:
    """For `separate` and `tighten` to return: a cut that holds only below the solver's present node."""
    return inequality if isinstance(inequality, _Local) else _Local(inequality)


class Translation:
    """A model's `program`, and the way from its columns and rows back to the model."""

    def __init__(self, model: Model, *, subproblem: bool = False, every_variable: bool = False) -> None:
        """A subproblem may minimise and lack `accepted`. Lazy cuts may need `every_variable` as a column."""
        _refuse_what_would_be_ignored(model, subproblem)
        self.variables: list[Any] = []
        self.program = Program(name_of=lambda column: repr(self.variables[column].name))
        self.sign = 1.0
        """-1 if the model minimises, for the program always maximises."""
        self.notes: list[str] = []
        """On what the model holds for a solver, and none gets."""
        self._columns: dict[int, int] = {}
        self._rows: dict[int, range] = {}
        self._whole: dict[int, bool] = {}
        accepted = model.component("accepted")
        self.has_selection = isinstance(accepted, pyo.Var)
        self._accepted = (
            {name: self._column(each) for name, each in accepted.items()} if self.has_selection else {}
        )
        self._add_objective(model, subproblem)
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            self._add_constraint(constraint)
        for members in model.component_data_objects(pyo.SOSConstraint, active=True):
            self._add_set(members)
        for block in _active_blocks(model):
            for binary, when, constraint in getattr(block, "implications", ()):
                self._add_implication(binary, bool(when), constraint)
        for variable in model.component_data_objects(pyo.Var) if every_variable else ():
            if not variable.fixed:
                self._column(variable)
        self._read_suffixes(model)
        if not self.variables:
            self.program.add_column(0.0, 0.0)
        if not getattr(model, "native_indicators", True):
            self.program = self.program.with_big_ms()

    @property
    def selection_columns(self) -> list[int]:
        return list(self._accepted.values())

    def selection(self, values: Values) -> frozenset[str]:
        return frozenset(name for name, column in self._accepted.items() if values[column] > 0.5)

    def columns_for(self, selection: frozenset[str]) -> dict[int, float]:
        """The value of each `accepted` that is not fixed."""
        integer = self.program.integer
        return {
            column: float(name in selection) for name, column in self._accepted.items() if integer[column]
        }

    def no_good(self, selection: frozenset[str]) -> list[Row]:
        """The row that forbids this selection alone. There is none if an `accepted` is continuous."""
        levels, program = self.columns_for(selection), self.program
        if any(j not in levels and program.lower[j] < program.upper[j] for j in self.selection_columns):
            return []
        return [
            Row(list(levels), [2 * level - 1 for level in levels.values()], upper=sum(levels.values()) - 1)
        ]

    def load(self, values: Values | Mapping[int, float], columns: Iterable[int] | None = None) -> None:
        for column in range(len(self.variables)) if columns is None else columns:
            self.variables[column].set_value(values[column], skip_validation=True)

    def rows_of(self, constraint: Any) -> range:
        """Raises KeyError if it is no active constraint of the model."""
        return self._rows[id(constraint)]

    def cuts(self, constraint: Any) -> list[Row]:
        if isinstance(constraint, _Local):
            return [replace(row, local=True) for row in self.cuts(constraint.inequality)]
        known = len(self.variables)
        rows = self._upper_rows(constraint, "a lazy cut")
        if len(self.variables) > known:
            raise ValueError(f"a lazy cut uses {self.variables[known].name!r}, which the model does not")
        return rows

    def _column(self, variable: Any) -> int:
        column = self._columns.get(id(variable))
        if column is None:
            lower, upper = (variable.value, variable.value) if variable.fixed else variable.bounds
            lower, upper = _sides(lower, upper, variable)
            if variable.fixed and lower != upper:
                raise UnsupportedError(f"{_name(variable)} is fixed without a value")
            if integer := not variable.fixed and self._is_integer(variable):
                lower = lower if abs(lower) == inf else ceil(lower - 1e-9)
                upper = upper if abs(upper) == inf else floor(upper + 1e-9)
            if lower == inf or upper == -inf:
                lower, upper = 1.0, 0.0
            column = self.program.add_column(lower, upper, integer=integer and lower != upper)
            self._columns[id(variable)] = column
            self.variables.append(variable)
        return column

    def _is_integer(self, variable: Any) -> bool:
        domain = variable.domain
        if id(domain) not in self._whole:
            start, end, step = domain.get_interval()
            anchor = next((each for each in (start, end) if each is not None), 0)
            if step != 0 and not (step == 1 and anchor % 1 == 0):
                raise UnsupportedError(
                    f"the domain of {_name(variable)} is neither an interval nor all the integers in one: "
                    "model it with binaries"
                )
            self._whole[id(domain)] = step == 1
        return self._whole[id(domain)]

    def _row(self, body: Any, owner: Any) -> tuple[list[int], list[float], tuple[Square, ...], float]:
        """Columns, their coefficients, the products and the constant."""
        terms = generate_standard_repn(body, quadratic=True)
        if terms.nonlinear_expr is not None:
            raise UnsupportedError(f"{_name(owner)} has a term that is neither linear nor quadratic")
        numbers = (terms.constant, *terms.linear_coefs, *terms.quadratic_coefs)
        if not sum(map(abs, numbers[1:])) < _INFINITE or isnan(terms.constant):
            raise UnsupportedError(f"{_name(owner)} has a coefficient that is NaN or infinite")
        products: dict[tuple[int, int], float] = {}
        for (left, right), value in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
            i, j = sorted((self._column(left), self._column(right)))
            products[i, j] = products.get((i, j), 0.0) + float(value)
        linear = [(v, float(c)) for v, c in zip(terms.linear_vars, terms.linear_coefs, strict=True) if c]
        squares = tuple((i, j, value) for (i, j), value in products.items() if value)
        return [self._column(v) for v, _ in linear], [c for _, c in linear], squares, float(terms.constant)

    def _add_constraint(self, constraint: Any) -> None:
        lower, body, upper = constraint.to_bounded_expression()
        lower, upper = (None if side is None else pyo.value(side) for side in (lower, upper))
        lower, upper = _sides(lower, upper, constraint)
        columns, values, products, constant = self._row(body, constraint)
        if abs(constant) == inf:
            raise UnsupportedError(f"{_name(constraint)} has an infinite term")
        first = len(self.program.rows)
        for low, high in [(lower, upper)] if lower == upper else [(lower, inf), (-inf, upper)]:
            self._add_row(Row(columns, values, low - constant, high - constant, products))
        self._rows[id(constraint)] = range(first, len(self.program.rows))

    def _add_row(self, row: Row) -> None:
        if row.lower == inf or row.upper == -inf:
            self.program.rows.append(Row([], [], upper=-1.0))
        elif row.columns or row.products:
            if row.lower > -inf or row.upper < inf:
                self.program.rows.append(row)
        elif row.lower > _ROUND_OFF or row.upper < -_ROUND_OFF:
            self.program.rows.append(row)

    def _upper_rows(self, constraint: Any, what: str) -> list[Row]:
        """A linear equality, inequality or range as rows that have an upper side only."""
        if isinstance(constraint, bool):  # what Python makes of a comparison of two numbers
            return [] if constraint else [Row([], [], upper=-1.0)]
        if not isinstance(constraint, InequalityExpression | EqualityExpression | RangedExpression):
            raise TypeError(f"{what} must be a Pyomo equality or inequality, not {constraint}")
        owner = _Described(what, constraint)
        strict = getattr(constraint, "strict", False)
        if any(strict) if isinstance(strict, tuple) else strict:
            raise UnsupportedError(f"{_name(owner)} is a strict inequality: use <= or >= with a margin")
        sides = list(constraint.args)
        pairs = zip(
            sides, sides[::-1] if isinstance(constraint, EqualityExpression) else sides[1:], strict=False
        )
        rows = []
        for smaller, larger in pairs:
            columns, values, products, constant = self._row(smaller - larger, owner)
            if products:
                raise UnsupportedError(f"{_name(owner)} must be linear")
            if constant >= _INFINITE:
                rows.append(Row([], [], upper=-1.0))
            elif constant > -_INFINITE:
                rows.append(Row(columns, values, upper=-constant))
        return rows

    def _add_objective(self, model: Model, may_minimise: bool) -> None:
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1 or (objectives[0].sense != pyo.maximize and not may_minimise):
            raise ValueError("the model needs exactly one objective, which maximises welfare in EUR")
        self.sign = sign = 1.0 if objectives[0].sense == pyo.maximize else -1.0
        columns, values, products, constant = self._row(objectives[0].expr, objectives[0])
        if abs(constant) == inf:
            raise UnsupportedError(f"{_name(objectives[0])} has an infinite term")
        for column, value in zip(columns, values, strict=True):
            self.program.cost[column] = sign * value
        self.program.offset = sign * constant
        self.program.products = tuple((i, j, sign * value) for i, j, value in products)

    def _read_suffixes(self, model: Model) -> None:
        priorities: dict[int, float] = {}
        for suffix in model.component_objects(pyo.Suffix, active=True):
            if suffix.local_name == "priority":
                priorities |= self._priorities(suffix)
            elif suffix.export_enabled() and len(suffix):
                self.notes.append(
                    f"The suffix `{suffix.local_name}` was left out: only `priority` reaches a solver."
                )
            elif suffix.import_enabled():
                self.notes.append(
                    f"The suffix `{suffix.local_name}` was not filled: `solve` returns the duals."
                )
        # Solvers differ in the numbers that they allow, and only the order counts.
        every = {
            j: priorities.get(j, 0.0) for j, whole in enumerate(self.program.integer) if whole and priorities
        }
        ranks = {level: rank for rank, level in enumerate(sorted(set(every.values())))}
        self.program.priorities = {j: ranks[level] for j, level in every.items() if ranks[level]}

    def _priorities(self, suffix: Any) -> dict[int, float]:
        found = {}
        for component, level in suffix.items():
            if isinstance(level, bool) or not isinstance(level, Real) or isnan(level):
                raise UnsupportedError(f"the priority of {_name(component)} must be a number, not {level!r}")
            for each in component.values() if component.is_indexed() else [component]:
                if not (each.is_variable_type() and (each.fixed or self._is_integer(each))):
                    self.notes.append("Priorities of anything but integer variables were left out.")
                elif id(each) in self._columns:
                    found[self._columns[id(each)]] = float(level)
        return found

    def _add_set(self, members: Any) -> None:
        items = sorted(members.get_items(), key=lambda item: pyo.value(item[1]))
        columns = [self._column(variable) for variable, _ in items]
        has_ties = len({pyo.value(weight) for _, weight in items}) < len(items)
        if (
            members.level not in (1, 2)
            or len(set(columns)) < len(columns)
            or (members.level == 2 and has_ties)
        ):
            raise UnsupportedError(
                f"{_name(members)} must be of level 1 or 2, with no variable twice, and at level 2 no "
                "weight twice"
            )
        if len(columns) > members.level:
            self.program.sets.append(OrderedSet(members.level, columns))

    def _add_implication(self, binary: Any, when: bool, constraint: Any) -> None:
        if not (hasattr(binary, "is_binary") and binary.is_binary()):
            raise TypeError(f"an implication needs a binary variable, not {binary}")
        rows = self._upper_rows(constraint, "the implication")
        known: bool | None
        if binary.fixed and binary.value is not None:
            column, known = -1, bool(binary.value)
        else:
            column = self._column(binary)
            known = None if self.program.integer[column] else bool(self.program.lower[column])
        for row in rows if known in (None, when) else ():
            if known is not None:
                self._add_row(row)
                continue
            if column in row.columns:  # wherever the row binds, the binary's value is known
                place = row.columns.index(column)
                del row.columns[place]
                row = Row(row.columns, row.values, upper=row.upper - row.values.pop(place) * when)
            if not row.columns:
                if row.upper < -_ROUND_OFF:
                    self.program.rows.append(Row([column], [1.0], float(not when), float(not when)))
            elif self.program.largest_violation(row) > 0:
                self.program.indicators.append(Indicator(column, when, row))


class _Described:
    """Names an expression only if an error needs it, because printing one is slow."""

    def __init__(self, what: str, expression: Any) -> None:
        self._what, self._expression = what, expression

    def __str__(self) -> str:
        return f"{self._what} {str(self._expression)[:200]!r}"


def _name(owner: Any) -> str:
    return str(owner) if isinstance(owner, _Described) else f"the {owner.ctype.__name__} {owner.name!r}"


def _sides(lower: float | None, upper: float | None, owner: Any) -> tuple[float, float]:
    sides = -inf if lower is None else float(lower), inf if upper is None else float(upper)
    if isnan(sides[0]) or isnan(sides[1]):
        raise UnsupportedError(f"{_name(owner)} has a bound that is NaN")
    return (-inf if sides[0] <= -_INFINITE else sides[0]), (inf if sides[1] >= _INFINITE else sides[1])


def _active_blocks(model: Model) -> Iterable[Any]:
    indexed = (block for block in model.component_objects(pyo.Block, active=True) if block.is_indexed())
    return [*model.block_data_objects(active=True), *indexed]


def _refuse_what_would_be_ignored(model: Model, subproblem: bool) -> None:
    if not isinstance(model, pyo.Block) or not (
        subproblem or isinstance(model.component("accepted"), pyo.Var)
    ):
        raise TypeError("a formulation's model must be a Pyomo model with the binaries `accepted[id]`")
    for component in model.component_objects(active=True):
        if component.ctype.__name__ not in _UNDERSTOOD:
            raise UnsupportedError(
                f"the model's {component.ctype.__name__} {component.name!r} cannot be handed to a solver: "
                "transform it first, or use `implies`"
            )
