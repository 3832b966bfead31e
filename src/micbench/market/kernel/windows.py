"""Price windows under a partial selection, and the orders that they decide. See docs/exactness.md."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from micbench.jit.compiled import Flag, Whole, compiled, compiled_helper, compiled_inline
from micbench.market.book import Floats, Ints
from micbench.market.kernel.equilibrium import TIE, equilibrium
from micbench.market.kernel.ladders import Ladders, Offers, rung_at
from micbench.market.kernel.schedules import add_childrens_help, changes_nothing, hopeful_margin, tied_range
from micbench.market.model import NO_GROUP, OFF, ON, UNDECIDED, Market

_ROUNDS = 30
_PROBES_AT_ONCE = 100
_MANY_CELLS = 1500
_ROUND_OFF = 1e-9
_WORTH_A_ROUND = 0.8
"""Ranges of flows narrow with the windows, which is worth another round while those shrink to this share."""


class Node(NamedTuple):
    """A partial selection and what is known of its valid clearings. The functions here change it in place."""

    state: Ints
    floor: Floats
    ceiling: Floats
    least: Floats
    most: Floats
    """With `least`, the range of each tied order's MW if it is accepted."""
    margin: Floats
    """Each order's hopeful margin, with the help of its descendants."""


def node_of(market: Market, state: Ints | None = None) -> Node:
    count = len(market.ids)
    if state is None:
        state = np.where(market.state_of(market.required) == ON, ON, UNDECIDED)
    return Node(
        np.array(state, dtype=np.int64),
        market.floor.copy(),
        market.ceiling.copy(),
        np.zeros((count, market.periods)),
        np.zeros((count, market.periods)),
        np.zeros(count),
    )


@compiled_helper
def add_steps(ladders: Ladders, offers: Offers, k: int, state: Whole, weight: float, jumps: Floats) -> None:
    """Add to `jumps`, the rises of a curve at each rung, the order's own curve in one state."""
    first, forced, rung, quantity = ladders.first, offers.forced, offers.rung, offers.quantity
    for t in range(ladders.periods):
        jumps[first[offers.zone[k] * ladders.periods + t]] += weight * forced[k, state, t]
    for step in range(offers.first[k, state, 0], offers.first[k, state, ladders.periods]):
        jumps[rung[step]] += weight * quantity[step]


@compiled_helper
def accumulate(first: Ints, begin: Whole, end: int, base: Floats, jumps: Floats, curve: Floats) -> None:
    """For the cells from `begin` to `end`, set `curve` to `base` plus the jumps, and clear the jumps."""
    for cell in range(begin, end):
        added = 0.0
        for rung in range(first[cell], first[cell + 1]):
            added += jumps[rung]
            jumps[rung] = 0.0
            curve[rung] = base[rung] + added


@compiled_helper
def _add_extreme(
    ladders: Ladders,
    offers: Offers,
    node: Node,
    k: int,
    state: Whole,
    most: Flag,
    weight: float,
    jumps: Floats,
) -> None:
    if state == OFF or not offers.tied[k]:
        # Without gradients an order never sells less active than inactive.
        add_steps(ladders, offers, k, int(most) if state == UNDECIDED else state, weight, jumps)
        return
    for t in range(ladders.periods):
        volume = node.most[k, t] if most else node.least[k, t]
        if state == UNDECIDED:
            stopped = offers.forced[k, OFF, t]
            for step in range(offers.first[k, OFF, t], offers.first[k, OFF, t + 1]):
                level, zone = offers.price[step], offers.zone[k]
                if level <= node.ceiling[zone, t] if most else level < node.floor[zone, t]:
                    stopped += offers.quantity[step]
            volume = max(volume, stopped) if most else min(volume, stopped)
        jumps[ladders.first[offers.zone[k] * ladders.periods + t]] += weight * volume


@compiled_helper
def supply_at(ladders: Ladders, curve: Floats, cell: int, level: float, most: Flag) -> float:
    """A curve's net supply just above a price, or else just below it."""
    rung = rung_at(ladders.price, ladders.first[cell], ladders.first[cell + 1] - 1, level)
    rung -= not most and ladders.price[rung] == level
    return float(curve[rung] + ladders.slope[rung] * (level - ladders.price[rung]))


@compiled_helper
def _add_extreme_inflows(ladders: Ladders, node: Node, most: Flag, jumps: Floats) -> None:
    """The most, or the least, that long orders and the lines that are not plain bring to each cell."""
    first, periods, floor, ceiling = ladders.first, ladders.periods, node.floor, node.ceiling
    for line in range(ladders.plain, len(ladders.source)):
        source, target, kept = ladders.source[line], ladders.target[line], ladders.kept[line]
        for t in range(periods):
            low, high = 0.0, ladders.capacity[t, line]
            if not ladders.ramped[line] and kept * floor[target, t] > ceiling[source, t] + _ROUND_OFF:
                low = high
            elif not ladders.ramped[line] and kept * ceiling[target, t] < floor[source, t] - _ROUND_OFF:
                high = low
            jumps[first[source * periods + t]] -= low if most else high
            jumps[first[target * periods + t]] += kept * (high if most else low)
    for span in range(len(ladders.spans)):
        zone, length, own = ladders.spans[span, 0], ladders.spans[span, 1], ladders.spans[span, 2]
        for t in range(periods - periods % length):
            start = t - t % length
            level = ceiling[own, start] if most else floor[own, start]
            volume = supply_at(ladders, ladders.hourly, own * periods + start, level, most)
            jumps[first[zone * periods + t]] += volume / length


