"""How much a region can bring one of its zones at each price, without monotony. See docs/exactness.md.

A *reference* is any prices, with net positions that earn the region the most at them. From it to a clearing,
each zone's change of price times its change of net position is its *product*. In each period, the products
sum to at most zero.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from micbench.market.book import Floats, Ints, Region
from micbench.market.kernel.ladders import Ladders, Offers
from micbench.market.kernel.windows import Node, extreme_curve
from micbench.market.model import MIC, OFF, InflowLimits, Market
from micbench.market.network import network_of
from micbench.market.programs.rules import add_network
from micbench.market.programs.simplex import OutOfTimeError, Simplex, StalledError
from micbench.market.sparse import Builder

_PUSHES = np.array([0.0, -0.25, -0.5, -0.75, -1.0, 0.25, 0.5, 0.75, 1.0])
"""Each reference has more supply in the zone, by this share of all that is undecided in the region."""
_MOST_ZONES = 6
_ROUND_OFF = 1e-2
"""EUR an hour, for the tolerances of the linear program that gives the references."""


class Positions:
    """The least and the most net position of each zone in a node's clearings, along its ladder.

    The ladders must have no `InflowLimits`.
    """

    def __init__(self, ladders: Ladders, offers: Offers, node: Node) -> None:
        self._ladders, self._node = ladders, node
        self.cell = np.repeat(np.arange(node.floor.size), np.diff(ladders.first))
        by_lines = _over_plain_lines(ladders, node)
        self.least, self.most = (
            extreme_curve(ladders, offers, node, most) + by_lines[most][self.cell] for most in (False, True)
        )
        above = np.append(ladders.price[1:], np.inf)
        above[ladders.first[1:] - 1] = np.inf
        self._low = np.maximum(ladders.price, node.floor.ravel()[self.cell])
        self._high = np.minimum(above, node.ceiling.ravel()[self.cell])

    def least_products(self, prices: Floats, positions: Floats) -> Floats:
        """For this reference, the least product at the prices from each rung to the next."""
        ladders, price, position = self._ladders, prices.ravel()[self.cell], positions.ravel()[self.cell]
        nearest = np.clip(price, self._low, self._high)
        change = ladders.slope * (nearest - ladders.price) - position
        least, most = self.least + change, self.most + change
        if_dearer = np.where(
            self._high >= price, least * (np.where(least < 0, self._high, nearest) - price), np.inf
        )
        if_cheaper = np.where(
            self._low <= price, most * (np.where(most > 0, self._low, nearest) - price), np.inf
        )
        return np.where(self._low <= self._high, np.minimum(if_dearer, if_cheaper), np.inf)

    def leeway(self, products: Floats, zones: Ints) -> Floats:
        """By zone and period, the most that the product can be. The `zones` are those of one region."""
        own = np.minimum.reduceat(products, self._ladders.first[:-1]).reshape(self._node.floor.shape)
        leeway = np.full_like(own, np.inf)
        leeway[zones] = (own[zones] - own[zones].sum(axis=0)).clip(min=0) + _ROUND_OFF
        return leeway

    def narrow_windows(self, products: Floats, leeway: Floats) -> None:
        possible, node, bottom = products <= leeway.ravel()[self.cell], self._node, self._ladders.first[:-1]
        floor = np.minimum.reduceat(np.where(possible, self._low, np.inf), bottom).clip(
            min=node.floor.ravel()
        )
        ceiling = np.maximum.reduceat(np.where(possible, self._high, -np.inf), bottom).clip(
            max=node.ceiling.ravel()
        )
        is_left = floor <= ceiling  # a node without clearings is left for `narrow` to find
        np.putmask(node.floor, is_left, floor)
        np.putmask(node.ceiling, is_left, ceiling)


def _over_plain_lines(ladders: Ladders, node: Node) -> tuple[Floats, Floats]:
    """The least and the most MW that they bring each cell. A line is full if its far end is surely dearer."""
    plain = slice(ladders.plain)
    source, target, capacity = ladders.source[plain], ladders.target[plain], ladders.capacity.T[plain]
    low = capacity * (node.floor[target] > node.ceiling[source])
    high = capacity * (node.ceiling[target] >= node.floor[source])
    least, most = np.zeros((2, *node.floor.shape))
    for total, arriving, leaving in ((least, low, high), (most, high, low)):
        np.add.at(total, target, arriving)
        np.subtract.at(total, source, leaving)
    return least.ravel(), most.ravel()


def narrow_regions(
    market: Market, ladders: Ladders, offers: Offers, node: Node, time_left: Callable[[], float]
) -> tuple[InflowLimits, ...]:
    """Narrow a narrowed node's windows there. Returns limits for the zones that matter to MIC orders."""
    regions = [region for region in market.regions if ladders.pinned[region.zones[0]]]
    if not regions:
        return ()
    positions, zones, limits = Positions(ladders, offers, node), _zones_that_matter(ladders, offers, node), []
    with suppress(OutOfTimeError, StalledError):
        for region in regions:
            references = _References(market, ladders, positions, region)
            references.limit(region.zones[0], 0.0, time_left())
            for zone in zones[np.isin(zones, region.zones)].tolist():
                rows = [references.limit(zone, push, time_left()) for push in _PUSHES]
                limits.append(InflowLimits(zone, *np.stack(rows, axis=1)))
    return tuple(limits)


