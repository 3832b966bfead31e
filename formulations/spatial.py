"""McCormick envelopes of the bilinear model, with branching on prices (section 3.2 of the paper)."""

import heapq
from itertools import count
from math import inf
from typing import NamedTuple

import pyomo.core as pyo

from micbench.modelling import (
    SHARED_RULES,
    Market,
    Model,
    Node,
    Plant,
    SearchContext,
    Shortfalls,
    add_prices,
    branch_on_orders_first,
    dispatch,
    node_seen_by,
    propose_by_rounding,
    require,
    require_acceptance_rules,
    require_minimum_income,
    restrict,
)

RULES = SHARED_RULES


class Box(NamedTuple):
    market: Market
    """Its windows hold the zones' prices."""
    own_windows: dict[Node, tuple[float, float]]
    """For the prices of plants with load gradients, where they have been cut."""
    exceeded: tuple[tuple[Node, float], ...] = ()
    """The cuts that it lies above. A price on a cut belongs to the half below."""


def search(
    market: Market,
    context: SearchContext,
    *,
    indicators: bool = False,
    priorities: bool = True,
    proposals: bool = True,
) -> None:
    """Best bound first. A box is done once the optimum of its relaxation settles."""
    ticket, done_bound = count(), -inf
    boxes = [(-inf, next(ticket), root := Box(market, {}))]
    while boxes and -boxes[0][0] > context.cutoff() and context.time_left() > 0:
        key, _, box = heapq.heappop(boxes)
        model = relaxation(box)
        model.native_indicators = indicators
        if priorities:
            branch_on_orders_first(model)
        if proposals:
            propose_by_rounding(model, market)
        solution = context.solve(model, subproblem=box is not root, relaxation=True)
        bound = min(-key, inf if solution.bound is None else solution.bound)
        settles = solution.selection is not None and context.settle(solution.selection) is not None
        if solution.status == "infeasible":
            bound = -inf
        elif solution.status != "optimal":
            context.report(bound=max(done_bound, bound, *(-key for key, _, _ in boxes)))
            return
        if settles or bound <= context.cutoff():
            done_bound = max(done_bound, bound)
        elif halves := split(model, box):
            for half in halves:
                heapq.heappush(boxes, (-bound, next(ticket), half))
        else:  # every envelope is exact, so the model stands by a selection that settle refuses
            context.report(solution.selection, max(done_bound, bound, *(-key for key, _, _ in boxes)))
            return
        context.report(bound=max(done_bound, -boxes[0][0] if boxes else -inf))


def relaxation(box: Box) -> Model:
    model = dispatch(market := box.market)
    add_prices(model, market)
    require_acceptance_rules(model, market, gradients=True)  # (6) to (9)
    for node, (floor, ceiling) in box.own_windows.items():
        if node in model.price:  # in narrower windows, its gradients may no longer move the price
            own = model.price[node]
            own.bounds = (max(own.lb, floor), min(own.ub, ceiling))
    rungs = ((*node, price) for node, price in box.exceeded)
    require(model, "above_cut", *(model.exceeds[rung] >= 1 for rung in rungs if rung in model.exceeds))
    model.step_income, model.forced_income = pyo.Var(model.step.index_set()), pyo.VarList()
    for plant in market.plants:
        income = sum(envelopes(model, plant)) + model.gradient_rent[plant.id]
        require_minimum_income(model, plant, market.period_hours * income)
    return model


def envelopes(model: Model, plant: Plant) -> list[pyo.Var]:
    """One variable for each product (4), (5), under the two planes that bound it from above."""
    forced = enumerate(plant.active.forced.tolist())
    products = [(model.forced_income.add(), t, mw * model.accepted[plant.id], mw) for t, mw in forced if mw]
    products += [
        (model.step_income[number], t, model.step[number], mw) for number, t, mw, _ in plant.active.steps
    ]
    for income, period, volume, most in products:
        price = model.price[node_seen_by(model, plant, period)]
        require(
            model,
            "envelope",
            income <= price.ub * volume,
            income <= most * price + price.lb * (volume - most),
        )
    return [income for income, _, _, _ in products]


def split(model: Model, box: Box) -> list[Box]:
    """Cut the box where an envelope is loosest.

    An envelope is loose only for a step that is partly accepted, so the price that it follows is its own.
    In both halves that is an end of the interval, where the envelope is exact: the search is finite.
    """
    looseness = []
    for plant in box.market.plants:
        for number, period, _, price in plant.active.steps if model.accepted[plant.id].value > 0.5 else ():
            seen = model.price[node := node_seen_by(model, plant, period)]
            if seen.lb < price < seen.ub and abs(seen.value - price) < 1e-4:
                excess = model.step_income[number].value - model.step[number].value * price
                looseness.append((excess, node, price))
    if not looseness:
        return []
    _, node, price = max(looseness, key=lambda each: each[0])
    floor, ceiling = model.price[node].bounds
    above = box._replace(exceeded=(*box.exceeded, (node, price)))
    return [narrowed(box, node, floor, price), narrowed(above, node, price, ceiling)]


def narrowed(box: Box, node: Node, lowest: float, highest: float) -> Box:
    """For a zone's price, `restrict` also fixes every step outside the new window."""
    place, period = node
    if isinstance(place, str):
        return box._replace(own_windows=box.own_windows | {node: (lowest, highest)})
    floor, ceiling = box.market.floor.copy(), box.market.ceiling.copy()
    floor[place, period], ceiling[place, period] = lowest, highest
    return box._replace(market=restrict(box.market, floor, ceiling))


def warm_up() -> None:
    Shortfalls.warm_up()
