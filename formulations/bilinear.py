"""Income is price times quantity: a non-convex MIQCP (section 2 of the paper)."""

from micbench.modelling import (
    SHARED_RULES,
    Market,
    Model,
    add_prices,
    dispatch,
    require_acceptance_rules,
    require_minimum_income,
)

RULES = SHARED_RULES - {"load-gradients"}
NON_CONVEX = True


def build(market: Market, *, indicators: bool = True) -> Model:
    model = dispatch(market)
    model.native_indicators = indicators
    add_prices(model, market)
    require_acceptance_rules(model, market)  # (6) to (9)
    for plant in market.plants:
        products = (
            model.output[plant.id, t] * model.price[plant.zone, t] for t in range(market.periods)
        )  # (4), (5)
        require_minimum_income(model, plant, income=market.period_hours * sum(products))  # (1) to (3)
    return model
