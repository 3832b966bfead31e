"""Clearing prices of given curves among zones that trade over plain lines, by minimum cuts."""

import numpy as np

from micbench.jit.compiled import Whole, compiled, compiled_helper
from micbench.market.book import Bools, Floats, Ints
from micbench.market.kernel.ladders import Ladders, rung_at

# MW. Volumes this close count as tied. The odd digits keep real data from tying with the tie itself.
TIE = 1.0000731e-6
_NOTHING = 1e-9


@compiled
def equilibrium(
    ladders: Ladders, curve: Floats, extra: float, floor: Floats, ceiling: Floats, pinned: Bools, pins: Floats
) -> Floats:
    """Prices, by zone and period, that clear `curve` with `extra` MW more in every zone.

    With -TIE these are the highest clearing prices and with +TIE the lowest. Each lies within its period's
    widest window, and a pinned zone keeps its price in `pins`. A set of zones is tried at one price. If its
    lines cannot carry that, a minimum cut splits it into a cheaper and a dearer part, joined by full lines.
    """
    zones, prices = ladders.zones, pins.copy()
    room = np.zeros((2 * zones, zones)), np.empty((3, zones + 2)), np.empty((8, zones + 2), np.int64)
    for t in range(ladders.periods if len(ladders.members) else 0):
        _clear_period(ladders, curve, extra, floor, ceiling, pinned, t, prices, *room)
    return prices


@compiled_helper
def _clear_period(
    ladders: Ladders,
    curve: Floats,
    extra: float,
    floor: Floats,
    ceiling: Floats,
    pinned: Bools,
    t: int,
    prices: Floats,
    squares: Floats,
    reals: Floats,
    wholes: Ints,
) -> None:
    """`prices` holds the pins. The last three are room to work in."""
    capacity, residual, inflow, excess = (
        squares[: ladders.zones],
        squares[ladders.zones :],
        reals[0],
        reals[1],
    )
    rungs, parent, queue, member = wholes[:4], wholes[4], wholes[5], wholes[6]
    # The sets that wait are stretches of `member`. Set i lies between entries i and i + 1 of both arrays.
    edge, level_at = wholes[7], reals[2]
    _fill_capacities(ladders, t, capacity)
    waiting, edge[0], edge[1], level_at[0], level_at[1] = 1, 0, len(ladders.members), np.inf, -np.inf
    for i in range(len(ladders.members)):
        member[i] = z = ladders.members[i]
        inflow[z] = extra
        level_at[0] = min(level_at[0], prices[z, t] if pinned[z] else floor[z, t])
        level_at[1] = max(level_at[1], prices[z, t] if pinned[z] else ceiling[z, t])
    while waiting:
        zone_set, low, high = (
            member[edge[waiting - 1] : edge[waiting]],
            level_at[waiting - 1],
            level_at[waiting],
        )
        level = _trial_level(ladders, curve, t, zone_set, inflow, pinned, prices, low, high, rungs)
        size, cheap = len(zone_set), 0
        # First look for zones that stay short just above the level, then for a glut just below it.
        for side in range(2 if size > 1 else 0):
            for i in range(size):
                z = zone_set[i]
                supply = inflow[z] + _supply(ladders, curve, rungs[2 + side, i], level)
                if pinned[z]:  # it takes or gives any amount to keep its price
                    supply = -np.inf if (prices[z, t] >= level if side else prices[z, t] > level) else np.inf
                excess[i] = supply if side else -supply
                for j in range(size):
                    residual[i, j] = capacity[z, zone_set[j]] if side else capacity[zone_set[j], z]
            if 0 < _stranded(excess, residual, size, parent, queue) < size:
                cheap = _split(zone_set, parent, side == 1, capacity, inflow)
                break
        if cheap:
            edge[waiting + 1], edge[waiting] = edge[waiting], edge[waiting - 1] + cheap
            level_at[waiting + 1], level_at[waiting] = high, level
            waiting += 1
        else:
            for i in range(size):
                prices[zone_set[i], t] = level
            waiting -= 1


@compiled_helper
def _fill_capacities(ladders: Ladders, t: int, capacity: Floats) -> None:
    for line in range(ladders.plain):
        capacity[ladders.source[line], ladders.target[line]] = 0.0
    for line in range(ladders.plain):
        capacity[ladders.source[line], ladders.target[line]] += ladders.capacity[t, line]