def _zones_that_matter(ladders: Ladders, offers: Offers, node: Node) -> Ints:
    """The pinned zones that hold MIC orders, or that plain lines join to them. Those with the most first."""
    orders = np.bincount(offers.zone[(offers.kind == MIC) & (node.state != OFF)], minlength=ladders.zones)
    ends = ladders.source[: ladders.plain], ladders.target[: ladders.plain]
    for _ in range(ladders.zones if orders.any() else 0):
        for here, there in (ends, ends[::-1]):
            np.maximum.at(orders, there, orders[here] * ~ladders.pinned[here])
    zones = np.flatnonzero(ladders.pinned & (orders > 0))
    return zones[np.argsort(-orders[zones], kind="stable")][:_MOST_ZONES]


class _References:
    """Dispatches of a region alone, with each zone halfway between its least and its most."""

    def __init__(self, market: Market, ladders: Ladders, positions: Positions, region: Region) -> None:
        shape, builder, bottom = market.floor.shape, Builder(), ladders.first[:-1]
        self._positions, self._zones = positions, np.array(region.zones)
        self._network = network_of(shape, (), [region], (), ())
        halfway = (positions.least + positions.most) / 2
        balance = builder.rows(shape, *[-halfway[bottom].reshape(shape)] * 2)
        self._columns = add_network(builder, self._network.program, balance)[0]
        rise = np.diff(halfway, prepend=0.0)
        rise[bottom] = 0.0
        steps = np.flatnonzero((rise > 0) & np.isin(positions.cell // market.periods, region.zones))
        builder.put(
            positions.cell[steps], builder.columns(len(steps), 0.0, rise[steps], ladders.price[steps]), 1
        )
        builder.put(balance, builder.columns(shape, 0.0, np.inf, -market.floor.min()), -1.0)
        builder.put(balance, builder.columns(shape, 0.0, np.inf, market.ceiling.max()), 1.0)
        self._push = builder.columns(shape, 0.0, 0.0)
        builder.put(balance, self._push, 1.0)
        spread = np.maximum.reduceat(positions.most - positions.least, bottom).reshape(shape)
        self._undecided = spread[self._zones].sum(axis=0) / 2
        self._program = builder.build()
        self._simplex = Simplex().load(self._program)

    def limit(self, zone: int, push: float, seconds: float) -> Floats:
        """Narrow the windows by one reference. Returns its row of each of the zone's `InflowLimits`."""
        lower, upper, shape = self._program.lower.copy(), self._program.upper.copy(), self._push.shape
        lower[self._push[zone]] = upper[self._push[zone]] = push * self._undecided
        self._simplex.set_bounds(lower, upper)
        vertex = self._simplex.solve(seconds)
        assert vertex is not None, "any MW can be dumped or had"
        prices = vertex.duals[: self._push.size].reshape(shape)
        position = self._network.table("net_position", vertex.x[self._columns], shape)
        products = self._positions.least_products(prices, position)
        self._positions.narrow_windows(products, leeway := self._positions.leeway(products, self._zones))
        return np.array([prices[zone], -position[zone], leeway[zone]])
