"""Income is price times quantity: a non-convex MIQCP (section 2 of the paper)."""

from micbench.modelling import (
    SHARED_RULES,
    Market,
    Model,
    Shortfalls,
    add_prices,
    branch_on_orders_first,
    dispatch,
    propose_by_rounding,
    require_acceptance_rules,
    require_minimum_income,
)

RULES = SHARED_RULES
NON_CONVEX = True


def build(
    market: Market, *, indicators: bool = True, priorities: bool = True, proposals: bool = True
) -> Model:
    model = dispatch(market)
    model.native_indicators = indicators
    add_prices(model, market)
    require_acceptance_rules(model, market, gradients=True)  # (6) to (9)
    for plant in market.plants:
        products = (
            model.output[plant.id, t] * model.price[plant.zone, t] for t in range(market.periods)
        )  # (4), (5)
        require_minimum_income(model, plant, income=market.period_hours * sum(products))  # (1) to (3)
    if priorities:
        branch_on_orders_first(model)
    if proposals:
        propose_by_rounding(model, market)
    return model


def warm_up() -> None:
    Shortfalls.warm_up()