@compiled_helper
def _supply(ladders: Ladders, curve: Floats, rung: Whole, level: float) -> float:
    return float(curve[rung] + ladders.slope[rung] * (level - ladders.price[rung]))


@compiled_helper
def _split(zone_set: Ints, parent: Ints, stranded_are_cheap: bool, capacity: Floats, inflow: Floats) -> int:
    """Put the cheaper part first, fill the lines from it to the dearer part, and count its zones."""
    cheap = 0
    for i in range(len(zone_set)):
        if (parent[i] != -1) == stranded_are_cheap:
            zone_set[cheap], zone_set[i] = zone_set[i], zone_set[cheap]
            cheap += 1
    for i in range(cheap):
        for j in range(cheap, len(zone_set)):
            inflow[zone_set[i]] -= capacity[zone_set[i], zone_set[j]]
            inflow[zone_set[j]] += capacity[zone_set[i], zone_set[j]]
    return cheap


@compiled_helper
def _trial_level(
    ladders: Ladders,
    curve: Floats,
    t: int,
    zone_set: Ints,
    inflow: Floats,
    pinned: Bools,
    pins: Floats,
    low: float,
    high: float,
    rungs: Ints,
) -> float:
    """The price of a pinned zone of the set, or else where the sum of its curves crosses zero.

    It bisects among each zone's rungs from `bottom` to `top`, and leaves those around that price.
    """
    price, size, net = ladders.price, len(zone_set), 0.0
    bottom, top, above, below = rungs[0], rungs[1], rungs[2], rungs[3]
    for i in range(size):
        z = zone_set[i]
        net += inflow[z]
        if pinned[z]:
            low = high = pins[z, t]
    for i in range(size):
        cell = zone_set[i] * ladders.periods + t
        top[i] = rung_at(price, ladders.first[cell], ladders.first[cell + 1] - 1, high)
        bottom[i] = rung_at(price, ladders.first[cell], top[i], low)
    while True:
        widest = 0
        for i in range(1, size):
            if top[i] - bottom[i] > top[widest] - bottom[widest]:
                widest = i
        if top[widest] == bottom[widest]:
            break
        level = price[(bottom[widest] + top[widest] + 1) >> 1]
        just_above = just_below = net
        for i in range(size):
            above[i] = rung_at(price, bottom[i], top[i], level)
            below[i] = above[i] - (price[above[i]] == level)
            just_above += _supply(ladders, curve, above[i], level)
            just_below += _supply(ladders, curve, below[i], level)
        if just_below <= 0 <= just_above:
            return float(level)
        for i in range(size):
            if just_above < 0:
                low, bottom[i] = level, above[i]
            else:
                high, top[i] = level, below[i]

    supply, rate = net, 0.0
    for i in range(size):
        supply += _supply(ladders, curve, bottom[i], low)
        rate += ladders.slope[bottom[i]]
    if supply >= 0:
        level = low
    elif supply + rate * (high - low) <= 0:
        level = high
    else:
        level = min(high, low - supply / rate)
    for i in range(size):
        above[i] = bottom[i]
        below[i] = bottom[i] - (price[bottom[i]] == level)
    return float(level)


@compiled_helper
def _stranded(excess: Floats, residual: Floats, size: int, parent: Ints, queue: Ints) -> int:
    """Send excess to where it lacks. Count the zones that the rest can reach, whose `parent` is not -1."""
    while True:
        reached, sink = 0, -1
        for i in range(size):
            parent[i] = -1
            if excess[i] > _NOTHING:
                parent[i], queue[reached] = i, i
                reached += 1
        head = 0
        while head < reached and sink < 0:
            here = queue[head]
            head += 1
            for there in range(size):
                if parent[there] == -1 and residual[here, there] > _NOTHING:
                    parent[there], queue[reached] = here, there
                    reached += 1
                    if excess[there] < -_NOTHING:
                        sink = there
                        break
        if sink < 0:
            return reached
        amount, start = -excess[sink], sink
        while parent[start] != start:
            amount = min(amount, residual[parent[start], start])
            start = parent[start]
        amount = min(amount, excess[start])
        excess[start] -= amount
        excess[sink] += amount
        while sink != start:
            residual[parent[sink], sink] -= amount
            residual[sink, parent[sink]] += amount
            sink = parent[sink]
