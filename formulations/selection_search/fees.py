"""A bound that counts every seller's condition at once, zone by zone. See docs/exactness.md.

A seller that fails at the trial prices needs its zone's prices held higher, and the least loss of
welfare that does so is its fee. A zone pays the highest fee among the orders that it accepts.
"""

from collections.abc import Callable

import numpy as np

from micbench.jit.compiled import compiled
from micbench.market.book import Floats
from micbench.market.kernel.equilibrium import equilibrium
from micbench.market.kernel.ladders import Ladders, Offers
from micbench.market.kernel.schedules import headroom
from micbench.market.kernel.windows import Node
from micbench.market.model import OFF, ON

from .anchor import Anchor
from .climb import Climb, best_trade_off, climb_of, fill_margins, following_curve, sure_part
from .dual import mixed_curve, surpluses

_ROUNDS = 25
_WEIGHT_TRIES = 6


def fee_bound(
    ladders: Ladders,
    offers: Offers,
    anchor: Anchor,
    node: Node,
    volume: Floats,
    time_left: Callable[[], float],
) -> tuple[float, Floats]:
    """The bound for a narrowed node, and how often each order was chosen on the way to its trial prices."""
    state = node.state
    bound, share, extra = np.inf, (state != OFF) / 2, np.zeros_like(node.floor)
    weights, gain, called = np.full(len(state), 2.0), np.zeros(len(state)), np.zeros_like(volume)
    stands_alone = ~offers.buys
    stands_alone[offers.parent[offers.children]] = False
    for done in range(_ROUNDS):
        if time_left() <= 0:
            break
        supply = mixed_curve(ladders, offers, anchor.inflow + extra.ravel(), share, volume)
        trial = equilibrium(ladders, supply, 0.0, node.floor, node.ceiling, ladders.anchored, anchor.prices)
        value = surpluses(ladders, offers, anchor, state, trial, gain, np.empty_like(volume))
        room, by_terms = headroom(offers, state, trial)
        wanted, fees = (state == ON) | (gain > 0), np.zeros(len(state))
        called[:] = 0
        curve = following_curve(ladders, offers, state, sure_part(offers, node, gain * (room >= 0), trial))
        climbs = [_climb_alone(ladders, curve, zone, node.ceiling) for zone in range(ladders.zones)]
        for k in np.flatnonzero(wanted & (room < 0) & stands_alone):
            climb = climbs[offers.zone[k]]
            need = fill_margins(climb, offers, node, int(k), bool(by_terms[k]))
            fee, weights[k] = least_loss(climb, need, trial, weights[k], called[k])
            fees[k] = fee * offers.hours

        step = 2 / (done + 3)
        share *= 1 - step
        extra *= 1 - step
        for zone in range(ladders.zones):
            members = np.flatnonzero(wanted & (offers.zone == zone))
            members = members[np.argsort(fees[members], kind="stable")]
            # Entry i accepts the i orders with the lowest fees, which must include all that are on.
            worth = np.append(0.0, np.cumsum(gain[members]) - fees[members])
            worth[: np.flatnonzero(state[members] == ON).max(initial=-1) + 1] = -np.inf
            chosen = members[: worth.argmax()]
            value += worth.max()
            share[chosen] += step
            extra[zone] += step * called[chosen[-1:]].sum(axis=0)
        bound = min(bound, value)
    return bound, share


def _climb_alone(ladders: Ladders, curve: Floats, zone: int, ceiling: Floats) -> Climb:
    follows_to = np.full_like(ceiling, -np.inf)
    follows_to[zone] = np.inf
    return climb_of(ladders, curve, zone, ceiling, follows_to)


@compiled
def least_loss(
    climb: Climb, need: float, trial: Floats, weight: float, called: Floats
) -> tuple[float, float]:
    """A lower bound on the loss at any prices that meet the need, and the weight that gives it."""
    best, best_weight, factor, was_short = 0.0, weight, 1.5, False
    for tries in range(_WEIGHT_TRIES):
        value, margin = best_trade_off(climb, weight, trial, called)
        if weight * need - value > best:
            best, best_weight = weight * need - value, weight
        if tries and was_short != (margin < need):
            factor **= 0.4
        was_short = margin < need
        weight = weight * factor if was_short else weight / factor
    return best, best_weight if best > 0 else weight
