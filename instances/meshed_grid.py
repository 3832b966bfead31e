"""A random meshed grid, and the flow-based region that its physics give."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from micbench.market.book import Floats, Region

from .drafting import Dice, megawatts


class Place(NamedTuple):
    x: float
    y: float

    def distance(self, other: "Place") -> float:
        return math.sqrt((self.x - other.x) * (self.x - other.x) + (self.y - other.y) * (self.y - other.y))


def nearest_pairs(places: Sequence[Place]) -> list[tuple[int, int]]:
    """A connected mesh: the shortest spanning tree, and each place's three nearest neighbours."""
    by_length = sorted(combinations(range(len(places)), 2), key=lambda p: places[p[0]].distance(places[p[1]]))
    part, nearer, pairs = list(range(len(places))), [0] * len(places), []
    for a, b in by_length:
        if part[a] != part[b] or min(nearer[a], nearer[b]) < 3:
            pairs.append((a, b))
            part = [part[a] if each == part[b] else each for each in part]
        nearer[a], nearer[b] = nearer[a] + 1, nearer[b] + 1
    return sorted(pairs)


def nodal_ptdf(buses: int, branches: Sequence[tuple[int, int]], reactance: Sequence[float]) -> Floats:
    """By branch and bus, the flow in a DC power flow for 1 MW from that bus to bus 0."""
    table = np.hstack([np.zeros((buses, buses)), np.eye(buses)])
    for (a, b), x in zip(branches, reactance, strict=True):
        table[[a, b, a, b], [a, b, b, a]] += np.array([1, 1, -1, -1]) / x
    table[0], table[:, 0] = 0.0, 0.0
    # Gauss-Jordan by elementwise steps, which round alike on every machine. LAPACK's do not.
    for bus in range(1, buses):
        row = table[bus] / table[bus, bus]
        table -= table[:, bus, None] * row
        table[bus] = row
    angle = table[:, buses:]
    return np.array([(angle[a] - angle[b]) / x for (a, b), x in zip(branches, reactance, strict=True)])


def meshed_region(
    dice: Dice,
    places: Sequence[Place],
    loads: Sequence[float],
    zones: Sequence[int],
    periods: int,
    count: int,
) -> Region:
    """Its constraints are the `count` branch directions that trade between the zones loads most."""
    each = max(3, -(-count // (3 * len(zones))) + 1)
    spread = 0.6 / math.sqrt(len(places))
    buses = [
        Place(places[zone].x + dice.uniform(-spread, spread), places[zone].y + dice.uniform(-spread, spread))
        for zone in zones
        for _ in range(each)
    ]
    branches = nearest_pairs(buses)
    nodal = nodal_ptdf(len(buses), branches, [0.02 + buses[a].distance(buses[b]) for a, b in branches])
    # A zone's net position is spread evenly over its buses.
    zonal = np.array([[math.fsum(part) / each for part in row.reshape(-1, each)] for row in nodal]).round(5)
    critical = sorted(range(len(branches)), key=lambda k: -np.ptp(zonal[k]))[: -(-count // 2)]
    usual = math.fsum(loads[zone] for zone in zones) / len(zones)
    rating = {k: usual * dice.uniform(0.1, 0.35) * math.sqrt(np.ptp(zonal[k])) for k in critical}
    rows = [(k, sign) for k in critical for sign in (1, -1)][:count]
    return Region(
        zones=tuple(zones),
        ids=tuple(f"bus-{'-to-'.join(str(bus + 1) for bus in branches[k][::sign])}" for k, sign in rows)
        * periods,
        period=np.repeat(np.arange(periods), len(rows)),
        ram=np.array([megawatts(rating[k] * dice.uniform(0.6, 1)) for _ in range(periods) for k, _ in rows]),
        ptdf=np.array([sign * zonal[k] + 0.0 for k, sign in rows] * periods).reshape(-1, len(zones)),
    )
