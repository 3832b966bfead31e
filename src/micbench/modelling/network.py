"""The network of a model: lines and flow-based regions, as quantities, as duals and as logic."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from micbench.market.book import Floats
from micbench.market.model import Market
from micbench.market.settle.linear import LinearSolver, MatrixBuilder
from micbench.modelling.rows import Model, implies, require

Supply = dict[tuple[int, int], list[Any]]
"""The terms of each zone's net supply in each period."""


class _Hour(NamedTuple):
    """A region in one period."""

    region: int
    period: int
    zones: tuple[int, ...]
    constraints: list[int]
    ram: Floats
    ptdf: Floats


def _hours(market: Market) -> Iterator[_Hour]:
    for number, region in enumerate(market.regions):
        for period in range(market.periods):
            rows = np.flatnonzero(region.period == period)
            yield _Hour(number, period, region.zones, rows.tolist(), region.ram[rows], region.ptdf[rows])


def add_exchanges(model: Model, market: Market, supply: Supply) -> None:
    """Add `model.flow[line, period]` and `model.net_position[zone, period]` to the zones' supply."""
    model.flow = pyo.Var(range(len(market.lines)), range(market.periods))
    for number, line in enumerate(market.lines):
        for period, capacity in enumerate(line.capacity.tolist()):
            flow = model.flow[number, period]
            flow.bounds = (0.0, capacity)
            supply[line.source, period].append(-flow)
            supply[line.target, period].append(flow)
    if not market.regions:
        return
    reach = _reach(market)
    model.net_position = pyo.Var([(zone, hour.period) for hour in _hours(market) for zone in hour.zones])
    for node, position in model.net_position.items():
        position.bounds = (-float(reach[node]), float(reach[node]))
        supply[node].append(-position)
    for hour in _hours(market):
        require(model, "region_balance", sum(model.net_position[z, hour.period] for z in hour.zones) == 0)
        for ram, factors in zip(hour.ram.tolist(), hour.ptdf, strict=True):
            require(model, "region_constraint", _load(model, hour, factors) <= ram)


def _load(model: Model, hour: _Hour, factors: Floats) -> Any:
    pairs = zip(hour.zones, factors.tolist(), strict=True)
    return sum((factor * model.net_position[z, hour.period] for z, factor in pairs if factor), model.zero)


def _reach(market: Market) -> Floats:
    """More than any net position in MW, by zone and period."""
    table, steps, orders = market.conditional, market.steps, market.orders
    reach = np.abs(market.fixed_supply) + 1.0
    np.add.at(reach, (orders.zone, orders.period), orders.quantity)
    np.add.at(reach, (table.zone[steps.owner], steps.period), steps.quantity)
    np.add.at(reach, table.zone, np.abs(table.forced).max(axis=1) + np.abs(table.curtailable))
    for line in market.lines:
        reach[[line.source, line.target]] += line.capacity
    return reach


def congestion_rent(model: Model, market: Market) -> list[Any]:
    """Terms, in EUR an hour, whose sum is at least what the network could earn at the prices."""
    rent = []
    for line in market.lines:
        for period, capacity in enumerate(line.capacity.tolist()):
            premium = model.premium.add()
            spread = model.price[line.target, period] - model.price[line.source, period]
            require(model, "dual_feasibility", premium >= spread)
            rent.append(capacity * premium)
    _add_shadow_prices(model, market)
    for number, region in enumerate(market.regions):
        rent += [ram * model.shadow_price[number, c] for c, ram in enumerate(region.ram.tolist())]
    return rent


def _add_shadow_prices(model: Model, market: Market) -> None:
    if not market.regions or hasattr(model, "shadow_price"):
        return
    constraints = [(hour.region, c) for hour in _hours(market) for c in hour.constraints]
    model.shadow_price = pyo.Var(constraints, domain=pyo.NonNegativeReals)
    for hour in _hours(market):
        # Each zone's price is set against the first zone's, which saves the reference price.
        first, *others = (model.price[zone, hour.period] for zone in hour.zones)
        for price, factors in zip(others, (hour.ptdf[:, 1:] - hour.ptdf[:, :1]).T.tolist(), strict=True):
            pairs = zip(hour.constraints, factors, strict=True)
            charge = sum(factor * model.shadow_price[hour.region, c] for c, factor in pairs if factor)
            require(model, "region_prices", price == first - charge)


def tie_exchanges_to_prices(model: Model, market: Market) -> None:
    """Prices part only where the network is full."""
    model.line_state = pyo.VarList(domain=pyo.Binary)
    for number, line in enumerate(market.lines):
        for period, capacity in enumerate(line.capacity.tolist()):
            if capacity == 0:
                continue
            flow, used, full = model.flow[number, period], model.line_state.add(), model.line_state.add()
            spread = model.price[line.target, period] - model.price[line.source, period]
            require(model, "line_rule", flow <= capacity * used, flow >= capacity * full)
            implies(model, used, spread >= 0)
            implies(model, full, spread <= 0, when=False)
    _add_shadow_prices(model, market)
    reach = _reach(market) if market.regions else market.floor
    for hour in _hours(market):
        at = (list(hour.zones), hour.period)
        swing = (market.ceiling[at].max() - market.floor[at].min()) / 2
        for c, ram, factors in zip(hour.constraints, hour.ram.tolist(), hour.ptdf, strict=True):
            if (most := _highest_shadow_price(hour, ram, factors, reach[at], swing)) is not None:
                shadow, binds = model.shadow_price[hour.region, c], model.line_state.add()
                shadow.setub(most)
                implies(model, binds, _load(model, hour, factors) >= ram)
                implies(model, binds, shadow <= 0, when=False)


def _highest_shadow_price(
    hour: _Hour, ram: float, factors: Floats, reach: Floats, swing: float
) -> float | None:
    """None for a constraint that always binds, and so needs no rule. See docs/exactness.md."""
    most = float(swing * reach.sum())
    if ram > 0:
        return most / ram
    entries, zones, count = MatrixBuilder(), np.arange(len(reach)), len(hour.ram)
    entries.add(np.arange(count)[:, None], zones, hour.ptdf)
    entries.add(count, zones, 1.0)
    sides = np.append(np.full(count, -np.inf), 0.0), np.append(hour.ram, 0.0)
    answer = LinearSolver().minimise(factors, (-reach, reach), entries.build(), sides, 1e-9)
    assert answer is not None, "to trade nothing is feasible"
    room = -float(factors @ answer[0])
    return 2 * most / room if room > 1e-7 else None
