"""The network as the argument for price windows sees it. See docs/exactness.md.

Among zones that trade over plain lines, more supply never raises a price. The zones of a region, and those of
long orders, are *pinned*: the argument takes their prices as given. Of any other flow it knows only a range.
"""

from typing import NamedTuple

import numpy as np

from micbench.market.book import Bools, Floats, Ints, Line, Region
from micbench.market.model import Market


class Coupling(NamedTuple):
    source: Ints
    target: Ints
    capacity: Floats
    """By period and line."""
    kept: Floats
    """The share of each line's flow that arrives."""
    ramped: Bools
    origin: Ints
    """Each line's number in the market. Those that stand for a region of two zones come after."""
    plain: int
    """How many of the first lines have no loss and no ramp, and an end that is not pinned."""
    pinned: Bools
    anchored: Bools
    """The pinned zones, and those that would be so without their `InflowLimits`."""
    members: Ints
    """The zones that are not pinned, and their neighbours over plain lines."""
    spans: Ints
    """The fields of each `Span`."""


def coupling_of(market: Market) -> Coupling:
    pinned = np.zeros(market.zones, dtype=bool)
    pinned[[span.own_zone for span in market.spans]] = True
    under_ramps = {frozenset(border) for ramp in market.ramps for border in ramp.borders}
    lines = [(line, frozenset((line.source, line.target)) in under_ramps) for line in market.lines]
    for region in market.regions:
        if len(region.zones) == 2:
            lines += [(line, False) for line in _as_lines(market, region)]
        pinned[list(region.zones)] = len(region.zones) > 2

    anchored = pinned.copy()
    pinned[[limits.zone for limits in market.inflow_limits]] = False

    def is_plain(line: Line, ramped: bool) -> bool:
        return not (ramped or line.loss or (pinned[line.source] and pinned[line.target]))

    origin = np.argsort([not is_plain(*each) for each in lines], kind="stable")
    lines = [lines[number] for number in origin]
    plain = sum(is_plain(*each) for each in lines)
    source, target = np.array([(line.source, line.target) for line, _ in lines], np.int64).reshape(-1, 2).T
    return Coupling(
        source.copy(),
        target.copy(),
        np.array([line.capacity for line, _ in lines], np.float64).reshape(-1, market.periods).T.copy(),
        np.array([1.0 - line.loss for line, _ in lines]),
        np.array([ramped for _, ramped in lines], dtype=bool),
        origin,
        plain,
        pinned,
        anchored,
        np.unique(np.concatenate([np.flatnonzero(~pinned), source[:plain], target[:plain]])),
        np.array(market.spans, np.int64).reshape(-1, 3),
    )


def region_curves(market: Market, first: Ints, price: Floats) -> Floats:
    """For each rung, the least and the most MW that a region brings a zone that has `InflowLimits`."""
    curves, periods = np.zeros((2, len(price))), market.periods
    for limits in market.inflow_limits:
        starts = first[limits.zone * periods : (limits.zone + 1) * periods + 1]
        rungs, period = slice(starts[0], starts[-1]), np.repeat(np.arange(periods), np.diff(starts))
        next_price = np.where(np.diff(period, append=-1) == 0, np.roll(price[rungs], -1), np.inf)
        reference, inflow, leeway = (each[:, period] for each in (limits.price, limits.inflow, limits.leeway))
        ever = market.network.table("net_position", market.network_bounds[1], market.floor.shape)[
            limits.zone, period
        ]
        with np.errstate(divide="ignore"):
            least = inflow - leeway / np.maximum(price[rungs] - reference, 0.0)
            most = inflow + leeway / np.maximum(reference - next_price, 0.0)
        curves[:, rungs] = np.maximum(least.max(axis=0), -ever), np.minimum(most.min(axis=0), ever)
    return curves


def _as_lines(market: Market, region: Region) -> list[Line]:
    """What one of two zones exports, the other imports, so each constraint is a capacity in one direction."""
    never_full = 2 * market.network.table("net_position", market.network_bounds[1], market.floor.shape)
    lines = []
    for (source, target), sign in ((region.zones, 1.0), (region.zones[::-1], -1.0)):
        load, capacity = sign * (region.ptdf[:, 0] - region.ptdf[:, 1]), never_full[source].copy()
        np.minimum.at(capacity, region.period[load > 0], region.ram[load > 0] / load[load > 0])
        lines.append(Line(source, target, capacity))
    return lines
