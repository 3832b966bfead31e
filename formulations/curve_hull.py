"""Each period's volume, price and welfare are one mix of its curve's corners, tied together by duality."""

from collections import defaultdict
from typing import Any

import pyomo.core as pyo

from micbench.modelling import (
    Market,
    Model,
    SearchContext,
    add_prices,
    add_surpluses,
    dispatch,
    forbid,
    implies,
    require,
    require_minimum_income,
    split_off_staircases,
)

LINKED_BLOCKS = FLOW_BASED = True


def search(market: Market, context: SearchContext) -> None:
    model = hull_model(market)

    # The duality row adds up millions of EUR, so a solver's tolerance can hide a small loss in it.
    def separate(selection: frozenset[str]) -> list[Any]:
        is_valid = context.settle(selection) is not None
        return [] if is_valid else [forbid(model, selection, set(market.ids) - selection)]

    context.solve(model, separate=separate, selection_only=True)


def hull_model(market: Market) -> Model:
    """The usual relaxation does not see that accepting an order moves the price that it needs.

    This one does.
    """
    staircases, rest = split_off_staircases(market)
    model, hours = dispatch(rest), market.period_hours
    add_prices(model, rest)
    add_surpluses(model, rest)
    model.weight = pyo.VarList(bounds=(0.0, 1.0))
    costs, payments = [], []
    for (node, corners), balance in zip(staircases.items(), model.balance.values(), strict=True):
        mix = [(model.weight.add(), *corner) for corner in corners]
        least = min(cost for _, _, cost in corners)
        balance.set_value(balance.body + sum(weight * supply for weight, supply, _, _ in mix) == 0)
        require(model, "mix", sum(weight for weight, _, _, _ in mix) == 1)
        require(model, "mix", model.price[node] == sum(weight * price for weight, _, price, _ in mix))
        costs += [least, *(weight * (cost - least) for weight, _, _, cost in mix)]
        payments += [weight * (supply * price) for weight, supply, price, _ in mix]
    # Strong duality: what the hourly orders pay covers everyone else's costs and surpluses.
    # Once the binaries are whole, that forces each mix onto one edge of its staircase.
    require(model, "strong_duality", model.welfare >= model.total_surplus + hours * sum(payments))
    model.objective.expr = model.welfare - hours * sum(costs)
    forbid_losses(model, market)
    for plant in market.plants:
        if plant.kind == "mic":
            require_minimum_income(model, plant, income=model.surplus[plant.id] + model.cost[plant.id])
    return model


def forbid_losses(model: Model, market: Market) -> None:
    """Duality implies these rows for whole binaries. They tell the relaxation so, block by block."""
    model.native_indicators = False
    received = defaultdict(list)
    for block in market.blocks:
        if block.parent is not None:
            received[block.parent].append(model.payment[block.id])
            received[block.id].append(-model.payment[block.id])
    for block in market.blocks:
        energy, sign = market.period_hours * float(block.quantities.sum()), 1 if block.sells else -1
        weights = enumerate((block.quantities / block.quantities.sum()).tolist())
        mean_price = sum(weight * model.price[block.zone, t] for t, weight in weights if weight)
        gain = sign * (mean_price - float(block.price)) + sum(received[block.id]) / energy
        implies(model, model.accepted[block.id], gain >= 0)
