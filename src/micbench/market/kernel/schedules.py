"""What one block or complex order would do, and earn, at given prices."""

import numpy as np

from micbench.jit.compiled import compiled, compiled_helper
from micbench.market.book import Bools, Floats, Ints
from micbench.market.kernel.equilibrium import TIE
from micbench.market.kernel.ladders import Offers
from micbench.market.model import BLOCK, MIC, OFF, ON

_NUDGE = 1e-7
"""EUR/MWh. Just outside a window, every best schedule bounds all those inside it."""


@compiled_helper
def free_profit(offers: Offers, k: int, state: int, prices: Floats) -> float:
    """The order's best profit in EUR at its zone's prices, were it free of gradients."""
    first, price, quantity, forced = offers.first, offers.price, offers.quantity, offers.forced
    profit = -offers.forced_cost[k, state]
    for t in range(len(prices)):
        profit += forced[k, state, t] * prices[t]
        for step in range(first[k, state, t], first[k, state, t + 1]):
            profit += quantity[step] * max(prices[t] - price[step], 0.0)
    return float(profit * offers.hours)


@compiled_helper
def tied_schedule(offers: Offers, k: int, prices: Floats, nudge: float, volume: Floats) -> float:
    """Fill `volume` with a best schedule of an accepted block or order with gradients. Return its profit.

    The prices are raised by `nudge`. An order that cannot meet its own limits has a profit of -inf.
    """
    forced, price, quantity = offers.forced[k, ON], offers.price, offers.quantity
    profit = -offers.forced_cost[k, ON]
    if offers.kind[k] == BLOCK:
        gain = 0.0
        for t in range(len(prices)):
            gain += offers.curtailable[k, t] * (prices[t] + nudge - offers.block_price[k])
        for t in range(len(prices)):
            volume[t] = forced[t] + (offers.curtailable[k, t] if gain > 0 else 0.0)
            profit += forced[t] * (prices[t] + nudge)
        return float((profit + max(gain, 0.0)) * offers.hours)

    if not _ramped_schedule(offers, k, prices, nudge, volume):
        return -np.inf
    for t in range(len(prices)):
        profit += volume[t] * (prices[t] + nudge)
        left = volume[t] - forced[t]
        for step in range(offers.first[k, ON, t], offers.first[k, ON, t + 1]):
            profit -= price[step] * max(0.0, min(left, quantity[step]))
            left -= quantity[step]
    return float(profit * offers.hours)


@compiled_helper
def tied_range(offers: Offers, k: int, floor: Floats, ceiling: Floats, least: Floats, most: Floats) -> bool:
    """Fill in the range of an accepted tied order's MW in its zone's windows. False if it has no schedule."""
    if offers.linked[k]:  # its family may keep it at any ratio, whatever its own gain
        for t in range(len(floor)):
            least[t] = offers.forced[k, ON, t] + min(offers.curtailable[k, t], 0.0)
            most[t] = offers.forced[k, ON, t] + max(offers.curtailable[k, t], 0.0)
        return True
    tied_schedule(offers, k, floor, -_NUDGE, least)
    return tied_schedule(offers, k, ceiling, _NUDGE, most) > -np.inf


@compiled_helper
def add_childrens_help(offers: Offers, state: Ints, margin: Floats) -> None:
    """A block's margin gains what its descendants can spare."""
    for child in offers.children:
        if state[child] != OFF:
            margin[offers.parent[child]] += max(margin[child], 0.0)


@compiled
def _ramped_schedule(offers: Offers, k: int, prices: Floats, nudge: float, volume: Floats) -> bool:
    """Dynamic programming on the best profit so far, a concave piecewise linear function of the MW."""
    first, price, quantity, forced = offers.first[k, ON], offers.price, offers.quantity, offers.forced[k, ON]
    periods = len(prices)
    up, down = offers.ramp_up[k], offers.ramp_down[k]
    room = np.empty((4, first[periods] - first[0] + 2 * periods + 2))
    # Piece i of the function ends at ends[i] MW and has the slope slopes[i]. The first starts at `start`.
    ends, slopes, new_ends, new_slopes = room[0], room[1], room[2], room[3]
    start, pieces = -np.inf, 1
    ends[0], slopes[0] = np.inf, 0.0
    for t in range(periods):
        most = forced[t]
        for step in range(first[t], first[t + 1]):
            most += quantity[step]
        low, high = max(start, forced[t]), min(ends[pieces - 1], most)
        if low > high + TIE:
            return False
        low = min(low, high)

        count, piece, here, edge = 0, 0, low, forced[t]
        for step in range(first[t], first[t + 1]):
            edge += quantity[step]
            while here < min(edge, high):
                while ends[piece] <= here:
                    piece += 1
                here = min(ends[piece], edge, high)
                new_ends[count], new_slopes[count] = here, slopes[piece] + prices[t] + nudge - price[step]
                count += 1

        rising, peak = 0, low
        while rising < count and new_slopes[rising] > 0:
            peak = new_ends[rising]
            ends[rising], slopes[rising] = peak - down, new_slopes[rising]
            rising += 1
        ends[rising], slopes[rising] = peak + up, 0.0
        for piece in range(rising, count):
            ends[piece + 1], slopes[piece + 1] = new_ends[piece] + up, new_slopes[piece]
        start, pieces, volume[t] = low - down, count + 1, peak

    for t in range(periods - 2, -1, -1):
        volume[t] = min(max(volume[t], volume[t + 1] - up), volume[t + 1] + down)
    return True


