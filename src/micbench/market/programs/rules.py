"""The rules on a market's quantities, each as a function that adds its columns and rows to a program.

Costs are in EUR an hour. The first rows balance the cells, so their duals are the prices. The hourly orders
are left to the caller, since settle and each relaxation take another view of their curves.
"""

from dataclasses import dataclass, replace

import numpy as np

from micbench.market.book import Bools, Floats, Ints
from micbench.market.kernel.windows import Node
from micbench.market.model import NO_GROUP, OFF, ON, UNDECIDED, Market, take
from micbench.market.sparse import ONE, ZERO, Builder, LinearProgram, sum_by, values_of


@dataclass(frozen=True)
class Quantities:
    """The numbers of a market's columns and rows in a program."""

    balance: Ints
    """By zone and period."""
    accepted: Ints
    """By order. A decided one has `ZERO` or `ONE`."""
    extra: Ints
    """By order: a block's MW above its minimum ratio, in the period where it is largest."""
    step: Ints
    """By step. One that follows no price has `ZERO`."""
    sure_steps: Bools
    """The steps that sell in full whenever they are in force."""
    network: Ints
    network_rows: Ints
    """For the columns and the rows of `Market.network`."""

    def volumes(self, market: Market, state: Ints, x: Floats) -> tuple[Floats, Floats]:
        """For a whole selection: the MW of each step, and the share of each order's curtailable volume."""
        sold = self.sure_steps & (market.steps.state == state[market.steps.owner])
        steps = values_of(self.step, x) + sold * market.steps.quantity
        return steps, values_of(self.extra, x) / np.maximum(market.conditional.peak, 1e-300)


def add_quantities(builder: Builder, market: Market, node: Node, supply: Floats) -> Quantities:
    """All but the hourly orders, less what the node decides. `supply` is the MW to which the columns add."""
    balance = builder.rows(market.floor.shape, *[-supply.reshape(market.floor.shape)] * 2)
    sure_steps, open_steps = market.decided_steps(node.floor, node.ceiling)
    accepted = _add_selection(builder, market, node.state, sure_steps, balance)
    extra = _add_curtailment(builder, market, accepted, balance)
    step = _add_steps(builder, market, accepted, open_steps, balance)
    if len(market.conditional.children):
        _add_links(builder, market, accepted, extra)
    _add_groups(builder, market, accepted)
    _add_gradients(builder, market, accepted, step)
    network = add_network(builder, market.network.program, balance)
    return Quantities(balance, accepted, extra, step, sure_steps, *network)


def _add_selection(builder: Builder, market: Market, state: Ints, sure_steps: Bools, balance: Ints) -> Ints:
    """Each order's column, with what it sells at any price of the windows."""
    table = market.conditional
    forced, cost = table.with_forced(take(market.steps, sure_steps))
    accepted = builder.columns_where(state == UNDECIDED, 0.0, 1.0)
    accepted[state == ON] = ONE
    live = state != OFF
    builder.put(balance[table.zone], ONE, forced[:, OFF])
    builder.put(balance[table.zone[live]], accepted[live, None], forced[live, ON] - forced[live, OFF])
    builder.constant += float(cost[:, OFF].sum()) - market.fixed_welfare / market.period_hours
    builder.charge(accepted, cost[:, ON] - cost[:, OFF] + table.need / market.period_hours)
    return accepted


def _add_curtailment(builder: Builder, market: Market, accepted: Ints, balance: Ints) -> Ints:
    table = market.conditional
    blocks, extra = np.flatnonzero((table.peak > 0) & (accepted != ZERO)), np.full(len(accepted), ZERO)
    if len(blocks):
        shape = table.curtailable[blocks] / table.peak[blocks, None]
        cost = table.block_price[blocks] * shape.sum(axis=1)
        extra[blocks] = builder.columns(len(blocks), 0.0, table.peak[blocks], cost)
        builder.put(balance[table.zone[blocks]], extra[blocks, None], shape)
        undecided = blocks[accepted[blocks] != ONE]
        builder.put(rows := builder.rows(len(undecided), most=0.0), extra[undecided], 1.0)
        builder.put(rows, accepted[undecided], -table.peak[undecided])
    return extra


def _add_steps(builder: Builder, market: Market, accepted: Ints, open_steps: Bools, balance: Ints) -> Ints:
    """An active order's steps sell only while it is accepted, and its stop steps only while it is not."""
    steps, owner = market.steps, accepted[market.steps.owner]
    possible = open_steps & (owner != np.where(steps.state == ON, ZERO, ONE))
    step = builder.columns_where(possible, 0.0, steps.quantity, steps.price)
    builder.put(
        balance[market.conditional.zone[steps.owner[possible]], steps.period[possible]], step[possible], 1
    )
    if (undecided := possible & (owner >= 0)).any():
        is_stop, quantity = steps.state[undecided] == OFF, steps.quantity[undecided]
        builder.put(
            rows := builder.rows(len(quantity), most=is_stop * quantity, lazy=True), step[undecided], 1
        )
        builder.put(rows, owner[undecided], np.where(is_stop, quantity, -quantity))
    return step


