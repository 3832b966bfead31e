"""The price that an order with load gradients sees. docs/formulations.md has the derivation."""

from collections.abc import Iterator
from itertools import pairwise
from math import inf
from typing import Any

import pyomo.core as pyo

from micbench.market.model import Market, Plant
from micbench.modelling.rows import Model, implies, require

Node = tuple[int | str, int]
"""An index of `model.price`: a zone or a plant's id, and a period."""
_UP, _DOWN = 1, -1


def node_seen_by(model: Model, plant: Plant, period: int) -> Node:
    """The index of the price that the plant's active steps follow: its own if it has one, or its zone's."""
    return (plant.id, period) if (plant.id, period) in model.price else (plant.zone, period)


def add_own_prices(model: Model, market: Market) -> None:
    """Add `model.price[id, period]` wherever a gradient can move a plant's price, and `gradient_rent[id]`."""
    model.multiplier, model.gradient_binds = pyo.VarList(), pyo.VarList(domain=pyo.Binary)
    model.gradient_rent = pyo.Expression([plant.id for plant in market.plants])
    for plant in market.plants:
        rent, shifts = [], [list[tuple[int, Any]]() for _ in range(market.periods)]
        for sign, limit in ((_UP, plant.ramp_up), (_DOWN, plant.ramp_down)):
            for period, most in enumerate(_highest_multipliers(market, plant, sign, limit), start=1):
                if most > 0:
                    multiplier = _multiplier(model, plant, period, sign, limit, most)
                    rent.append(limit * multiplier)
                    shifts[period].append((-sign, multiplier))
                    shifts[period - 1].append((sign, multiplier))
        model.gradient_rent[plant.id] = sum(rent, model.zero)
        for period, terms in enumerate(shifts):
            if terms:
                _add_own_price(model, plant, period, terms)


def _multiplier(model: Model, plant: Plant, period: int, sign: int, limit: float, most: float) -> Any:
    """Of the gradient into this period. It is zero unless the plant is active and the gradient binds."""
    multiplier, binds = model.multiplier.add(), model.gradient_binds.add()
    multiplier.bounds = (0.0, most)
    require(model, "gradient_rule", binds <= model.accepted[plant.id])
    implies(model, binds, multiplier <= 0, when=False)
    change = model.output[plant.id, period] - model.output[plant.id, period - 1]
    implies(model, binds, sign * change >= limit)
    return multiplier


def _add_own_price(model: Model, plant: Plant, period: int, shifts: list[tuple[int, Any]]) -> None:
    model.price.index_set().add((plant.id, period))
    own, price = model.price[plant.id, period], model.price[plant.zone, period]
    own.setlb(price.lb - sum(multiplier.ub for sign, multiplier in shifts if sign < 0))
    own.setub(price.ub + sum(multiplier.ub for sign, multiplier in shifts if sign > 0))
    require(model, "own_price", own == price + sum(sign * multiplier for sign, multiplier in shifts))


def _highest_multipliers(market: Market, plant: Plant, sign: int, limit: float) -> list[float]:
    """For the gradients into the second period and on, in one direction.

    A multiplier adds up the distances between the zone's price and a step's over a run of periods
    that ends just before it, or begins at it.
    """
    least = plant.active.forced.tolist()
    most, above_floor, below_ceiling = least[:], [-inf] * market.periods, [-inf] * market.periods
    for _, period, quantity, price in plant.active.steps:
        most[period] += quantity
        above_floor[period] = max(above_floor[period], price - float(market.floor[plant.zone, period]))
        below_ceiling[period] = max(below_ceiling[period], float(market.ceiling[plant.zone, period]) - price)
    can_bind = [
        (most[later] - least[earlier] if sign == _UP else most[earlier] - least[later]) > limit
        for earlier, later in pairwise(range(market.periods))
    ]
    before, after = (above_floor, below_ceiling) if sign == _UP else (below_ceiling, above_floor)
    forwards = _largest_sums(before[:-1], can_bind)
    backwards = list(_largest_sums(after[:0:-1], can_bind[::-1]))
    return list(map(max, forwards, reversed(backwards)))


def _largest_sums(distances: list[float], can_bind: list[bool]) -> Iterator[float]:
    """Of a run that ends at each place. No run passes a gradient that cannot bind."""
    total = 0.0
    for distance, is_open in zip(distances, can_bind, strict=True):
        yield (total := max(total + distance, 0.0) if is_open else 0.0)
