"""Three views of `Market.network` in a model: as quantities, as duals, and as logic between the two."""

from collections import defaultdict
from collections.abc import Sequence
from math import isfinite
from typing import Any

import pyomo.core as pyo

from micbench.market.model import Market
from micbench.market.multipliers import multiplier_limits
from micbench.market.sparse import Matrix
from micbench.modelling.rows import Model, implies, require
from micbench.solvers.errors import UnsupportedError

Supply = dict[tuple[int, int], list[Any]]
"""The terms of each zone's net supply in each period."""
_DUAL_NAMES = {"region_balance": "reference_price", "region_constraint": "shadow_price", "ramp": "ramp_price"}


def add_exchanges(model: Model, market: Market, supply: Supply) -> None:
    """Add the network's columns, such as `model.flow[line, period]`, to the zones' supply, and its rows."""
    network, program = market.network, market.network.program
    columns = _variables(model, [("flow", 0, ()), *network.columns])
    for column, lower, upper in zip(
        columns.values(), *(each.tolist() for each in market.network_bounds), strict=True
    ):
        column.bounds = (lower, upper)
    terms = _terms(program.matrix, columns)
    for cell in range(network.cells):
        supply[divmod(cell, market.periods)] += terms[cell]
    for name, _, rows in network.rows:
        for row in rows.tolist():
            load, least, most = (
                sum(terms[row], model.zero),
                float(program.least[row]),
                float(program.most[row]),
            )
            require(
                model,
                name,
                load == most if least == most else (least if isfinite(least) else None, load, most),
            )


def congestion_rent(model: Model, market: Market) -> list[Any]:
    """Terms, in EUR an hour, whose sum is at least what the network could earn at the prices."""
    program, rent = market.network.program, []
    gains = _gains(model, market)
    for capacity, gain in zip(program.upper.tolist(), gains, strict=True):
        if isfinite(capacity):
            require(model, "dual_feasibility", (premium := model.premium.add()) >= gain)
            rent.append(capacity * premium)
    for row, multiplier in _multipliers(model, market).items():
        if (limit := float(program.most[row])) and isfinite(program.least[row]):  # it holds both ways
            require(
                model, "dual_feasibility", (size := model.premium.add()) >= multiplier, size >= -multiplier
            )
            rent.append(limit * size)
        else:
            rent.append(limit * multiplier)
    return rent


def tie_exchanges_to_prices(model: Model, market: Market) -> None:
    """A column runs if it gains and rests if it loses, and a row has a multiplier only where it binds."""
    network, program = market.network, market.network.program
    model.line_state = pyo.VarList(domain=pyo.Binary)
    columns, gains = _variables(model, network.columns), _gains(model, market)
    for column, capacity, gain in zip(columns.values(), program.upper.tolist(), gains, strict=True):
        if isfinite(capacity) and capacity > 0:
            used, full = model.line_state.add(), model.line_state.add()
            require(model, "line_rule", column <= capacity * used, column >= capacity * full)
            implies(model, used, gain >= 0)
            implies(model, full, gain <= 0, when=False)
    terms, multipliers = _terms(program.matrix, columns), _multipliers(model, market)
    for row, limit in multiplier_limits(market).items():
        if not isfinite(limit):
            raise UnsupportedError(
                "ramps that share a border, with limits of 0, have no bound on their prices"
            )
        multiplier, load = multipliers[row], sum(terms[row], model.zero)
        multiplier.bounds = (-limit if multiplier.lb is None else 0.0, limit)
        for sign, side in ((1, float(program.most[row])), (-1, float(program.least[row]))):
            if isfinite(side) and program.least[row] < program.most[row]:
                implies(model, binds := model.line_state.add(), sign * load >= sign * side)
                implies(model, binds, sign * multiplier <= 0, when=False)


def _variables(model: Model, parts: Sequence[tuple[str, int, Any]]) -> dict[int, Any]:
    """The variable for each number of the parts, in their order. The first call adds them to the model."""
    keys = defaultdict[str, list[tuple[int, int]]](list)
    for name, owner, numbers in parts:
        keys[name] += [(owner, place) for place in range(len(numbers))]
    for name, index in keys.items():
        if model.component(name) is None:
            model.add_component(name, pyo.Var(index))
    return {
        int(number): model.component(name)[owner, place]
        for name, owner, numbers in parts
        for place, number in enumerate(numbers)
    }


def _multipliers(model: Model, market: Market) -> dict[int, Any]:
    """What one more unit of room in each of the network's own rows would be worth."""
    network = market.network
    multipliers = _variables(model, [each._replace(name=_DUAL_NAMES[each.name]) for each in network.rows])
    for row, multiplier in multipliers.items():
        if not isfinite(network.program.least[row]):
            multiplier.setlb(0.0)
    return multipliers


def _gains(model: Model, market: Market) -> list[Any]:
    """What a unit of each column earns, less its rows' multipliers. One without bounds earns 0."""
    network, matrix = market.network, market.network.program.matrix
    duals = {cell: model.price[divmod(cell, market.periods)] for cell in range(network.cells)}
    duals |= {row: -multiplier for row, multiplier in _multipliers(model, market).items()}
    terms = _terms(Matrix(matrix.column, matrix.row, matrix.value), duals)
    gains = [sum(terms[column], model.zero) for column in range(len(network.program.upper))]
    if model.component("network_prices") is None:
        free = (gain for gain, limit in zip(gains, network.program.upper, strict=True) if not isfinite(limit))
        require(model, "network_prices", *(gain == 0 for gain in free))
    return gains


def _terms(matrix: Matrix, variables: dict[int, Any]) -> dict[int, list[Any]]:
    """For each row, its entries times their columns' variables."""
    terms = defaultdict(list)
    for row, column, value in zip(
        matrix.row.tolist(), matrix.column.tolist(), matrix.value.tolist(), strict=True
    ):
        terms[row].append(value * variables[column])
    return terms
