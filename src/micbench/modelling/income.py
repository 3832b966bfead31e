"""The minimum income condition."""

from typing import Any

from micbench.market.model import Plant
from micbench.modelling.rows import Model, require


def require_minimum_income(model: Model, plant: Plant, income: Any) -> None:
    """Condition (1), with no loss at the order's own prices. `income` is in EUR, and zero while inactive."""
    fixed_term, cost = plant.fixed_term * model.accepted[plant.id], model.cost[plant.id]
    if plant.kind == "scalable":
        require(model, "minimum_income", income >= cost + fixed_term)
    else:
        require(model, "minimum_income", income >= fixed_term + plant.variable_term * model.energy[plant.id])
        require(model, "minimum_income", income >= cost)
