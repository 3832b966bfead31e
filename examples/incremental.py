"""Incremental prices: a price is a stack of slices, and a step earns the slices above its own price."""

from itertools import pairwise

import pyomo.environ as pyo

from micbench.modelling import SHARED_RULES, add_prices, dispatch, implies, require, require_acceptance_rules

RULES = SHARED_RULES - {"load-gradients"}


def build(market):
    model = dispatch(market)
    add_prices(model, market)
    require_acceptance_rules(model, market)
    model.slice = pyo.VarList()
    stacks = {node: stack_price(model, market, node) for node in model.price}
    for plant in market.plants:
        offer, active, cost = plant.active, model.accepted[plant.id], model.cost[plant.id]
        profit = model.zero - offer.forced_cost
        for period, forced in enumerate(offer.forced.tolist()):
            profit += forced * model.price[plant.zone, period]
        for _, period, quantity, price in offer.steps:
            above = sum(part for low, part in stacks[plant.zone, period] if low >= price)
            profit += quantity * (above + max(float(market.floor[plant.zone, period]) - price, 0))
        income = cost + market.period_hours * profit
        running = plant.variable_term * model.energy[plant.id] if plant.kind == "mic" else cost
        implies(model, active, income >= plant.fixed_term + running)
        implies(model, active, profit >= 0)
    return model


def stack_price(model, market, node):
    """Cut the price window at each order's price. A slice fills only when all below it are full."""
    floor, ceiling = float(market.floor[node]), float(market.ceiling[node])
    cuts = {key[2] for key in model.reaches if key[:2] == node and floor < key[2] < ceiling}
    stack = []
    for low, high in pairwise(sorted({floor, ceiling, *cuts})):
        part = model.slice.add()
        part.bounds = (0, high - low)
        if low in cuts:
            require(model, "slice_empty", part <= (high - low) * model.exceeds[*node, low])
        if high in cuts:
            require(model, "slice_full", part >= (high - low) * model.reaches[*node, high])
        stack.append((low, part))
    require(model, "price_stack", model.price[node] == floor + sum(part for _, part in stack))
    return stack
