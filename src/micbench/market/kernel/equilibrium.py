"""Clearing prices of given curves in an ATC network, period by period, by minimum cuts."""

import numpy as np

from micbench.jit.compiled import compiled, compiled_helper
from micbench.market.book import Floats, Ints
from micbench.market.kernel.ladders import Ladders, rung_at

# MW. Volumes this close count as tied. The odd digits keep real data from tying with the tie itself.
TIE = 1.0000731e-6
_NOTHING = 1e-9


@compiled
def equilibrium(ladders: Ladders, curve: Floats, extra: float, floor: Floats, ceiling: Floats) -> Floats:
    """Prices, by zone and period, that clear `curve` with `extra` MW more in every zone.

    With -TIE these are the highest clearing prices and with +TIE the lowest. Each lies within its
    period's widest window. A set of zones is tried at one price; if its lines cannot carry that, a
    minimum cut splits it into a dearer and a cheaper part, with the lines between them full.
    """
    zones, periods = ladders.zones, ladders.periods
    first, price, slope = ladders.first, ladders.price, ladders.slope
    source, target, capacity = ladders.source, ladders.target, ladders.capacity
    prices = np.empty((zones, periods))
    whole, residual = np.empty((zones, zones)), np.empty((zones, zones))
    reals, integers = np.empty((4, zones)), np.empty((10, zones), np.int64)
    inflow, excess, set_low, set_high = reals[0], reals[1], reals[2], reals[3]
    member, set_begin, set_end, parent, queue = (
        integers[0],
        integers[1],
        integers[2],
        integers[3],
        integers[4],
    )
    bottom, top, above, below, spare = integers[5], integers[6], integers[7], integers[8], integers[9]

    for t in range(periods):
        set_low[0], set_high[0], set_begin[0], set_end[0] = np.inf, -np.inf, 0, zones
        for z in range(zones):
            set_low[0], set_high[0] = min(set_low[0], floor[z, t]), max(set_high[0], ceiling[z, t])
            member[z], inflow[z] = z, extra
            for other in range(zones):
                whole[z, other] = 0.0
        for line in range(len(source)):
            whole[source[line], target[line]] += capacity[t, line]

        pending = 1
        while pending:
            pending -= 1
            begin, end, low, high = set_begin[pending], set_end[pending], set_low[pending], set_high[pending]
            size, net = end - begin, 0.0
            for i in range(size):
                node = member[begin + i] * periods + t
                bottom[i], top[i] = first[node], first[node + 1] - 1
                net += inflow[member[begin + i]]
            level = _common_price(price, slope, curve, net, low, high, size, bottom, top, above, below)

            cut, dearer = 0, True
            for side in range(2 if size > 1 else 0):
                # First look for zones that stay short just above the price, then for a glut just below it.
                dearer = side == 0
                for i in range(size):
                    z = member[begin + i]
                    rung = above[i] if dearer else below[i]
                    supply = inflow[z] + curve[rung] + slope[rung] * (level - price[rung])
                    excess[i] = -supply if dearer else supply
                    for j in range(size):
                        other = member[begin + j]
                        residual[i, j] = whole[other, z] if dearer else whole[z, other]
                cut = _stranded(excess, residual, size, parent, queue)
                if 0 < cut < size:
                    break
            if not 0 < cut < size:
                for i in range(begin, end):
                    prices[member[i], t] = level
                continue

            cheap, dear = 0, size
            for i in range(size):
                if (parent[i] != -1) == dearer:
                    dear -= 1
                    spare[dear] = member[begin + i]
                else:
                    spare[cheap] = member[begin + i]
                    cheap += 1
            for i in range(size):
                member[begin + i] = spare[i]
            for i in range(cheap):
                for j in range(cheap, size):
                    inflow[spare[i]] -= whole[spare[i], spare[j]]
                    inflow[spare[j]] += whole[spare[i], spare[j]]
            set_end[pending], set_high[pending] = begin + cheap, level
            pending += 1
            set_begin[pending], set_end[pending], set_low[pending], set_high[pending] = (
                begin + cheap,
                end,
                level,
                high,
            )
            pending += 1
    return prices


@compiled_helper
def _common_price(
    price: Floats,
    slope: Floats,
    curve: Floats,
    inflow: float,
    low: float,
    high: float,
    size: int,
    bottom: Ints,
    top: Ints,
    above: Ints,
    below: Ints,
) -> float:
    """Where the sum of some nodes' curves crosses zero. Leaves each node's rung on either side of it."""
    for i in range(size):
        top[i] = rung_at(price, bottom[i], top[i], high)
        bottom[i] = rung_at(price, bottom[i], top[i], low)
    while True:
        widest = 0
        for i in range(1, size):
            if top[i] - bottom[i] > top[widest] - bottom[widest]:
                widest = i
        if top[widest] == bottom[widest]:
            break
        level = price[(bottom[widest] + top[widest] + 1) >> 1]
        just_above = just_below = inflow
        for i in range(size):
            up = rung_at(price, bottom[i], top[i], level)
            down = up - (price[up] == level)
            above[i], below[i] = up, down
            just_above += curve[up] + slope[up] * (level - price[up])
            just_below += curve[down] + slope[down] * (level - price[down])
        if just_below <= 0 <= just_above:
            return float(level)
        for i in range(size):
            if just_above < 0:
                low, bottom[i] = level, above[i]
            else:
                high, top[i] = level, below[i]

    supply, rate = inflow, 0.0
    for i in range(size):
        supply += curve[bottom[i]] + slope[bottom[i]] * (low - price[bottom[i]])
        rate += slope[bottom[i]]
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
