"""The acceptance rules as logic between prices and quantities: (6) to (9) and their like."""

from collections import defaultdict
from itertools import pairwise

import pyomo.core as pyo

from micbench.market.model import Market
from micbench.modelling.gradients import Node, add_own_prices, node_seen_by
from micbench.modelling.links import net_payments
from micbench.modelling.network import tie_exchanges_to_prices
from micbench.modelling.quantities import hourly_orders
from micbench.modelling.rows import Model, implies, require
from micbench.solvers.errors import UnsupportedError


def require_acceptance_rules(model: Model, market: Market, *, gradients: bool = False) -> None:
    """Tie every order, step, block, line and region to the prices, leaving out only the income conditions.

    All that share a zone, a period and a price share two binaries, indexed by those three:
    `model.reaches` is 1 only if the zone's price is at least that price, and `model.exceeds` is 0
    only if it is at most that price.

    Under load gradients a plant's steps follow a price of its own, and an income that was derived from
    the zone's is wrong. So such a market is refused unless the caller says that it knows `gradients`.
    """
    if gradients:
        add_own_prices(model, market)
    elif market.conditional.has_gradients.any():
        raise UnsupportedError(
            "under load gradients, steps do not follow their zone's price: "
            "a model that allows for that calls require_acceptance_rules with gradients=True"
        )
    _add_price_ladders(model, market)
    _tie_hourly_orders(model, market)
    _tie_steps(model, market)
    _tie_blocks(model, market)
    _tie_payments(model, market)
    tie_exchanges_to_prices(model, market)


def _add_price_ladders(model: Model, market: Market) -> None:
    ladders: dict[Node, set[float]] = defaultdict(set)
    for _, zone, period, _, _, price, price_end in hourly_orders(market):
        ladders[zone, period] |= {price, price_end}
    for plant in market.plants:
        for _, period, _, price in plant.active.steps:
            ladders[node_seen_by(model, plant, period)].add(price)
        for _, period, _, price in plant.inactive.steps:
            ladders[plant.zone, period].add(price)
    rungs = [(*node, level) for node, levels in ladders.items() for level in sorted(levels)]
    model.reaches, model.exceeds = pyo.Var(rungs, domain=pyo.Binary), pyo.Var(rungs, domain=pyo.Binary)

    for node, levels in ladders.items():
        floor, ceiling = model.price[node].bounds
        in_order = []
        for level in sorted(levels):
            reaches, exceeds = model.reaches[*node, level], model.exceeds[*node, level]
            if not floor < level <= ceiling:
                reaches.fix(int(level <= floor))
            if not floor <= level < ceiling:
                exceeds.fix(int(level < floor))
            in_order += [reaches, exceeds]
        require(model, "ladder_order", *(lower >= higher for lower, higher in pairwise(in_order)))
        _tie_price_to_ladder(model, node, sorted(level for level in levels if floor <= level <= ceiling))


def _tie_price_to_ladder(model: Model, node: Node, levels: list[float]) -> None:
    """As the binaries are ordered, two rows say what they all imply for the price, and need no big-M."""
    price = model.price[node]
    rises = ((level - below) * model.reaches[*node, level] for below, level in pairwise([price.lb, *levels]))
    falls = (
        (above - level) * (1 - model.exceeds[*node, level]) for level, above in pairwise([*levels, price.ub])
    )
    require(model, "ladder_hull", price >= price.lb + sum(rises), price <= price.ub - sum(falls))


def _tie_hourly_orders(model: Model, market: Market) -> None:
    for number, zone, period, sign, quantity, start, end in hourly_orders(market):
        volume, price = model.volume[number], model.price[zone, period]
        reaches, exceeds = (
            model.reaches[zone, period, min(start, end)],
            model.exceeds[zone, period, max(start, end)],
        )
        # What a seller sells, or a buyer forgoes, rises with the price.
        given = volume if sign > 0 else quantity - volume
        require(model, "hourly_rule", given <= quantity * reaches, given >= quantity * exceeds)
        if start != end:
            asked = start + (end - start) / quantity * volume
            implies(model, reaches, price >= asked)
            implies(model, exceeds, price <= asked, when=False)


def _tie_steps(model: Model, market: Market) -> None:
    for plant in market.plants:
        active = model.accepted[plant.id]
        for offer, in_force in ((plant.active, active), (plant.inactive, 1 - active)):
            for number, period, quantity, price in offer.steps:
                node = node_seen_by(model, plant, period) if offer is plant.active else (plant.zone, period)
                step, rung = model.step[number], (*node, price)
                require(model, "step_rule", step <= quantity * model.reaches[rung])  # (6), (8)
                require(
                    model, "step_rule", step >= quantity * (model.exceeds[rung] + in_force - 1)
                )  # (7), (9)


def _tie_blocks(model: Model, market: Market) -> None:
    model.curtailed = pyo.Var([block.id for block in market.blocks if block.min_ratio < 1], domain=pyo.Binary)
    payments = net_payments(model, market)
    for block in market.blocks:
        weights = (block.quantities / block.quantities.sum()).tolist()
        mean_price = sum(weight * model.price[block.zone, t] for t, weight in enumerate(weights) if weight)
        gain = mean_price - float(block.price) if block.sells else float(block.price) - mean_price
        if block.id in payments:
            gain += payments[block.id] / float(market.period_hours * block.quantities.sum())
        implies(model, model.accepted[block.id], gain >= 0)
        if block.min_ratio < 1:
            curtailed = model.curtailed[block.id]
            implies(model, curtailed, gain <= 0)
            require(model, "block_rule", model.ratio[block.id] >= model.accepted[block.id] - curtailed)


def _tie_payments(model: Model, market: Market) -> None:
    """A child pays its parent only while the parent's ratio holds it back."""
    whole = {block.id for block in market.blocks if block.min_ratio == 1}
    children = [block for block in market.blocks if block.parent is not None and block.id not in whole]
    model.held_back = pyo.Var([block.id for block in children], domain=pyo.Binary)
    for block in children:
        held_back = model.held_back[block.id]
        implies(model, held_back, model.payment[block.id] <= 0, when=False)
        require(model, "link_rule", model.ratio[block.id] >= model.ratio[block.parent] + held_back - 1)