@compiled_helper
def set_span_prices(ladders: Ladders, prices: Floats, offset: float) -> None:
    """The price of long orders is the mean of their periods' prices."""
    for span in range(len(ladders.spans)):
        zone, length, own = ladders.spans[span, 0], ladders.spans[span, 1], ladders.spans[span, 2]
        for start in range(0, ladders.periods - length + 1, length):
            prices[own, start] = offset
            for t in range(start, start + length):
                prices[own, start] += prices[zone, t] / length


@compiled
def extreme_curve(ladders: Ladders, offers: Offers, node: Node, most: Flag) -> Floats:
    """The curve with every order at the most, or the least, net supply that its state allows."""
    curve, jumps = np.empty(len(ladders.price)), np.zeros(len(ladders.price))
    for k in range(len(node.state)):
        _add_extreme(ladders, offers, node, k, node.state[k], most, 1.0, jumps)
    _add_extreme_inflows(ladders, node, most, jumps)
    accumulate(
        ladders.first, np.int64(0), ladders.zones * ladders.periods, ladders.extremes[int(most)], jumps, curve
    )
    return curve


@compiled_inline
def _tighten(ladders: Ladders, curve: Floats, most: bool, floor: Floats, ceiling: Floats) -> float:
    """Raise the floors to the prices of a most curve, or lower the ceilings. Return the largest move."""
    prices = equilibrium(
        ladders, curve, TIE if most else -TIE, floor, ceiling, ladders.pinned, floor if most else ceiling
    )
    return _move_edges(ladders, prices, most, floor, ceiling)


@compiled_helper
def _move_edges(ladders: Ladders, prices: Floats, most: bool, floor: Floats, ceiling: Floats) -> float:
    set_span_prices(ladders, prices, -_ROUND_OFF if most else _ROUND_OFF)
    moved = 0.0
    for z in range(ladders.zones):
        for t in range(ladders.periods):
            level = min(max(prices[z, t], floor[z, t]), ceiling[z, t])
            moved = max(moved, level - floor[z, t] if most else ceiling[z, t] - level)
            if most:
                floor[z, t] = level
            else:
                ceiling[z, t] = level
    return moved


@compiled
def _can_balance(ladders: Ladders, curve: Floats, most: bool, edge: Floats) -> bool:
    """False if a zone, or all together, has a glut even at the floor or a shortage even at the ceiling."""
    excess = np.empty(ladders.zones)
    for t in range(ladders.periods):
        total = 0.0
        for z in range(ladders.zones):
            supply = supply_at(ladders, curve, z * ladders.periods + t, edge[z, t], most)
            excess[z] = 0.0 if ladders.pinned[z] else (-supply if most else supply) - 10 * TIE
            total += excess[z]
        for line in range(ladders.plain):
            source, target = ladders.source[line], ladders.target[line]
            excess[target if most else source] -= ladders.capacity[t, line]
            total -= ladders.capacity[t, line] * ladders.pinned[source if most else target]
        for z in range(ladders.zones):
            if total > 0 or excess[z] > 0:
                return False
    return True


@compiled
def close_states(offers: Offers, state: Ints) -> bool:
    """Decide what links and exclusive groups decide. False if the states contradict them."""
    parent, group = offers.parent, offers.group
    for child in offers.children:
        if state[child] == ON:
            if state[parent[child]] == OFF:
                return False
            state[parent[child]] = ON
    groups = 0
    for k in range(len(state)):
        groups = max(groups, group[k] + 1)
    winners = np.zeros(groups)
    for k in range(len(state)):
        if state[k] == ON and group[k] != NO_GROUP:
            winners[group[k]] += 1
    for k in range(len(state)):
        if group[k] != NO_GROUP and winners[group[k]] > (state[k] == ON):
            if state[k] == ON:
                return False
            state[k] = OFF
    for place in range(len(offers.children) - 1, -1, -1):
        if state[parent[offers.children[place]]] == OFF:
            state[offers.children[place]] = OFF
    return True


@compiled_helper
def _total_width(ladders: Ladders, node: Node) -> float:
    width = 0.0
    for z in range(ladders.zones):
        for t in range(0 if ladders.pinned[z] else ladders.periods):
            width += node.ceiling[z, t] - node.floor[z, t]
    return width


