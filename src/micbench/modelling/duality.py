"""The dual side of a clearing: everyone's best surplus at the prices. Surpluses are in EUR."""

from collections import defaultdict
from math import isfinite
from typing import Any

import pyomo.core as pyo

from micbench.market.model import Market, Offer, Plant
from micbench.modelling.links import most_gains, net_payments
from micbench.modelling.network import congestion_rent
from micbench.modelling.quantities import hourly_orders, nodes
from micbench.modelling.rows import Model, require

_Step = tuple[float, float, float]
"""An hourly order's price, its sign, which is 1 for a seller, and its MW."""
_LONG_STAIRCASE = 20
"""A shorter one keeps the textbook's rows, which are easier to read in an exported model."""


def add_surpluses(model: Model, market: Market) -> None:
    """Add `model.surplus[id]` and `model.total_surplus`, each no less than what the prices allow.

    An order's surplus is zero while it is rejected. It is net of a scalable fixed term and links' payments.
    """
    model.premium = pyo.VarList(domain=pyo.NonNegativeReals)
    model.surplus = pyo.Var(list(market.ids), domain=pyo.NonNegativeReals)
    model.stop_surplus = pyo.VarList(domain=pyo.NonNegativeReals)
    hourly = [float(market.fixed_supply[node]) * model.price[node] for node in nodes(market)]
    staircases = _long_staircases(market)
    model.price_rise = pyo.VarList(domain=pyo.NonNegativeReals)
    hourly += [_staircase_surplus(model, market, node, steps) for node, steps in staircases.items()]
    for number, zone, period, sign, quantity, price, price_end in hourly_orders(market):
        if price == price_end and (zone, period) in staircases:
            continue
        volume, slope = model.volume[number], (price_end - price) / quantity
        asked = price + slope * volume if slope else price
        hourly.append(quantity * _premium(model, sign * (model.price[zone, period] - asked)))
        if slope:
            hourly.append(abs(slope) / 2 * volume**2)
    hourly += congestion_rent(model, market)
    _bound_block_surpluses(model, market)
    for plant in market.plants:
        _bound_plant_surplus(model, market, plant)
    orders = sum([*model.surplus.values(), *model.stop_surplus.values()], model.zero)
    model.total_surplus = pyo.Expression(
        expr=market.fixed_welfare + market.period_hours * sum(hourly) + orders
    )


def require_strong_duality(model: Model, market: Market) -> None:
    """Welfare reaches the total surplus only if all do their best at the prices, and none at a loss."""
    # The row is tight at every clearing. In EUR, a large market's round-off exceeds a solver's tolerance.
    turnover = market.period_hours * float(market.orders.quantity @ abs(market.orders.price))
    unit = min(max(1e-6 * turnover, 1.0), 1000.0)
    require(model, "strong_duality", model.welfare / unit >= model.total_surplus / unit)


def _long_staircases(market: Market) -> dict[tuple[int, int], list[_Step]]:
    steps = defaultdict(list)
    for _, zone, period, sign, quantity, price, price_end in hourly_orders(market):
        if price == price_end:
            steps[zone, period].append((price, sign, quantity))
    return {node: sorted(each) for node, each in steps.items() if len(each) >= _LONG_STAIRCASE}


def _staircase_surplus(model: Model, market: Market, node: tuple[int, int], steps: list[_Step]) -> Any:
    """The same bound as a premium for each step gives, with one row in place of a row for each.

    The price rises from its floor in pieces. The surplus is convex, so the cheapest pieces are the first.
    """
    floor, ceiling = float(market.floor[node]), float(market.ceiling[node])
    terms = [sum(quantity * max(sign * (floor - price), 0.0) for price, sign, quantity in steps)]
    level, supply, rises = floor, -sum(quantity for _, sign, quantity in steps if sign < 0), []
    for price, _, quantity in [*steps, (ceiling, 0.0, 0.0)]:
        if (width := min(price, ceiling) - level) > 0:
            rises.append(rise := model.price_rise.add())
            rise.setub(width)
            terms.append(supply * rise)
            level = min(price, ceiling)
        supply += quantity
    require(model, "dual_feasibility", model.price[node] == floor + sum(rises))
    return sum(terms)


def _premium(model: Model, gain: Any) -> Any:
    """A variable, in EUR/MWh, that is at least `gain` and at least zero."""
    premium = model.premium.add()
    require(model, "dual_feasibility", premium >= gain)
    return premium


def _bound_surplus(
    model: Model, surplus: Any, in_force: Any, profit: Any, most: float, helped: float = 0.0
) -> None:
    require(model, "order_surplus", surplus >= profit - max(most, 0.0) * (1 - in_force))
    require(model, "order_surplus", surplus <= max(most, helped, 0.0) * in_force)


def _bound_block_surpluses(model: Model, market: Market) -> None:
    payments = net_payments(model, market)
    for block, alone, helped in zip(
        market.blocks, *(most.tolist() for most in most_gains(market)), strict=True
    ):
        energy = block.quantities * market.period_hours * (1.0 if block.sells else -1.0)
        terms = (
            mwh * (model.price[block.zone, t] - float(block.price))
            for t, mwh in enumerate(energy.tolist())
            if mwh
        )
        profit = sum(terms, model.zero) + payments.get(block.id, 0)
        _bound_surplus(model, model.surplus[block.id], model.accepted[block.id], profit, alone, helped)


def _bound_plant_surplus(model: Model, market: Market, plant: Plant) -> None:
    hours, active, ceiling = market.period_hours, model.accepted[plant.id], market.ceiling[plant.zone]
    prices = [model.price[plant.zone, period] for period in range(market.periods)]
    need = plant.fixed_term if plant.kind == "scalable" else 0.0

    # A gradient's dual moves the price that the order sees in the two periods that it ties.
    seen, gradient_rent = list(prices), []
    for sign, limit in ((1, plant.ramp_up), (-1, plant.ramp_down)):
        for period in range(1, market.periods if isfinite(limit) else 0):
            dual = model.premium.add()
            seen[period], seen[period - 1] = seen[period] - sign * dual, seen[period - 1] + sign * dual
            gradient_rent.append(limit * dual)
    profit = hours * (_best_profit(model, plant.active, seen) + sum(gradient_rent)) - need
    _bound_surplus(
        model, model.surplus[plant.id], active, profit, hours * plant.active.profit_at(ceiling) - need
    )

    if plant.inactive.steps or plant.inactive.forced.any():
        profit, most = _best_profit(model, plant.inactive, prices), plant.inactive.profit_at(ceiling)
        _bound_surplus(model, model.stop_surplus.add(), 1 - active, hours * profit, hours * most)


def _best_profit(model: Model, offer: Offer, prices: list[Any]) -> Any:
    terms = [forced * prices[period] for period, forced in enumerate(offer.forced.tolist()) if forced]
    terms += [
        quantity * _premium(model, prices[period] - price) for _, period, quantity, price in offer.steps
    ]
    return sum(terms, model.zero) - offer.forced_cost
