"""Books of any size in the shape of today's European market: many blocks, links, regions and cables."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import pairwise

import numpy as np

from micbench.errors import InputError
from micbench.market.book import Block, ComplexOrder, Line, OrderBook, Ramp, Region
from micbench.market.validation import LIMITS

from .drafting import Dice, Order, Step, interpolate, megawatts, order_columns, step_columns
from .meshed_grid import Place, meshed_region, nearest_pairs

MIN_PRICE, MAX_PRICE = -500.0, 4000.0
LOAD = (0.78, 0.72, 0.85, 1.1, 1.1, 1.04, 1.16, 1.02, 0.78)
SUN = (0, 0, 0.05, 0.6, 1, 0.65, 0.08, 0, 0)
"""Like `LOAD`, every three hours from midnight to midnight."""
MERIT_ORDER = (0.15, 0.45, 0.7, 0.85, 0.95, 1.05, 1.2, 1.4, 1.8, 2.6, 5)
"""The deciles by volume of the priced supply, against the zone's typical price."""
BLOCK_HOURS = ((0, 24), (0, 24), (8, 20), (8, 20), (0, 6), (6, 10), (10, 16), (16, 22))
BLOCK_POWER = (2, 5, 10, 15, 25, 40, 60, 100, 160, 300, 800)
BLOCKS_SHARE_OF_LOAD = 0.3


