"""McCormick envelopes of the bilinear model, with branching on prices (section 3.2 of the paper)."""

import heapq
from itertools import count
from math import inf

import pyomo.core as pyo

from micbench.modelling import (
    SHARED_RULES,
    Market,
    Model,
    Plant,
    SearchContext,
    add_prices,
    dispatch,
    require,
    require_acceptance_rules,
    require_minimum_income,
    restrict,
)

RULES = SHARED_RULES - {"load-gradients"}


def search(market: Market, context: SearchContext, *, indicators: bool = False) -> None:
    """Best bound first. A box is done once the optimum of its relaxation settles."""
    ticket, done_bound = count(), -inf
    boxes = [(-inf, next(ticket), market)]
    while boxes and -boxes[0][0] > context.cutoff() and context.time_left() > 0:
        key, _, box = heapq.heappop(boxes)
        model = relaxation(box)
        model.native_indicators = indicators
        solution = context.solve(model, subproblem=box is not market, relaxation=True)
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


def relaxation(box: Market) -> Model:
    model = dispatch(box)
    add_prices(model, box)
    require_acceptance_rules(model, box)  # (6) to (9)
    model.step_income, model.forced_income = pyo.Var(model.step.index_set()), pyo.VarList()
    for plant in box.plants:
        require_minimum_income(model, plant, box.period_hours * sum(envelopes(model, box, plant), model.zero))
    return model


def envelopes(model: Model, box: Market, plant: Plant) -> list[pyo.Var]:
    """One variable for each product (4), (5), under the two planes that bound it from above."""
    forced = enumerate(plant.active.forced.tolist())
    products = [(model.forced_income.add(), t, mw * model.accepted[plant.id], mw) for t, mw in forced if mw]
    products += [
        (model.step_income[number], t, model.step[number], mw) for number, t, mw, _ in plant.active.steps
    ]
    for income, period, volume, most in products:
        price = model.price[plant.zone, period]
        require(
            model,
            "envelope",
            income <= price.ub * volume,
            income <= most * price + price.lb * (volume - most),
        )
    return [income for income, _, _, _ in products]


def split(model: Model, box: Market) -> list[Market]:
    """Cut the box where an envelope is loosest. `restrict` then fixes every step outside each half.

    An envelope is loose only for a step that is partly accepted, so the price is that step's own.
    In both halves it is an end of the interval, where the envelope is exact: the search is finite.
    """
    looseness = [
        (model.step_income[number].value - model.step[number].value * price, plant.zone, period, price)
        for plant in box.plants
        for number, period, _, price in plant.active.steps
        if box.floor[plant.zone, period] < price < box.ceiling[plant.zone, period]
        and model.accepted[plant.id].value > 0.5
        and abs(model.price[plant.zone, period].value - price) < 1e-4
    ]
    if not looseness:
        return []
    _, zone, period, price = max(looseness)
    floor, ceiling = box.floor.copy(), box.ceiling.copy()
    floor[zone, period] = ceiling[zone, period] = price
    return [restrict(box, box.floor, ceiling), restrict(box, floor, box.ceiling)]
