"""Each period's volume, price and welfare are one mix of its curve's corners, tied together by duality."""

from collections import defaultdict
from typing import Any

import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from micbench.modelling import (
    SHARED_RULES,
    Market,
    Model,
    SearchContext,
    Shortfalls,
    add_prices,
    add_surpluses,
    dispatch,
    forbid,
    implies,
    require,
    require_minimum_income,
    restrict,
    split_off_staircases,
)

RULES = SHARED_RULES
TANGENTS = 8


def search(market: Market, context: SearchContext) -> None:
    start, market = start_and_windows(market, context)
    model = hull_model(market)

    # The duality row adds up millions of EUR, so a solver's tolerance can hide a small loss in it.
    def separate(selection: frozenset[str]) -> list[Any]:
        is_valid = context.settle(selection) is not None
        return [] if is_valid else [forbid(model, selection, set(market.ids) - selection)]

    context.solve(model, separate=separate, selection_only=True, start=start)


def start_and_windows(market: Market, context: SearchContext) -> tuple[frozenset[str] | None, Market]:
    """A first clearing from the plain relaxation, and the market with only the prices that can match it.

    The hull is tight only in narrow windows. A corner is out of reach if its hourly orders, valued at the
    relaxation's prices, lose more than the relaxation has over that clearing.
    """
    plain, shortfalls = dispatch(market), Shortfalls(market, context.time_left)
    for binary in plain.accepted.values():
        binary.domain = pyo.UnitInterval
    if not market.ids or (market.orders.price != market.orders.price_end).any():
        return None, market  # with squares, the solvers' duals are too rough to cut by
    if (relaxed := context.solve(plain, subproblem=True)).status != "optimal" or relaxed.bound is None:
        return None, market
    start = frozenset(name for name in market.ids if plain.accepted[name].value > 0.501)
    while context.settle(start) is None:
        if not start or context.time_left() <= 0:
            return None, market
        start -= market.with_descendants([max(sorted(start), key=shortfalls(start).__getitem__)])
    room = (
        (relaxed.bound - (context.settle(start) or 0.0)) / market.period_hours
        + 1e-9 * abs(relaxed.bound)
        + 1e-3
    )
    floor, ceiling = market.floor.copy(), market.ceiling.copy()
    for (node, corners), balance in zip(
        split_off_staircases(market)[0].items(), plain.balance.values(), strict=True
    ):
        worth = -relaxed.duals[balance] / market.period_hours
        net = [cost - supply * worth for supply, _, cost in corners]
        most = min(net) + room
        near = [place for place, value in enumerate(net) if value <= most]
        floor[node], ceiling[node] = (
            corners[max(near[0] - 1, 0)][1],
            corners[min(near[-1] + 1, len(net) - 1)][1],
        )
    return start, restrict(market, floor, ceiling)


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
        # By the balance, a MW can be credited at any fixed price. One from the window keeps the numbers
        # small.
        credit, others = corners[len(corners) // 2][1], balance.body
        mix = [(model.weight.add(), supply, price, cost - credit * supply) for supply, price, cost in corners]
        least = min(cost for _, _, _, cost in mix)
        balance.set_value(others + sum(weight * supply for weight, supply, _, _ in mix) == 0)
        require(model, "mix", sum(weight for weight, _, _, _ in mix) == 1)
        require(
            model, "mix", model.price[node] - credit == sum(w * (price - credit) for w, _, price, _ in mix)
        )
        costs += [least, -credit * others, *(weight * (cost - least) for weight, _, _, cost in mix)]
        payments += [-credit * others, *(w * (supply * (price - credit)) for w, supply, price, _ in mix)]
    # Strong duality: what the hourly orders pay covers everyone else's costs and surpluses.
    # Once the binaries are whole, that forces each mix onto one edge of its staircase.
    # The row is tight at every clearing, so it gets a cent for round-off, and more in a large market.
    slack = 0.01 + 1e-9 * hours * sum(
        abs(s * p) for corners in staircases.values() for s, p, _ in corners[:1]
    )
    excess = model.total_surplus + hours * sum(payments) - model.welfare - slack
    require(model, "strong_duality", with_tangents_for_squares(model, excess) / 1000 <= 0)
    model.objective.expr = model.welfare - hours * sum(costs)
    forbid_losses(model, market)
    for plant in market.plants:
        if plant.kind == "mic":
            require_minimum_income(model, plant, income=model.surplus[plant.id] + model.cost[plant.id])
    return model


def with_tangents_for_squares(model: Model, convex: Any) -> Any:
    """A linear expression that can be as low as `convex`. Solvers fail on a quadratic row with no room in it.

    Whatever selection this lets through is cut off when it is settled.
    """
    if not (parts := generate_standard_repn(convex)).quadratic_vars:
        return convex
    model.square = pyo.VarList(domain=pyo.NonNegativeReals)
    for factor, (volume, _) in zip(parts.quadratic_coefs, parts.quadratic_vars, strict=True):
        square = model.square.add()
        for at in (volume.ub * (i + 1) / TANGENTS for i in range(TANGENTS)):
            require(model, "tangent", square >= factor * at * (2 * volume - at))
    linear = (factor * each for factor, each in zip(parts.linear_coefs, parts.linear_vars, strict=True))
    return parts.constant + sum(linear) + sum(model.square.values())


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


def warm_up() -> None:
    Shortfalls.warm_up()