def _add_links(builder: Builder, market: Market, accepted: Ints, extra: Ints) -> None:
    """A child is accepted only with its parent, and has no higher ratio."""
    table = market.conditional
    child = table.children[accepted[table.children] != ZERO]
    undecided = child[(accepted[child] != ONE) & (accepted[table.parent[child]] != ONE)]
    builder.put(rows := builder.rows(len(undecided), most=0.0), accepted[undecided], 1.0)
    builder.put(rows, accepted[table.parent[undecided]], -1.0)

    child = child[table.peak[table.parent[child]] > 0]
    whole = np.abs(table.forced[:, ON] + table.curtailable).max(axis=1)
    rows = builder.rows(len(child), most=0.0)  # in MW of the child, so that the tolerance is one of MW
    for blocks, weight in ((child, whole[child]), (table.parent[child], -whole[child])):
        builder.put(rows, accepted[blocks], weight * (1 - table.peak[blocks] / whole[blocks]))
        builder.put(rows, extra[blocks], weight / whole[blocks])


def _add_groups(builder: Builder, market: Market, accepted: Ints) -> None:
    group = market.conditional.group
    if len(members := np.flatnonzero((group != NO_GROUP) & (accepted >= 0))):
        groups, place = np.unique(group[members], return_inverse=True)
        builder.put(builder.rows(len(groups), most=1.0)[place], accepted[members], 1.0)


def _add_gradients(builder: Builder, market: Market, accepted: Ints, step: Ints) -> None:
    table, steps = market.conditional, market.steps
    for sign, limit in ((1.0, table.ramp_up), (-1.0, table.ramp_down)):
        if not len(orders := np.flatnonzero(np.isfinite(limit) & (accepted != ZERO))):
            continue
        change = builder.rows((len(orders), market.periods - 1), most=0.0)  # from each period to the next
        forced_change = np.diff(table.forced[orders, ON], axis=1)
        builder.put(change, accepted[orders, None], sign * forced_change - limit[orders, None])
        own = np.flatnonzero(np.isin(steps.owner, orders) & (steps.state == ON))
        order, period = np.searchsorted(orders, steps.owner[own]), steps.period[own]
        ends, begins = period > 0, period < market.periods - 1
        builder.put(change[order[ends], period[ends] - 1], step[own[ends]], sign)
        builder.put(change[order[begins], period[begins]], step[own[begins]], -sign)


def add_network(builder: Builder, network: LinearProgram, balance: Ints) -> tuple[Ints, Ints]:
    columns, own = builder.columns(len(network.cost), network.lower, network.upper), slice(balance.size, None)
    sides = network.least[own], network.most[own]
    rows = np.append(balance, builder.rows(len(sides[0]), *sides, batch=network.batch[own]))
    builder.put(rows[network.matrix.row], columns[network.matrix.column], network.matrix.value)
    return columns, rows


def add_spill(builder: Builder, market: Market, node: Node, balance: Ints) -> Ints:
    """So that every balance can hold: a buyer at each floor, and the sellers returned at the ceilings."""
    builder.put(balance, builder.columns(balance.shape, 0.0, market.reach, -node.floor), -1.0)
    builder.put(balance, sellers := builder.columns(balance.shape, 0.0, market.reach, node.ceiling), 1.0)
    return sellers


def credited(program: LinearProgram, prices: Floats) -> LinearProgram:
    """Every MW is credited at `prices`. That changes no value, and keeps the numbers small."""
    credit = np.zeros(len(program.least))
    credit[: prices.size] = prices.ravel()
    constant = program.constant + float(prices.ravel() @ program.least[: prices.size])
    return replace(program, cost=program.cost - program.paid(credit), constant=constant)


def energy_and_cost(market: Market, state: Ints, steps: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Each block's and complex order's net MWh by period, and their cost at its own prices."""
    table, rows, every = market.conditional, market.steps, np.arange(len(state))
    extra = table.curtailable * shares[:, None]
    volume = table.forced[every, state] + extra
    volume += sum_by(rows.owner * market.periods + rows.period, steps, volume.size).reshape(volume.shape)
    cost = table.forced_cost[every, state] + table.block_price * extra.sum(axis=1)
    cost += sum_by(rows.owner, steps * rows.price, len(state))
    return volume * market.period_hours, cost * market.period_hours
