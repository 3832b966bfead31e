"""Income made linear by splitting on each step's acceptance (section 4, the paper's contribution)."""

from typing import Any

import pyomo.core as pyo

from micbench.modelling import (
    SHARED_RULES,
    Market,
    Model,
    Plant,
    Shortfalls,
    add_prices,
    branch_on_orders_first,
    dispatch,
    implies,
    node_seen_by,
    propose_by_rounding,
    require,
    require_acceptance_rules,
    require_minimum_income,
)

RULES = SHARED_RULES


def build(
    market: Market, *, indicators: bool = True, priorities: bool = True, proposals: bool = True
) -> Model:
    model = dispatch(market)
    model.native_indicators = indicators
    add_prices(model, market)
    require_acceptance_rules(model, market, gradients=True)  # (6) to (9)
    split_step_incomes(model, market)  # (10) to (17)
    model.profit = pyo.Var([plant.id for plant in market.plants])
    for plant in market.plants:
        income = model.cost[plant.id] + profit_if_active(model, market, plant)
        require_minimum_income(model, plant, income)  # (1) to (3)
    if priorities:
        branch_on_orders_first(model)
    if proposals:
        propose_by_rounding(model, market)
    return model


def split_step_incomes(model: Model, market: Market) -> None:
    """A step earns x·q·p + q·premium, where the premium is MCP − p in (12) and 0 in (13).

    The premium depends on the step's price alone, so steps at one price share it.
    Under load gradients, the plant's own price takes the place of the MCP.
    """
    rungs = [
        (*node_seen_by(model, plant, period), price)
        for plant in market.plants
        for _, period, _, price in plant.active.steps
    ]
    model.premium = pyo.Var(sorted(set(rungs), key=lambda rung: (isinstance(rung[0], str), rung)))
    for (zone, period, price), premium in model.premium.items():
        floor, ceiling = model.price[zone, period].bounds
        premium.bounds = (0.0, max(ceiling - price, 0.0))
        if floor < price < ceiling:  # a cut: the premium lies under its chord across the window
            rise = (model.price[zone, period] - floor) / (ceiling - floor)
            require(model, "premium_chord", premium <= (ceiling - price) * rise)
        not_rejected, fully_accepted = model.reaches[zone, period, price], model.exceeds[zone, period, price]
        implies(model, not_rejected, premium == model.price[zone, period] - price)  # (10), (12), (14), (16)
        implies(model, fully_accepted, premium == 0, when=False)  # (11), (13), (15), (17)


def profit_if_active(model: Model, market: Market, plant: Plant) -> Any:
    """Income less cost while the order is active, and zero otherwise. Forced MW earn the price itself."""
    offer, active, profit = plant.active, model.accepted[plant.id], model.profit[plant.id]
    nodes = [node_seen_by(model, plant, period) for period in range(market.periods)]
    earned = [forced * model.price[nodes[t]] for t, forced in enumerate(offer.forced.tolist()) if forced]
    earned += [quantity * model.premium[*nodes[t], price] for _, t, quantity, price in offer.steps]
    earned.append(model.gradient_rent[plant.id])
    most = max(market.period_hours * offer.profit_at(market.ceiling[plant.zone]), 0.0)
    profit.bounds = (0.0, most)
    implies(model, active, profit <= market.period_hours * (sum(earned) - offer.forced_cost))
    require(model, "no_profit_if_inactive", profit <= most * active)
    return profit


def warm_up() -> None:
    Shortfalls.warm_up()
