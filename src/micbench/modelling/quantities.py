"""The quantities of a clearing, their balance and their welfare, and the prices."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from math import isfinite
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import InequalityExpression

from micbench.market.model import Market, Offer, Plant
from micbench.modelling.network import Supply, add_exchanges
from micbench.modelling.rows import Model, require

HourlyOrder = tuple[int, int, int, float, float, float, float]


def hourly_orders(market: Market) -> Iterator[HourlyOrder]:
    """Number, zone, period, sign (1 sells, -1 buys), quantity, price and price_end."""
    orders = market.orders
    sign = np.where(orders.sells, 1.0, -1.0)
    columns = (orders.zone, orders.period, sign, orders.quantity, orders.price, orders.price_end)
    return zip(range(len(orders)), *(column.tolist() for column in columns), strict=True)


def nodes(market: Market) -> list[tuple[int, int]]:
    return [(zone, period) for zone in range(market.zones) for period in range(market.periods)]


def dispatch(market: Market) -> Model:
    """A model that maximises welfare over quantities alone, with a binary per block and complex order."""
    model = pyo.ConcreteModel()
    # Sums start from it, so that an empty one is still an expression.
    model.zero = pyo.Var(initialize=0.0)
    model.zero.fix()
    model.accepted = pyo.Var(list(market.ids), domain=pyo.Binary)
    for name in market.required:
        model.accepted[name].setlb(1)
    supply: Supply = defaultdict(list)
    costs = _add_hourly_orders(model, market, supply) + _add_blocks(model, market, supply)
    costs += _add_plants(model, market, supply)
    add_exchanges(model, market, supply)
    for node in nodes(market):
        require(model, "balance", sum(supply[node], model.zero) == -float(market.fixed_supply[node]))
    model.welfare = pyo.Expression(expr=market.fixed_welfare - sum(costs, model.zero))
    model.objective = pyo.Objective(expr=model.welfare, sense=pyo.maximize)
    return model


def _add_hourly_orders(model: Model, market: Market, supply: Supply) -> list[Any]:
    model.volume = pyo.Var(range(len(market.orders)))
    costs = []
    for number, zone, period, sign, quantity, price, price_end in hourly_orders(market):
        volume = model.volume[number]
        volume.bounds = (0.0, quantity)
        supply[zone, period].append(sign * volume)
        costs.append(market.period_hours * sign * price * volume)
        if price_end != price:
            costs.append(market.period_hours * abs(price_end - price) / (2 * quantity) * volume**2)
    return costs


def _add_blocks(model: Model, market: Market, supply: Supply) -> list[Any]:
    model.ratio = pyo.Var([block.id for block in market.blocks], bounds=(0.0, 1.0))
    costs, groups = [], defaultdict(list)
    for block in market.blocks:
        ratio, accepted = model.ratio[block.id], model.accepted[block.id]
        sign = 1.0 if block.sells else -1.0
        if block.min_ratio == 1:
            require(model, "block_ratio", ratio == accepted)
        else:
            require(model, "block_ratio", ratio <= accepted, ratio >= float(block.min_ratio) * accepted)
        for period, quantity in enumerate(block.quantities.tolist()):
            if quantity:
                supply[block.zone, period].append(sign * quantity * ratio)
        costs.append(float(market.period_hours * sign * block.price * block.quantities.sum()) * ratio)
        if block.group is not None:
            groups[block.group].append(accepted)
        if block.parent is not None:
            require(
                model, "link", accepted <= model.accepted[block.parent], ratio <= model.ratio[block.parent]
            )
    require(model, "exclusive_group", *(sum(members) <= 1 for members in groups.values()))
    return costs


def _add_plants(model: Model, market: Market, supply: Supply) -> list[Any]:
    ids, hours = [plant.id for plant in market.plants], market.period_hours
    model.step = pyo.Var(range(len(market.steps.price)))
    model.output = pyo.Expression(ids, range(market.periods))
    model.energy, model.cost = pyo.Expression(ids), pyo.Expression(ids)
    costs = []
    for plant in market.plants:
        active = model.accepted[plant.id]
        output, cost = _add_offer(model, plant.active, active)
        stop_output, stop_cost = _add_offer(model, plant.inactive, 1 - active)
        for period in range(market.periods):
            model.output[plant.id, period] = sum(output[period], model.zero)
            supply[plant.zone, period] += output[period] + stop_output[period]
        model.energy[plant.id] = hours * sum((term for terms in output for term in terms), model.zero)
        model.cost[plant.id] = hours * cost
        costs += [model.cost[plant.id], hours * stop_cost]
        if plant.kind == "scalable":
            costs.append(plant.fixed_term * active)
        _require_gradients(model, market, plant)
    return costs


def _add_offer(model: Model, offer: Offer, in_force: Any) -> tuple[list[list[Any]], Any]:
    """The terms of each period's MW, and their cost an hour."""
    output = [[forced * in_force] if forced else [] for forced in offer.forced.tolist()]
    cost = [offer.forced_cost * in_force]
    for number, period, quantity, price in offer.steps:
        step = model.step[number]
        step.bounds = (0.0, quantity)
        require(model, "step_in_force", step <= quantity * in_force)
        output[period].append(step)
        cost.append(price * step)
    return output, sum(cost, model.zero)


def _require_gradients(model: Model, market: Market, plant: Plant) -> None:
    for sign, limit in ((1, plant.ramp_up), (-1, plant.ramp_down)):
        for period in range(1, market.periods if isfinite(limit) else 0):
            change = model.output[plant.id, period] - model.output[plant.id, period - 1]
            require(model, "gradient", sign * change <= limit * model.accepted[plant.id])


def add_prices(model: Model, market: Market) -> None:
    """Add `model.price[zone, period]`, within its window."""
    model.price = pyo.Var(nodes(market))
    for node in nodes(market):
        model.price[node].bounds = (float(market.floor[node]), float(market.ceiling[node]))


def forbid(model: Model, accepted: Iterable[str], rejected: Iterable[str] = ()) -> Any:
    """The inequality that cuts off every selection with all of `accepted` and none of `rejected`."""
    differences = [1 - model.accepted[name] for name in sorted(accepted)]
    differences += [model.accepted[name] for name in sorted(rejected)]
    return InequalityExpression((1, sum(differences)), False)
