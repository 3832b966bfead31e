"""Duality ties prices to quantities (Madani and Van Vyve; section 3.1 of the paper)."""

from micbench.modelling import (
    SHARED_RULES,
    Market,
    Model,
    add_prices,
    add_surpluses,
    dispatch,
    require_minimum_income,
    require_strong_duality,
)

RULES = SHARED_RULES


def build(market: Market) -> Model:
    """Each order needs one binary and no logic."""
    model = dispatch(market)
    add_prices(model, market)
    add_surpluses(model, market)
    require_strong_duality(model, market)
    for plant in market.plants:
        # Under strong duality a surplus is the true profit. That it is not negative is already
        # the whole condition of a block or a scalable order.
        if plant.kind == "mic":
            require_minimum_income(model, plant, income=model.surplus[plant.id] + model.cost[plant.id])
    return model
