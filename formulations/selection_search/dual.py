"""The bound that holds at any trial prices, and the search for good trial prices. See docs/exactness.md."""

import numpy as np

from micbench.jit.compiled import compiled
from micbench.market.book import Floats, Ints
from micbench.market.kernel.equilibrium import equilibrium
from micbench.market.kernel.ladders import Ladders, Offers, rung_at
from micbench.market.kernel.schedules import free_profit, tied_schedule
from micbench.market.kernel.windows import Node, accumulate, add_steps, set_span_prices
from micbench.market.model import NO_GROUP, OFF, ON, UNDECIDED

from .anchor import Anchor


@compiled
def surpluses(
    ladders: Ladders, offers: Offers, anchor: Anchor, state: Ints, prices: Floats, gain: Floats, wish: Floats
) -> float:
    """Everyone's best surplus at the prices with all orders rejected, in EUR.

    Fills `gain` with what accepting adds for each order that is not off, and `wish` with the best
    schedule of each such tied order. A region's zones must have the anchor's prices.
    """
    first, price, total = ladders.first, ladders.price, anchor.rent
    set_span_prices(ladders, prices, 0.0)
    for z in range(ladders.zones):
        for t in range(ladders.periods):
            node = z * ladders.periods + t
            rung = rung_at(price, first[node], first[node + 1] - 1, prices[z, t])
            rise = prices[z, t] - price[rung]
            total += ladders.surplus[rung] + rise * (ladders.hourly[rung] + ladders.slope[rung] * rise / 2)
    for t in range(ladders.periods):
        for line in range(len(ladders.source)):
            spread = ladders.kept[line] * prices[ladders.target[line], t] - prices[ladders.source[line], t]
            total += ladders.capacity[t, line] * max(spread - anchor.toll[t, line], 0.0)
    total *= offers.hours
    for k in range(len(state)):
        own = prices[offers.zone[k]]
        inactive = free_profit(offers, k, OFF, own)
        total += inactive
        gain[k] = 0.0
        if state[k] != OFF:
            active = (
                tied_schedule(offers, k, own, 0.0, wish[k])
                if offers.tied[k]
                else free_profit(offers, k, ON, own)
            )
            gain[k] = active - offers.need[k] - inactive
    return float(total)


@compiled
def best_choice(group: Ints, state: Ints, gain: Floats, regret: Floats) -> float:
    """The most that the orders can gain. Fills `regret` for each undecided order.

    A positive regret is what rejecting the order takes off that sum, a negative one what accepting does.
    """
    total = 0.0
    for k in range(len(state)):
        regret[k] = 0.0
        if state[k] == ON:
            total += gain[k]
        elif state[k] == UNDECIDED:
            rival, leads = 0.0, gain[k] > 0
            for other in range(len(state) if group[k] != NO_GROUP else 0):
                if other != k and group[other] == group[k] and state[other] == UNDECIDED:
                    rival = max(rival, gain[other])
                    leads &= gain[k] > gain[other] or (gain[k] == gain[other] and k < other)
            regret[k] = gain[k] - rival
            total += gain[k] if leads else 0.0
    return total


@compiled
def mixed_curve(ladders: Ladders, offers: Offers, inflow: Floats, share: Floats, volume: Floats) -> Floats:
    """The curve with each order accepted by its `share`, and tied orders running `volume` at any price."""
    curve, jumps = np.empty(len(ladders.price)), np.zeros(len(ladders.price))
    for cell in range(len(inflow)):
        jumps[ladders.first[cell]] = inflow[cell]
    for k in range(len(share)):
        if share[k] < 1:
            add_steps(ladders, offers, k, np.int64(OFF), 1 - share[k], jumps)
        if share[k] > 0 and not offers.tied[k]:
            add_steps(ladders, offers, k, np.int64(ON), share[k], jumps)
        elif share[k] > 0:
            for t in range(ladders.periods):
                jumps[ladders.first[offers.zone[k] * ladders.periods + t]] += share[k] * volume[k, t]
    accumulate(ladders.first, np.int64(0), ladders.zones * ladders.periods, ladders.hourly, jumps, curve)
    return curve


@compiled
def relax(
    ladders: Ladders,
    offers: Offers,
    anchor: Anchor,
    node: Node,
    share: Floats,
    volume: Floats,
    regret: Floats,
    target: float,
    rounds: int,
) -> tuple[float, Floats]:
    """A bound without the conditions, and its prices. Stops early at `target`.

    Each undecided order's `share` moves towards what pays at the clearing prices of the shares, by a
    step that halves when it turns round; `volume` averages the tied orders' best schedules.
    """
    state, count = node.state, len(share)
    gain, pull, stride, wish = np.zeros(count), np.zeros(count), np.full(count, 0.5), np.empty_like(volume)
    last_pull = np.zeros(count)
    for k in range(count):
        if state[k] != UNDECIDED:
            share[k] = state[k]
        if offers.tied[k] and state[k] != OFF:
            for t in range(ladders.periods):
                volume[k, t] = min(max(volume[k, t], node.least[k, t]), node.most[k, t])

    bound, best_prices = np.inf, node.ceiling
    for done in range(rounds):
        curve = mixed_curve(ladders, offers, anchor.inflow, share, volume)
        prices = equilibrium(ladders, curve, 0.0, node.floor, node.ceiling, ladders.anchored, anchor.prices)
        value = surpluses(ladders, offers, anchor, state, prices, gain, wish)
        value += best_choice(offers.group, state, gain, pull)
        if value < bound:
            bound, best_prices = value, prices
            for k in range(count):
                regret[k] = pull[k]
        if bound <= target:
            break
        # What the orders could still gain is how far these prices can be from the best ones.
        unrealised = 0.0
        for k in range(count):
            if state[k] == UNDECIDED:
                unrealised += max(pull[k], 0.0) - share[k] * pull[k]
                stride[k] = stride[k] / 2 if pull[k] * last_pull[k] < 0 else min(1.2 * stride[k], 1.0)
                share[k] = min(max(share[k] + (stride[k] if pull[k] > 0 else -stride[k]), 0.0), 1.0)
                last_pull[k] = pull[k]
            if offers.tied[k] and state[k] != OFF:
                for t in range(ladders.periods):
                    change = wish[k, t] - volume[k, t]
                    unrealised += np.inf if abs(change) > 1e-6 and share[k] > 0 else 0.0
                    volume[k, t] += change / (1 + done / 2)
        if value - target > 10 * unrealised:
            break
    return bound, best_prices