@compiled
def narrow(ladders: Ladders, offers: Offers, node: Node) -> bool:
    """Tighten the windows and switch off hopeless orders. False if the node has no valid clearing."""
    state, floor, ceiling, least, most, margin = node
    scratch, has_ranges = np.empty(ladders.periods), len(ladders.spans) + len(ladders.source) > ladders.plain
    if not close_states(offers, state):
        return False
    for _ in range(_ROUNDS):
        any_tied = again = False
        width = _total_width(ladders, node) if has_ranges else 0.0
        for k in range(len(state)):
            if offers.tied[k] and state[k] != OFF:
                any_tied = True
                if not tied_range(
                    offers, k, floor[offers.zone[k]], ceiling[offers.zone[k]], least[k], most[k]
                ):
                    if state[k] == ON:
                        return False
                    state[k] = OFF
        for side in range(2 if len(ladders.members) else 0):
            curve = extreme_curve(ladders, offers, node, side == 1)
            if not _can_balance(ladders, curve, side == 1, ceiling if side == 1 else floor):
                return False
            again |= _tighten(ladders, curve, side == 1, floor, ceiling) > 1e-3 and any_tied
        again |= has_ranges and _total_width(ladders, node) < _WORTH_A_ROUND * width

        for k in range(len(state)):
            if state[k] != OFF:
                zone = offers.zone[k]
                margin[k] = hopeful_margin(offers, k, floor[zone], ceiling[zone], least[k], most[k], scratch)
        add_childrens_help(offers, state, margin)
        alive = True
        for k in range(len(state)):
            if state[k] == ON:
                alive &= margin[k] >= 0
            elif state[k] == UNDECIDED:
                zone = offers.zone[k]
                if margin[k] < 0 or changes_nothing(offers, k, floor[zone], ceiling[zone], most[k]):
                    state[k], again = OFF, True
        close_states(offers, state)  # only children of those just switched off can follow
        if not (alive and again):
            return alive
    return True


@compiled
def probe_orders(ladders: Ladders, offers: Offers, node: Node, orders: Ints, buys: bool, base: Floats) -> int:
    """Try on each of some undecided sellers, or buyers, of a narrowed node, and switch off those that fail.

    An order fails if, in the windows that hold with it on, it or an accepted order misses its hopeful
    margin. `base` is the least curve for sellers and the most for buyers. Returns how many were switched off.
    """
    state, periods = node.state, ladders.periods
    jumps, dropped = np.zeros(len(ladders.price)), 0
    helped, scratch = np.zeros(len(state)), np.empty(periods)
    for child in offers.children:
        if state[child] != OFF:
            helped[offers.parent[child]] += max(node.margin[child], 0.0)
    trial = base.copy()
    for k in orders:
        zone = offers.zone[k]
        _add_extreme(ladders, offers, node, k, np.int64(ON), buys, 1.0, jumps)
        _add_extreme(ladders, offers, node, k, np.int64(UNDECIDED), buys, -1.0, jumps)
        accumulate(ladders.first, zone * periods, (zone + 1) * periods, base, jumps, trial)
        floor, ceiling = node.floor.copy(), node.ceiling.copy()
        _tighten(ladders, trial, buys, floor, ceiling)
        for rung in range(ladders.first[zone * periods], ladders.first[(zone + 1) * periods]):
            trial[rung] = base[rung]

        for other in range(len(state)):
            if other == k or state[other] == ON:
                there, least, most = offers.zone[other], node.least[other], node.most[other]
                margin = helped[other] + hopeful_margin(
                    offers, other, floor[there], ceiling[there], least, most, scratch
                )
                if other == k:
                    node.margin[k] = margin
                if margin < 0:
                    state[k] = OFF
                    dropped += 1
                    break
    return dropped


def probe(ladders: Ladders, offers: Offers, node: Node, time_left: Callable[[], float]) -> bool:
    """Probe the undecided orders, as far as time allows and it pays. Whether another round is worth it."""
    is_dear, dropped = len(ladders.members) * ladders.periods > _MANY_CELLS, 0
    undecided = np.flatnonzero((node.state == UNDECIDED) & ~ladders.pinned[offers.zone])
    for buys in (False, True):
        orders = undecided[offers.buys[undecided] == buys]
        for end in range(len(orders), 0, -_PROBES_AT_ONCE):  # the plants come last, and gain most
            if time_left() > 0:
                batch, base = (
                    orders[max(end - _PROBES_AT_ONCE, 0) : end],
                    extreme_curve(ladders, offers, node, buys),
                )
                dropped += (found := probe_orders(ladders, offers, node, batch, buys, base))
                if is_dear and found < _PROBES_AT_ONCE / 20:
                    break
    close_states(offers, node.state)
    return dropped > is_dear * _PROBES_AT_ONCE / 10


def propagate(ladders: Ladders, offers: Offers, node: Node, time_left: Callable[[], float]) -> bool:
    """Narrow and probe until nothing more follows. False if the node has no valid clearing."""
    while narrow(ladders, offers, node):
        if not probe(ladders, offers, node, time_left):
            return True
    return False