@dataclass(frozen=True, kw_only=True)
class Knobs:
    seed: int = 0
    zones: int = 4
    periods: int = 24
    """The day always has 24 hours."""
    orders: int = 60
    """Hourly orders in each zone and period."""
    blocks: int = 600
    links: int | None = None
    """How many blocks have a parent. By default a tenth."""
    groups: int | None = None
    """Exclusive groups, of three blocks each. By default they hold a tenth of the blocks."""
    lumpiness: float = 1.0
    """Multiplies every block's MW. Large blocks move the prices that they need, which makes a book hard."""
    scalable: int = 0
    region: int = 0
    """How many zones form the flow-based region."""
    constraints: int = 20
    """Of the region, in each period. A second region has as many for each of its zones."""
    second_region: int = 0
    """How many other zones form a second one."""
    mic: int = 0
    linear: float = 0.0
    """The share of the zones whose curves are linear. Those of the regions come first."""
    long: float = 0.0
    """The share of the hourly orders' volume that is in orders of several periods."""
    length: int | None = None
    """Their periods. By default those of an hour, and at least 2."""
    ramps: int = 0
    """How many borders are cables with a ramp."""
    losses: int = 0
    """How many borders lose power. The cables come first."""

    @property
    def span(self) -> int:
        return max(self.periods // 24, 2) if self.length is None else self.length


_NAMED_ONLY_IF_SET = ("second_region", "mic", "linear", "long", "length", "ramps", "losses")
"""In a book's description, which stays as it was released for the books that do without them."""


_DAY = Knobs(zones=30, periods=96, blocks=3000, scalable=100, region=12, constraints=100)
_SMALL, _MIDDLE = Knobs(zones=3, periods=4, orders=8, blocks=16, mic=4), Knobs(zones=7, orders=40)
SHIPPED = {
    "tiny": Knobs(
        zones=3, periods=4, orders=8, blocks=10, links=3, groups=1, scalable=1, region=3, constraints=4
    ),
    "small-lines": Knobs(zones=3, periods=8, orders=12, blocks=40, scalable=2),
    "small-region": Knobs(zones=4, periods=8, orders=12, blocks=40, scalable=2, region=3, constraints=6),
}
ON_DEMAND = {
    **{f"lines-{seed}": Knobs(seed=seed) for seed in range(1, 11)},
    **{f"region-{seed}": Knobs(seed=seed, region=4) for seed in range(1, 11)},
    # Seed 2 is too easy to stay open.
    **{f"lumpy-lines-{seed}": Knobs(seed=seed, lumpiness=10.0) for seed in (1, 3, 4, 5)},
    **{f"lumpy-region-{seed}": Knobs(seed=seed, lumpiness=10.0, region=4) for seed in range(1, 5)},
    "small-cables": replace(_SMALL, seed=1, losses=2, ramps=2),
    "small-long": replace(_SMALL, seed=2, long=1 / 3),
    "cables": replace(_MIDDLE, seed=3, blocks=300, scalable=30, losses=2, ramps=2),
    "every-rule": replace(
        _MIDDLE, seed=4, blocks=100, mic=20, region=4, linear=0.6, long=1 / 3, losses=2, ramps=2
    ),
    "medium": Knobs(zones=12, blocks=1200, scalable=40, region=6, constraints=40),
    "day-hourly": replace(_DAY, periods=24),
    "day": _DAY,
    "today": replace(
        _DAY,
        zones=60,
        blocks=4000,
        region=14,
        constraints=120,
        second_region=10,
        linear=0.4,
        long=1 / 3,
        ramps=12,
        losses=6,
    ),
}
SIZES = SHIPPED | ON_DEMAND


def europe_like(knobs: Knobs, name: str = "europe-like", loads: Sequence[float] = ()) -> OrderBook:
    """The hourly orders do not depend on the knobs of the blocks or the network.

    `loads` are the zones' sizes in MW, which are otherwise drawn.
    """
    links = knobs.blocks // 10 if knobs.links is None else knobs.links
    groups = knobs.blocks // 30 if knobs.groups is None else knobs.groups
    _check(knobs := replace(knobs, links=links, groups=groups), links, groups)
    zones = [_Zone(knobs, number) for number in range(knobs.zones)]
    for zone, load in zip(zones, loads, strict=False):
        zone.load = load
    # The regions are the zones that lie nearest to the first, and then to the next that is left.
    ranked = _nearest_first(zones)
    ranked[knobs.region :] = _nearest_first(ranked[knobs.region :])
    sizes = ((0, knobs.region), (knobs.region, knobs.region + knobs.second_region))
    members = [sorted(zone.number for zone in ranked[start:end]) for start, end in sizes if end > start]
    linear = ranked[: round(knobs.linear * knobs.zones)]
    lines, ramps = _cables(knobs, _lines(knobs, zones, members))
    named = {key: value for key, value in asdict(knobs).items() if value or key not in _NAMED_ONLY_IF_SET}
    settings = ", ".join(f"{key} {value}" for key, value in named.items())
    return OrderBook(
        name=name,
        description=f"Generated by micbench in the shape of the European market: {settings}.",
        periods=knobs.periods,
        period_hours=24 / knobs.periods,
        min_price=MIN_PRICE,
        max_price=MAX_PRICE,
        zones=tuple(f"Z{number + 1}" for number in range(knobs.zones)),
        orders=order_columns([order for zone in zones for order in zone.hourly_orders(zone in linear)]),
        lines=lines,
        blocks=_blocks(knobs, zones, links, groups),
        complex=tuple(_plant(knobs, zones, number) for number in range(knobs.scalable + knobs.mic)),
        regions=_regions(knobs, zones, members),
        ramps=ramps,
    )


def _check(knobs: Knobs, links: int, groups: int) -> None:
    nodes, choices = max(knobs.zones * knobs.periods, 1), LIMITS["blocks and complex orders"]
    plants = min(choices // 2, LIMITS["hourly orders and steps"] // 6 // max(knobs.periods, 1))
    ranges: dict[str, tuple[float, float]] = {
        "zones": (1, LIMITS["zones"]),
        "periods": (1, LIMITS["periods"]),
        "orders": (6, LIMITS["hourly orders and steps"] // (3 if knobs.long else 2) // nodes),
        "blocks": (0, min(choices // 2, LIMITS["block periods"] // max(knobs.periods, 1))),
        "groups": (0, knobs.blocks // 3),
        "links": (0, max(knobs.blocks - 3 * groups - 1, 0)),
        "scalable": (0, plants),
        "mic": (0, plants - knobs.scalable),
        "lumpiness": (0.01, 100),
        "region": (0, min(knobs.zones, 50)),
        "constraints": (0, 500),
        "second_region": (0, min(knobs.zones - knobs.region, knobs.region)),
        "linear": (0, 1),
        "long": (0, 0.9),
    }
    for name, (low, high) in ranges.items():
        _check_range(name, links if name == "links" else getattr(knobs, name), low, high)
    if knobs.length is not None and not knobs.long:
        raise InputError("needs --long, the share of the volume in such orders", place="--length")
    if knobs.long and (knobs.span < 2 or knobs.periods % knobs.span):
        cause = f"must be at least 2, and divide the {knobs.periods} periods; it is {knobs.span}"
        raise InputError(cause, place="--length")


def _check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        cause = f"must be from {low} to {high:,} with these knobs, not {value}"
        raise InputError(cause, place=f"--{name.replace('_', '-')}")


class _Zone:
    def __init__(self, knobs: Knobs, number: int) -> None:
        self.number, self._knobs = number, knobs
        self._dice = dice = Dice("europe-like", knobs.seed, "zone", number)
        self.place = Place(dice.fraction(), dice.fraction())
        self.load, self.price = dice.like((2_000, 4_000, 7_000, 12_000, 30_000)), dice.uniform(65, 110)
        self._sun, self._wind = dice.uniform(0.05, 0.35), dice.uniform(0.25, 0.45)

    def usual_price(self, t: int) -> float:
        """About what the zone would pay alone."""
        demand, must_run = self._balance(t)
        return self.price * interpolate(
            MERIT_ORDER, min(max((demand - must_run) / self.load - 0.1, 0.0), 1.0)
        )

    def _balance(self, t: float) -> tuple[float, float]:
        time = (t + 0.5) / self._knobs.periods
        return self.load * interpolate(LOAD, time), self.load * (
            self._wind + self._sun * interpolate(SUN, time)
        )

    def hourly_orders(self, is_linear: bool) -> list[Order]:
        knobs = self._knobs
        curves = [(t, 1, 1 - knobs.long) for t in range(knobs.periods)]
        if knobs.long:
            curves += [(t, knobs.span, knobs.long) for t in range(0, knobs.periods, knobs.span)]
        return [order for curve in curves for order in self._curves(*curve, is_linear)]

    def _curves(self, first: int, length: int, share: float, is_linear: bool) -> list[Order]:
        """In a linear curve each priced order runs on to the next one's price."""
        dice = self._dice

        def order(sells: bool, quantity: float, price: float) -> Order:
            cents = round(price, 2) + 0.0
            return Order(self.number, first, sells, megawatts(share * quantity), cents, cents, length)

        demand, must_run = self._balance(first + (length - 1) / 2)
        takers = [
            order(False, dice.around(0.9 * demand, 0.02), MAX_PRICE),
            order(True, dice.around(must_run, 0.05), -20.0),
        ]
        buyers = (self._knobs.orders - 2) // 3
        sellers = self._knobs.orders - 2 - buyers
        bids, asks = [], []
        for k in range(buyers):
            price = 2.2 * self.price * (k + dice.fraction()) / buyers - 10
            bids.append(order(False, dice.around(0.25 * self.load / buyers, 0.8), price))
        for k in range(sellers):
            price = self.price * interpolate(MERIT_ORDER, (k + dice.fraction()) / sellers)
            asks.append(order(True, dice.around(self.load / sellers, 0.8), price))
        if is_linear:
            bids[1:] = [bid._replace(price_end=lower.price) for lower, bid in pairwise(bids)]
            asks[:-1] = [ask._replace(price_end=higher.price) for ask, higher in pairwise(asks)]
        return takers + bids + asks


def _nearest_first(zones: list[_Zone]) -> list[_Zone]:
    return sorted(zones, key=lambda zone: zone.place.distance(zones[0].place))


def _lines(knobs: Knobs, zones: list[_Zone], regions: list[list[int]]) -> tuple[Line, ...]:
    lines = []
    for pair in nearest_pairs([zone.place for zone in zones]):
        if not any(set(pair) <= set(members) for members in regions):
            dice = Dice("europe-like", knobs.seed, "line", *pair)
            usual = dice.uniform(0.08, 0.25) * min(zones[end].load for end in pair)
            for source, target in (pair, pair[::-1]):
                capacity = [megawatts(dice.around(usual, 0.2)) for _ in range(knobs.periods)]
                lines.append(Line(source, target, np.array(capacity)))
    return tuple(lines)


def _cables(knobs: Knobs, lines: tuple[Line, ...]) -> tuple[tuple[Line, ...], tuple[Ramp, ...]]:
    """The lines with their losses, and the ramps. A cable takes two or three hours to reach its capacity."""
    dice = Dice("europe-like", knobs.seed, "cables")
    borders = sorted((line for line in lines if line.source < line.target), key=lambda _: dice.fraction())
    _check_range("ramps", knobs.ramps, 0, min(len(borders), LIMITS["borders of ramps"]))
    _check_range("losses", knobs.losses, 0, len(borders))
    ramps, losses = [], {}
    for number, line in enumerate(borders):
        ends, share_an_hour, loss = (
            (line.source, line.target),
            dice.uniform(0.33, 0.5),
            dice.uniform(0.02, 0.04),
        )
        if number < knobs.ramps:
            limit = megawatts(share_an_hour * float(line.capacity.max()) * 24 / knobs.periods)
            ramps.append(Ramp(f"cable-{number + 1}", (ends,), np.full(knobs.periods, limit)))
        if number < knobs.losses:
            losses[ends] = losses[ends[::-1]] = round(loss, 3)
    return tuple(replace(line, loss=losses.get((line.source, line.target), 0.0)) for line in lines), tuple(
        ramps
    )


def _regions(knobs: Knobs, zones: list[_Zone], members: list[list[int]]) -> tuple[Region, ...]:
    dice = Dice("europe-like", knobs.seed, "grid")
    places, loads = [zone.place for zone in zones], [zone.load for zone in zones]
    return tuple(
        meshed_region(dice, places, loads, own, knobs.periods, knobs.constraints * len(own) // knobs.region)
        for own in members
    )


def _blocks(knobs: Knobs, zones: list[_Zone], links: int, groups: int) -> tuple[Block, ...]:
    """First the groups, then the blocks without a parent, then the children."""
    dice, blocks = Dice("europe-like", knobs.seed, "blocks"), list[Block]()
    # A block runs about half of the day, and their mean is about 110 MW.
    room = BLOCKS_SHARE_OF_LOAD * len(zones) / (55 * max(knobs.blocks, 1))

    def block(zone: _Zone, sells: bool, markup: float, power: float) -> Block:
        start = dice.integer(0, 21)
        hours = dice.pick(BLOCK_HOURS) if dice.chance(0.6) else (start, min(start + dice.integer(2, 10), 24))
        first = hours[0] * knobs.periods // 24
        periods = range(first, max(hours[1] * knobs.periods // 24, first + 1))
        quantities = np.zeros(knobs.periods)
        quantities[periods] = megawatts(power)
        price = round(markup * math.fsum(map(zone.usual_price, periods)) / len(periods), 2)
        min_ratio = dice.pick([0.3, 0.5, 0.8]) if dice.chance(0.05) else 1.0
        return Block(f"block-{len(blocks) + 1}", zone.number, sells, price, quantities, min_ratio)

    def power(zone: _Zone) -> float:
        return knobs.lumpiness * dice.like(BLOCK_POWER) * min(room * zone.load, 1.0)

    for group in range(groups):
        size = power(zone := dice.pick(zones))
        for _ in range(3):
            blocks.append(
                replace(block(zone, True, dice.around(0.9, 0.25), size), group=f"group-{group + 1}")
            )
    while len(blocks) < knobs.blocks - links:
        zone = dice.pick(zones)
        blocks.append(block(zone, dice.chance(0.75), dice.around(0.95, 0.3), power(zone)))
    while len(blocks) < knobs.blocks:
        parent = dice.pick(blocks[3 * groups :])
        zone = zones[parent.zone]
        # Most children run on from a start that the parent has paid for. Some store energy instead.
        sells = parent.sells != dice.chance(0.15)
        size = dice.around(float(parent.quantities.max()), 0.5)
        blocks.append(
            replace(block(zone, sells, dice.around(0.85 if sells else 1.05, 0.2), size), parent=parent.id)
        )
    return tuple(blocks)


def _plant(knobs: Knobs, zones: list[_Zone], number: int) -> ComplexOrder:
    """First the scalable orders, then the MIC orders."""
    dice = Dice("europe-like", knobs.seed, "scalable", number)
    zone = dice.pick(zones)
    power = min(
        dice.uniform(100, 450), 0.15 * zone.load * len(zones) / (knobs.scalable + knobs.mic), 0.1 * zone.load
    )
    cost = zone.price * dice.uniform(0.55, 1.0)
    parts = ((0.5, 1.0, dice.pick([0.0, 0.6, 1.0])), (0.3, 1.1, 0.0), (0.2, 1.25, 0.0))
    steps = [
        Step(t, megawatts(share * power), round(markup * cost, 2), floor)
        for t in range(knobs.periods)
        for share, markup, floor in parts
    ]
    fixed_term = round(24 * power * dice.uniform(2, 14), 2)
    plant = ComplexOrder(f"plant-{number + 1}", zone.number, step_columns(steps), "scalable", fixed_term)
    if number < knobs.scalable:
        return plant
    return replace(plant, kind="mic", variable_term=round(cost * dice.uniform(0.95, 1.2), 2))
