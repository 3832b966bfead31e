"""How large the multipliers of the network's rows need be, for big-M rows. See docs/exactness.md."""

from dataclasses import replace
from math import inf

import numpy as np

from micbench.market.book import Floats, Ints
from micbench.market.model import Market
from micbench.market.programs.simplex import Simplex
from micbench.market.sparse import sum_by

_HOPELESS = 1e9


def multiplier_limits(market: Market) -> dict[int, float]:
    """By row. A row that needs no rule is left out, and a limit that cannot be proved is infinite."""
    limits: dict[int, float] = {}
    ramps = [rows for name, _, rows in market.network.rows if name == "ramp"]
    for linked in _sharing_lines(market, ramps):
        limits |= _of_ramps(market, linked)
    for name, region, rows in market.network.rows:
        if name == "region_constraint":
            limits |= _of_constraints(market, region, rows)
    return limits


def _of_constraints(market: Market, number: int, rows: Ints) -> dict[int, float]:
    """A shadow price times the room that any other net positions leave is at most what those could earn."""
    region, program = market.regions[number], market.network.program
    zones, limits = list(region.zones), {}
    reach = market.network.table("net_position", market.network_bounds[1], market.floor.shape)[zones]
    swing = (market.ceiling[zones].max(axis=0) - market.floor[zones].min(axis=0)) / 2
    for row, ram, rent in zip(
        rows.tolist(), region.ram, (swing * reach.sum(axis=0))[region.period], strict=True
    ):
        if ram > 0:
            limits[row] = float(rent / ram)
        elif (room := _most_room(market, np.arange(len(program.least)) == row)) > 1e-7:
            limits[row] = float(2 * rent / room)
    return limits


def _most_room(market: Market, row: Floats) -> float:
    """Of a row with the side 0, within the network's own rows."""
    network, (lower, upper) = market.network, market.network_bounds
    own = network.program.matrix.only(network.program.matrix.row >= network.cells)
    program = replace(network.program, cost=network.program.paid(row), lower=lower, upper=upper, matrix=own)
    vertex = Simplex().load(program).solve(tolerance=1e-9)
    assert vertex is not None, "to trade nothing is feasible"
    return -vertex.value


def _sharing_lines(market: Market, ramps: list[Ints]) -> list[list[Ints]]:
    """The ramps' rows, in sets that have no line in common."""
    matrix, sets = market.network.program.matrix, list[tuple[set[int], list[Ints]]]()
    for rows in ramps:
        columns, members = set(matrix.column[np.isin(matrix.row, rows)].tolist()), [rows]
        for other in [each for each in sets if each[0] & columns]:
            sets = [each for each in sets if each is not other]
            columns, members = columns | other[0], members + other[1]
        sets.append((columns, members))
    return [members for _, members in sets]


def _of_ramps(market: Market, ramps: list[Ints]) -> dict[int, float]:
    """At a vertex, a multiplier is a sum of the lines' spreads, with weights of at most a subdeterminant."""
    program, rows, entries = market.network.program, np.concatenate(ramps), market.network.injections
    own = program.matrix.only(np.isin(program.matrix.row, rows))
    ends = [entries.value * prices.ravel()[entries.row] for prices in (market.floor, market.ceiling)]
    least, most = (sum_by(entries.column, end(*ends), len(program.cost)) for end in (np.minimum, np.maximum))
    columns = np.unique(own.column)
    spreads = np.sort(np.maximum(most, -least)[columns])[::-1]
    # One ramp's rows are totally unimodular. For several, Hadamard's inequality bounds a subdeterminant.
    longest = float(sum_by(own.column, own.value**2, 1).max()) ** 0.5
    weight = 1.0 if len(ramps) == 1 and longest < 1.5 else max(longest, 1.0) ** min(len(rows) - 1, 100)
    by_vertex = weight * float(spreads[: len(rows)].sum())
    rent = float(program.upper[columns] @ most[columns].clip(min=0))
    limits = (min(by_vertex, rent / side if side > 0 else inf) for side in program.most[rows].tolist())
    return {
        row: limit if limit < _HOPELESS else inf for row, limit in zip(rows.tolist(), limits, strict=True)
    }