@compiled_helper
def hopeful_margin(
    offers: Offers, k: int, floor: Floats, ceiling: Floats, least: Floats, most: Floats, scratch: Floats
) -> float:
    """An upper bound, in EUR, on how far the accepted order can clear its conditions in its zone's windows.

    `least` and `most` bound the MW of a tied order. A margin below zero proves that it fails.
    """
    tied, first, price, quantity = offers.tied[k], offers.first, offers.price, offers.quantity
    if tied:
        profit = tied_schedule(offers, k, floor if offers.buys[k] else ceiling, 0.0, scratch)
    else:
        profit = free_profit(offers, k, ON, ceiling)
    margin = profit - offers.need[k]
    if offers.kind[k] == MIC:
        term, cover, forced = offers.variable_term[k], 0.0, offers.forced
        for t in range(len(floor)):
            if tied:
                cover += (ceiling[t] - term) * (most[t] if ceiling[t] > term else least[t])
                continue
            # Below the variable term the order does best at a price where it just stays out of a step.
            volume, best = forced[k, ON, t], -np.inf
            for step in range(first[k, ON, t], first[k, ON, t + 1]):
                if price[step] > ceiling[t]:
                    break
                if price[step] >= floor[t]:
                    best = max(best, (price[step] - term) * volume)
                volume += quantity[step]
            cover += max(best, (ceiling[t] - term) * volume)
        margin = min(margin, cover * offers.hours - offers.fixed_term[k])
    return float(margin + offers.leniency[k])


@compiled_helper
def changes_nothing(offers: Offers, k: int, floor: Floats, ceiling: Floats, most: Floats) -> bool:
    """Whether, at every price in its zone's windows, the order sells the same active as inactive."""
    first, price, quantity = offers.first, offers.price, offers.quantity
    for t in range(len(floor)):
        at_floor = at_ceiling = inactive = 0.0
        for state in range(2):
            sign = 1.0 if state == ON else -1.0
            at_floor += sign * offers.forced[k, state, t]
            at_ceiling += sign * offers.forced[k, state, t]
            for step in range(first[k, state, t], first[k, state, t + 1]):
                at_floor += sign * quantity[step] * (price[step] < floor[t])
                at_ceiling += sign * quantity[step] * (price[step] <= ceiling[t])
            if state != ON:
                inactive = -at_ceiling
        if offers.tied[k]:
            if offers.buys[k] or most[t] > 0 or inactive > 0:
                return False
        elif max(abs(at_floor), abs(at_ceiling)) > 1e-10:
            return False
    return True


@compiled
def headroom(offers: Offers, state: Ints, prices: Floats) -> tuple[Floats, Bools]:
    """Each order's margin at the prices per MWh that it offers there, and whether its two terms set it."""
    room, by_terms = np.full(len(state), np.inf), np.zeros(len(state), np.bool_)
    volume, scratch, size = np.empty(prices.shape[1]), np.empty(prices.shape[1]), np.ones(len(state))
    for k in range(len(state)):
        if state[k] == OFF:
            continue
        own, energy = prices[offers.zone[k]], 0.0
        if offers.tied[k]:
            profit = tied_schedule(offers, k, own, 0.0, volume)
        else:
            profit = free_profit(offers, k, ON, own)
            for t in range(len(own)):
                volume[t] = offers.forced[k, ON, t]
                for step in range(offers.first[k, ON, t], offers.first[k, ON, t + 1]):
                    volume[t] += offers.quantity[step] * (offers.price[step] <= own[t])
        for t in range(len(own)):
            energy += abs(volume[t]) * offers.hours
        room[k], size[k] = hopeful_margin(offers, k, own, own, volume, volume, scratch), max(energy, 1e-6)
        by_terms[k] = offers.kind[k] == MIC and room[k] < profit
    add_childrens_help(offers, state, room)
    for k in range(len(state)):
        room[k] /= size[k]
    return room, by_terms
