"""Income made linear by splitting on each step's acceptance (section 4, the paper's contribution)."""

from typing import Any

import pyomo.core as pyo

from micbench.modelling import (
    SHARED_RULES,
    Market,
    Model,
    Plant,
    add_prices,
    dispatch,
    implies,
    require,
    require_acceptance_rules,
    require_minimum_income,
)

RULES = SHARED_RULES - {"load-gradients"}


def build(market: Market, *, indicators: bool = True) -> Model:
    model = dispatch(market)
    model.native_indicators = indicators
    add_prices(model, market)
    require_acceptance_rules(model, market)  # (6) to (9)
    split_step_incomes(model, market)  # (10) to (17)
    model.profit = pyo.Var([plant.id for plant in market.plants])
    for plant in market.plants:
        income = model.cost[plant.id] + profit_if_active(model, market, plant)
        require_minimum_income(model, plant, income)  # (1) to (3)
    return model


def split_step_incomes(model: Model, market: Market) -> None:
    """A step earns x·q·p + q·premium, where the premium is MCP − p in (12) and 0 in (13).

    The premium depends on the step's price alone, so steps at one price share it.
    """
    rungs = {
        (plant.zone, period, price) for plant in market.plants for _, period, _, price in plant.active.steps
    }
    model.premium = pyo.Var(sorted(rungs))
    for (zone, period, price), premium in model.premium.items():
        floor, ceiling = model.price[zone, period].bounds
        premium.bounds = (0.0, ceiling - price)
        if floor < price < ceiling:  # a cut: the premium lies under its chord across the window
            rise = (model.price[zone, period] - floor) / (ceiling - floor)
            require(model, "premium_chord", premium <= (ceiling - price) * rise)
        not_rejected, fully_accepted = model.reaches[zone, period, price], model.exceeds[zone, period, price]
        implies(model, not_rejected, premium == model.price[zone, period] - price)  # (10), (12), (14), (16)
        implies(model, fully_accepted, premium == 0, when=False)  # (11), (13), (15), (17)


def profit_if_active(model: Model, market: Market, plant: Plant) -> Any:
    """Income less cost while the order is active, and zero otherwise. Forced MW earn the price itself."""
    offer, active, profit = plant.active, model.accepted[plant.id], model.profit[plant.id]
    ceiling = market.ceiling[plant.zone]
    earned = [forced * model.price[plant.zone, t] for t, forced in enumerate(offer.forced.tolist()) if forced]
    earned += [quantity * model.premium[plant.zone, t, price] for _, t, quantity, price in offer.steps]
    most = max(market.period_hours * offer.profit_at(ceiling), 0.0)
    profit.bounds = (0.0, most)
    implies(model, active, profit <= market.period_hours * (sum(earned, model.zero) - offer.forced_cost))
    require(model, "no_profit_if_inactive", profit <= most * active)
    return profit
