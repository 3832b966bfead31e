"""What it costs in welfare, and gives an order in margin, to hold a zone's price above a trial price."""

from typing import NamedTuple

import numpy as np

from micbench.jit.compiled import compiled, compiled_helper
from micbench.market.book import Floats, Ints
from micbench.market.kernel.equilibrium import TIE
from micbench.market.kernel.ladders import Ladders, Offers
from micbench.market.kernel.windows import Node, accumulate, add_steps
from micbench.market.model import OFF, ON, UNDECIDED


class Climb(NamedTuple):
    """For each period, the supply that is called up as the price in one zone climbs to its ceiling."""

    first: Ints
    level: Floats
    """The entry is called up once that price is above this level. A period's last entry is its ceiling."""
    zone: Ints
    amount: Floats
    cost: Floats
    """The mean price of the amount."""
    margin: Floats
    """The most that one order's margin gets from the period at a price up to the level, in EUR an hour."""


@compiled
def following_curve(ladders: Ladders, offers: Offers, state: Ints, part: Floats) -> Floats:
    """The curve of all who surely follow their zone's price, and of a `part` of each undecided order."""
    curve, jumps = np.empty(len(ladders.price)), np.zeros(len(ladders.price))
    for k in range(len(state)):
        if state[k] == OFF or (state[k] == ON and not offers.tied[k]):
            add_steps(ladders, offers, k, state[k], 1.0, jumps)
        elif part[k] > 0:
            add_steps(ladders, offers, k, np.int64(ON), part[k], jumps)
    accumulate(ladders.first, np.int64(0), ladders.zones * ladders.periods, ladders.hourly, jumps, curve)
    return curve


@compiled
def sure_part(offers: Offers, node: Node, gain: Floats, trial: Floats) -> Floats:
    """The part of each undecided order's loss on its steps that welfare suffers either way.

    Accepted, it suffers all of that loss. Rejected, it forgoes its gain.
    """
    part = np.zeros(len(gain))
    for k in range(len(gain)):
        if node.state[k] == UNDECIDED and gain[k] > 0 and not offers.tied[k]:
            zone, most = offers.zone[k], 1e-9
            for t in range(trial.shape[1]):
                for step in range(offers.first[k, ON, t], offers.first[k, ON, t + 1]):
                    if trial[zone, t] < offers.price[step] <= node.ceiling[zone, t]:
                        most += offers.hours * offers.quantity[step] * (offers.price[step] - trial[zone, t])
            part[k] = min(1.0, gain[k] / most)
    return part


@compiled
def climb_of(ladders: Ladders, curve: Floats, home: int, ceiling: Floats, follows_to: Floats) -> Climb:
    """Each zone's price is known to follow the home price as far as `follows_to`."""
    zones, periods = ladders.zones, ladders.periods
    first, price, slope = ladders.first, ladders.price, ladders.slope
    room = len(price) + periods
    starts, zone = np.zeros(periods + 1, np.int64), np.empty(room, np.int64)
    level, amount, cost = np.empty(room), np.empty(room), np.empty(room)
    ahead, count = np.empty(zones, np.int64), 0
    for t in range(periods):
        for z in range(zones):
            ahead[z] = first[z * periods + t] + 1
        while True:
            here, lowest = -1, ceiling[home, t]
            for z in range(zones):
                if ahead[z] < first[z * periods + t + 1] and price[ahead[z]] < min(lowest, follows_to[z, t]):
                    here, lowest = z, price[ahead[z]]
            level[count], zone[count], amount[count], cost[count] = lowest, home, 0.0, lowest
            if here < 0:
                break
            rung = ahead[here]
            ahead[here] += 1
            rise, width = curve[rung] - curve[rung - 1], lowest - price[rung - 1]
            if rise > TIE:
                zone[count], amount[count] = here, rise
                cost[count] -= slope[rung - 1] * width * width / (2 * rise)
                count += 1
        count += 1
        starts[t + 1] = count
    return Climb(starts, level, zone, amount, cost, np.empty(count))


@compiled
def fill_margins(climb: Climb, offers: Offers, node: Node, k: int, by_terms: bool) -> float:
    """Fill in the margins of a seller's condition: that of its two terms, or else that of its profit.

    Returns what they must add up to, in EUR an hour.
    """
    starts, level, margin = climb.first, climb.level, climb.margin
    price, quantity, term, tied = offers.price, offers.quantity, offers.variable_term[k], offers.tied[k]
    for t in range(len(starts) - 1):
        step, end = offers.first[k, ON, t], offers.first[k, ON, t + 1]
        volume, paid, best = offers.forced[k, ON, t], 0.0, -np.inf
        floor, least, most = node.floor[offers.zone[k], t], node.least[k, t], node.most[k, t]
        for entry in range(starts[t], starts[t + 1]):
            while step < end and price[step] <= level[entry]:
                if by_terms and not tied and price[step] >= floor:
                    best = max(best, (price[step] - term) * volume)
                volume += quantity[step]
                paid += quantity[step] * price[step]
                step += 1
            if level[entry] >= floor:
                if not by_terms:
                    best = level[entry] * volume - paid
                elif tied:
                    best = (level[entry] - term) * (most if level[entry] > term else least)
                else:
                    best = max(best, (level[entry] - term) * volume)
            margin[entry] = best
    need = offers.fixed_term[k] if by_terms else offers.need[k] + offers.hours * offers.forced_cost[k, ON]
    return float((need - offers.leniency[k]) / offers.hours)


@compiled_helper
def best_trade_off(climb: Climb, weight: float, trial: Floats, called: Floats) -> tuple[float, float]:
    """Summed over periods, the most that any price gives of weighted margin less loss, and its margin.

    Both are in EUR an hour. Fills `called` with each period's MW that this calls up at a loss.
    """
    starts, _, zone, amount, cost, margin = climb
    total = total_margin = 0.0
    for t in range(trial.shape[1]):
        best, best_margin, loss, supply = -np.inf, 0.0, 0.0, 0.0
        for entry in range(starts[t], starts[t + 1]):
            if weight * margin[entry] - loss > best:
                best, best_margin, called[t] = weight * margin[entry] - loss, margin[entry], supply
            if cost[entry] > trial[zone[entry], t]:
                loss += amount[entry] * (cost[entry] - trial[zone[entry], t])
                supply += amount[entry]
        total += best
        total_margin += best_margin
    return total, total_margin
