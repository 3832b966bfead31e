"""The price-window presolve: a smaller market with the same best welfare. See docs/exactness.md."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from micbench.market.book import Bools, Floats, HourlyOrders, Ints
from micbench.market.kernel.ladders import flatten, group_rows
from micbench.market.kernel.windows import node_of, propagate
from micbench.market.model import BLOCK, NO_PARENT, OFF, Market, StepTable, stack, take
from micbench.market.region_limits import narrow_regions


class NoClearingError(Exception):
    """No valid clearing accepts all of a market's required orders."""


def presolve(market: Market, time_left: Callable[[], float] = lambda: inf) -> Market:
    """When time runs out, it stops with what it has found."""
    market = replace(market, orders=merge_orders(market.orders)[0], inflow_limits=())
    node = node_of(market)
    is_open = propagate(*flatten(market), node, time_left)
    if is_open and flatten(market)[0].pinned.any() and market.regions:
        if limits := narrow_regions(market, *flatten(market), node, time_left):
            market = replace(market, inflow_limits=limits)
        is_open = propagate(*flatten(market), node, time_left)
    if not is_open:
        if market.required:
            raise NoClearingError
        raise AssertionError("presolve found no valid clearing, though rejecting every order is one")
    floor, ceiling = node.floor, node.ceiling
    if market.spans or (market.orders.price != market.orders.price_end).any():
        # A window on a slope, or of a mean, can be thinner than a solver's tolerance.
        floor = np.maximum(np.minimum(np.floor(floor * 100) / 100, floor), market.floor)
        ceiling = np.minimum(np.maximum(np.ceil(ceiling * 100) / 100, ceiling), market.ceiling)
    return replace(restrict(drop(market, node.state == OFF), floor, ceiling), is_presolved=True)


def merge_orders(orders: HourlyOrders) -> tuple[HourlyOrders, Ints]:
    """One order for each zone, period, side, length and price, and the place of each old order among them."""
    place_and_side = (orders.zone * (orders.period.max(initial=0) + 1) + orders.period) * 2 + orders.sells
    sloped = [orders.price_end] if (orders.price != orders.price_end).any() else []
    long = [orders.length] if (orders.length > 1).any() else []
    rows, place = group_rows(place_and_side, orders.price, *sloped, *long)
    quantity = np.bincount(place, orders.quantity, len(rows)).astype(np.float64)
    return replace(take(orders, rows), quantity=quantity), place


def with_steps_as_orders(market: Market, chosen: Bools, state: Ints) -> Market:
    """Of the chosen steps, those that `state` puts in force become hourly orders, and the others go."""
    steps = market.steps
    if not chosen.any():
        return market
    live = take(steps, chosen & (steps.state == state[steps.owner]))
    zone, sells = market.conditional.zone[live.owner], np.ones(len(live.price), dtype=bool)
    hourly = HourlyOrders(zone, live.period, sells, live.quantity, live.price, live.price)
    return replace(market, orders=stack(market.orders, hourly), steps=take(steps, ~chosen))


def drop(market: Market, rejected: Bools) -> Market:
    """The market without some blocks and complex orders. Their stop steps stay, as hourly orders.

    The children of a rejected block must be rejected too.
    """
    market = with_steps_as_orders(market, rejected[market.steps.owner], np.full(len(rejected), OFF))
    table, steps = market.conditional, market.steps
    fixed_supply = market.fixed_supply.copy()
    np.add.at(fixed_supply, table.zone[rejected], table.forced[rejected, OFF])
    place = np.cumsum(~rejected) - 1
    parent = np.where(table.parent == NO_PARENT, NO_PARENT, place[table.parent])
    return replace(
        market,
        fixed_supply=fixed_supply,
        fixed_welfare=market.fixed_welfare - market.period_hours * table.forced_cost[rejected, OFF].sum(),
        blocks=tuple(
            block
            for block, gone in zip(market.blocks, rejected[table.kind == BLOCK], strict=True)
            if not gone
        ),
        ids=tuple(name for name, gone in zip(market.ids, rejected, strict=True) if not gone),
        conditional=take(replace(table, parent=parent), ~rejected),
        steps=replace(steps, owner=place[steps.owner]),
    )


def restrict(market: Market, floor: Floats, ceiling: Floats) -> Market:
    """The market with its prices held to the windows, and whatever they decide made constant."""
    orders, steps, table = market.orders, market.steps, market.conditional
    accepted, is_open = market.decided_orders(floor, ceiling)
    fixed = take(orders, accepted)
    supply = np.where(fixed.sells, fixed.quantity, -fixed.quantity)
    fixed_supply = market.fixed_supply.copy()
    np.add.at(fixed_supply, (fixed.zone, fixed.period), supply)
    cost = float(supply @ (fixed.price + fixed.price_end)) / 2

    step_accepted, step_is_open = market.decided_steps(floor, ceiling)
    forced, forced_cost = table.with_forced(take(steps, step_accepted))
    return replace(
        market,
        floor=floor.copy(),
        ceiling=ceiling.copy(),
        orders=merge_orders(take(orders, is_open))[0],
        fixed_supply=fixed_supply,
        fixed_welfare=float(market.fixed_welfare - market.period_hours * cost),
        conditional=replace(table, forced=forced, forced_cost=forced_cost),
        steps=_merge_steps(take(steps, step_is_open)),
    )


def _merge_steps(steps: StepTable) -> StepTable:
    rows, place = group_rows(steps.owner, steps.state, steps.period, steps.price)
    return replace(
        take(steps, rows), quantity=np.bincount(place, steps.quantity, len(rows)).astype(np.float64)
    )
