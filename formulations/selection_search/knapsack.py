"""The bound that knows how much more supply the weakest accepted order can bear. See docs/exactness.md.

That order needs high prices. Valued at lower trial prices, every MW that those high prices call up is
a loss of welfare. The bound weighs that loss against the order's margin, period by period.
"""

import numpy as np

from micbench.jit.compiled import compiled
from micbench.market.book import Bools, Floats, Ints
from micbench.market.kernel.equilibrium import TIE, equilibrium
from micbench.market.kernel.ladders import Ladders, Offers
from micbench.market.kernel.windows import Node, extreme_curve
from micbench.market.model import UNDECIDED

from .anchor import Anchor
from .climb import Climb, best_trade_off, climb_of, fill_margins, following_curve
from .dual import best_choice, mixed_curve, surpluses


@compiled
def _trial_prices(
    climb: Climb, home: int, weight: float, prices: Floats, pinned: Bools
) -> tuple[Floats, float]:
    """What one more MW is worth at `prices` when the margin counts `weight` times, and the margin there.

    Both are read off the concave hull of weighted margin less cost over the supply called up.
    """
    starts, level, zone, amount, cost, margin = climb
    trial, total = prices.copy(), 0.0
    hull = np.empty((3, len(margin)))
    supply, value, reached = hull[0], hull[1], hull[2]
    for t in range(prices.shape[1]):
        corners, called, spent, position = 0, 0.0, 0.0, 0.0
        for entry in range(starts[t], starts[t + 1]):
            if margin[entry] > -np.inf:
                worth = weight * margin[entry] - spent
                while corners and (
                    supply[corners - 1] == called
                    or (
                        corners > 1
                        and (value[corners - 1] - value[corners - 2]) * (called - supply[corners - 1])
                        <= (worth - value[corners - 1]) * (supply[corners - 1] - supply[corners - 2])
                    )
                ):
                    corners -= 1
                supply[corners], value[corners], reached[corners] = called, worth, margin[entry]
                corners += 1
            if prices[zone[entry], t] == prices[home, t]:
                if level[entry] <= prices[home, t]:
                    position = called + amount[entry] * (1.0 if level[entry] < prices[home, t] else 0.5)
                called += amount[entry]
                spent += amount[entry] * cost[entry]
        corner = 1
        while corner < corners - 1 and supply[corner] < position:
            corner += 1
        if corners < 2:
            total += reached[0]
            continue
        width = supply[corner] - supply[corner - 1]
        part = min(max((position - supply[corner - 1]) / width, 0.0), 1.0)
        total += reached[corner - 1] + part * (reached[corner] - reached[corner - 1])
        # A zone that trades freely with a pinned one could lower its trial price only at the line's cost.
        is_held = False
        for z in range(prices.shape[0]):
            is_held |= pinned[z] and prices[z, t] == prices[home, t]
        for z in range(prices.shape[0]):
            if prices[z, t] <= prices[home, t] and not (pinned[z] or is_held):
                trial[z, t] = min(prices[z, t], (value[corner - 1] - value[corner]) / width)
    return trial, total


def knapsack_bound(
    ladders: Ladders,
    offers: Offers,
    anchor: Anchor,
    node: Node,
    k: int,
    by_terms: bool,
    weight: float,
    share: Floats,
    volume: Floats,
    regret: Floats,
    target: float,
    rounds: int,
) -> tuple[float, float, Floats]:
    """A bound under one condition of the accepted seller `k`, the margin's weight, and the last prices."""
    home, periods = int(offers.zone[k]), ladders.periods
    # Another zone follows the home price at least as far as it would follow a boundless demand there.
    hungry = extreme_curve(ladders, offers, node, True)
    hungry[ladders.first[home * periods] : ladders.first[(home + 1) * periods]] = -1e15
    follows_to = equilibrium(ladders, hungry, TIE, node.floor, node.ceiling, ladders.pinned, node.floor)
    follows_to[home] = np.inf
    curve = following_curve(ladders, offers, node.state, np.zeros(len(share)))
    climb = climb_of(ladders, curve, home, node.ceiling, follows_to)
    need = offers.hours * fill_margins(climb, offers, node, k, by_terms)
    return fill_the_margin(
        ladders, offers, anchor, node, climb, home, need, weight, share, volume, regret, target, rounds
    )


@compiled
def fill_the_margin(
    ladders: Ladders,
    offers: Offers,
    anchor: Anchor,
    node: Node,
    climb: Climb,
    home: int,
    need: float,
    weight: float,
    share: Floats,
    volume: Floats,
    regret: Floats,
    target: float,
    rounds: int,
) -> tuple[float, float, Floats]:
    """Each round prices the undecided orders by what they take of the margin, and fills it with the best."""
    state, count, hours, called = node.state, len(share), offers.hours, np.empty(ladders.periods)
    gain, trial_gain, pull, wish = np.zeros(count), np.zeros(count), np.zeros(count), np.empty_like(volume)
    bound, best_weight, prices = np.inf, weight, node.ceiling
    for done in range(rounds):
        curve = mixed_curve(ladders, offers, anchor.inflow, share, volume)
        prices = equilibrium(ladders, curve, 0.0, node.floor, node.ceiling, ladders.anchored, anchor.prices)
        trial, reached = _trial_prices(climb, home, weight, prices, ladders.anchored)
        for z in range(ladders.zones):
            for t in range(ladders.periods):
                trial[z, t] = max(trial[z, t], ladders.price[0])
        value = surpluses(ladders, offers, anchor, state, trial, trial_gain, wish)
        value += best_choice(offers.group, state, trial_gain, pull)
        value += hours * best_trade_off(climb, weight, trial, called)[0] - weight * need
        if value < bound:
            bound, best_weight = value, weight
            for other in range(count):
                regret[other] = pull[other]
        if bound <= target or done == rounds - 1:
            break
        surpluses(ladders, offers, anchor, state, prices, gain, wish)
        weight = _refill(state, gain, trial_gain, weight, hours * reached - need, 1 / (1 + done / 2), share)
    return bound, best_weight, prices


@compiled
def _refill(
    state: Ints, gain: Floats, trial_gain: Floats, weight: float, room: float, step: float, share: Floats
) -> float:
    """Move the shares towards the best filling of the margin's `room`. Return the weight to try next.

    A buyer lifts prices, so for a buyer it is rejecting that takes room.
    """
    count = len(state)
    size, worth = np.zeros(count), np.full(count, -1.0)
    for k in range(count):
        if state[k] == UNDECIDED:
            size[k] = (gain[k] - trial_gain[k]) / weight
            size[k] = size[k] if abs(size[k]) > 1e-9 else 1e-9
            start = 0.0 if size[k] > 0 else 1.0
            room += (share[k] - start) * size[k]
            share[k] += step * (start - share[k])
            worth[k] = gain[k] / size[k]
    critical = 0.0
    while True:
        best = 0
        for k in range(count):
            if worth[k] > worth[best]:
                best = k
        if worth[best] <= 0:
            break
        share[best] += step * min(max(room, 0.0), abs(size[best])) / size[best]
        room -= abs(size[best])
        if room < 0:
            critical = worth[best]
            break
        worth[best] = -1.0
    return float(weight * min(max(critical / weight, 0.25), 4.0) ** step)
