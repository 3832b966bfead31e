"""Adding named constraints and implications to a Pyomo model."""

from typing import Any, TypeAlias

import pyomo.core as pyo

Model: TypeAlias = pyo.ConcreteModel


def require(model: Model, name: str, *constraints: Any) -> None:
    """Add constraints to the model's list of that name."""
    rows = model.component(name)
    if rows is None:
        rows = pyo.ConstraintList()
        model.add_component(name, rows)
    for constraint in constraints:
        rows.add(constraint)


def implies(model: Model, binary: Any, constraint: Any, *, when: bool = True) -> None:
    """Require a linear constraint only while `binary` equals `when`.

    It becomes a native indicator where the solver has them and `model.native_indicators` is not
    False. Otherwise it becomes a big-M row, with the least M that the variables' bounds allow.
    """
    if not hasattr(model, "implications"):
        model.implications = []
    model.implications.append((binary, when, constraint))
