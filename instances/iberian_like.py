"""Books of any size with the shape of the ten Iberian books of Madani and Van Vyve."""

import math
from dataclasses import asdict, dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from micbench.errors import InputError
from micbench.market.book import Block, ComplexOrder, Line, OrderBook
from micbench.market.validation import LIMITS

from .drafting import Dice, Order, Step, interpolate, megawatts, order_columns, step_columns

Kinds = Literal["mic", "scalable", "mixed"]


class Side(NamedTuple):
    """One side's hourly orders on the mean real day. Each tuple of eleven holds deciles."""

    share_of_orders: float
    price_taking_power: float
    price_taking_price: float
    price_taking_profile: tuple[float, ...]
    """Against its mean, every three hours from midnight to midnight."""
    priced_power: float
    price_by_volume: tuple[float, ...]
    quantity: tuple[float, ...]
    """The last is cut short: the largest real orders are far out."""


DEMAND = Side(
    share_of_orders=0.38,
    price_taking_power=23_000,
    price_taking_price=180.3,
    price_taking_profile=(0.98, 0.81, 0.81, 1.00, 1.12, 1.08, 1.06, 1.14, 0.98),
    priced_power=14_500,
    price_by_volume=(0, 0, 0, 0, 0, 0, 3, 20, 60, 90, 180),
    quantity=(0.1, 1.2, 4.4, 10, 20, 40, 60, 90, 130, 200, 500),
)
SUPPLY = Side(
    share_of_orders=0.62,
    price_taking_power=20_600,
    price_taking_price=0.0,
    price_taking_profile=(1.02, 1.05, 1.01, 1.00, 1.11, 1.08, 0.94, 0.86, 0.86),
    priced_power=13_100,
    price_by_volume=(0.01, 3, 7.5, 21, 34, 39.5, 45, 63, 145, 160, 180),
    quantity=(0.1, 8, 17, 30, 45, 50, 69, 87, 115, 185, 500),
)
REAL_PLANTS = 88
REAL_LINK = 1_900
LARGE_TO_SMALL_ZONE = 4.5
PLANT_POWER = (100, 290, 342, 352, 386, 394, 408, 419, 445, 782, 859)
PLANT_STEPS = (1, 1.4, 2, 2.5, 3, 3.8, 4.6, 6, 6, 8.7, 12)
FIRST_STEP_SHARE = (0.17, 0.36, 0.44, 0.47, 0.51, 0.55, 0.59, 0.64, 0.7, 0.85, 0.95)
FIRST_STEP_MIN_RATIO = 0.6
FIRST_STEP_PRICE = (5.3, 16.5, 20.4, 23.5, 27.8, 29.1, 31.6, 36.3, 37.6, 51.3, 67.6)
TOP_STEP_PRICE = (11, 28, 49.5, 54.4, 54.4, 58.4, 67.6, 67.6, 67.6, 67.6, 67.6)
VARIABLE_TERM_TO_FIRST_PRICE = (0.32, 2.02, *[2.67] * 9)
FIXED_TERM_PER_MWH = (0, 0, 0, 0, 0.6, 2.3, 4.6, 5.7, 8.5, 13.4, 30)


@dataclass(frozen=True, kw_only=True)
class Knobs:
    """The defaults give a book of the real ones' size."""

    seed: int = 0
    zones: int = 2
    periods: int = 24
    """The day always has 24 hours."""
    orders: int = 116
    """Hourly orders in each zone and period."""
    blocks: int = 0
    complex: int = REAL_PLANTS
    kind: Kinds = "mic"
    tightness: float = 1.0
    """Multiplies every fixed and variable term."""
    steps: int = 12
    """The most steps of a complex order in one period."""
    stops: float = 0.0
    """The share of complex orders with a scheduled stop."""
    gradients: float = 0.0
    """The share of complex orders with load gradients."""
    linear: float = 0.0
    """The share of priced hourly orders that are linear."""

    def __post_init__(self) -> None:
        choices = LIMITS["blocks and complex orders"]
        ranges = {
            "zones": (1, LIMITS["zones"]),
            "periods": (1, 96),
            "orders": (4, 1_000_000),
            "steps": (1, 12),
        }
        ranges |= {"blocks": (0, choices), "complex": (0, choices), "tightness": (0, 100)}
        ranges |= dict.fromkeys(("stops", "gradients", "linear"), (0, 1))
        for knob, (low, high) in ranges.items():
            if not low <= getattr(self, knob) <= high:
                raise InputError(
                    f"must be from {low} to {high:,}, not {getattr(self, knob)}", place=f"--{knob}"
                )
        if self.kind not in get_args(Kinds):
            raise InputError(f"must be mic, scalable or mixed, not {self.kind!r}", place="--kind")
        rows = self.periods * (self.zones * self.orders + self.complex * min(self.steps, 5))
        counts = {"hourly orders and steps": rows, "blocks and complex orders": self.blocks + self.complex}
        for what, count in counts.items():
            if count > LIMITS[what]:
                raise InputError(f"about {count:,} {what} would be more than the limit of {LIMITS[what]:,}")


SIZES = {
    "tiny": Knobs(seed=4, zones=1, periods=3, orders=12, complex=12, steps=2, tightness=0.7),
    "small": Knobs(seed=2, periods=4, orders=16, complex=16, blocks=2, steps=2, tightness=0.8),
    "small-scalable": Knobs(seed=2, periods=4, orders=16, complex=16, blocks=4, steps=2, kind="scalable"),
    "medium": Knobs(periods=12, orders=40, complex=40, blocks=8, steps=4, stops=0.15),
    "day": Knobs(),
    "day-scalable": Knobs(kind="scalable", blocks=20),
    "quarter-hours": Knobs(
        periods=96, orders=30, complex=30, blocks=10, steps=3, kind="mixed", gradients=0.1
    ),
} | {
    f"short-{seed}": Knobs(
        seed=seed, zones=1 + seed % 2, periods=3, orders=12, complex=14, steps=2, tightness=0.7
    )
    for seed in range(1, 9)
}
SIZES |= {
    f"crowded-{seed}": Knobs(seed=seed, zones=4, orders=30, complex=300, steps=3, tightness=0.7)
    for seed in range(1, 5)
}
"""The books that ship as iberian-like/NAME."""


def iberian_like(knobs: Knobs, name: str = "iberian-like") -> OrderBook:
    draft = _Draft(knobs)
    settings = ", ".join(f"{knob} {value}" for knob, value in asdict(knobs).items())
    return OrderBook(
        name=name,
        description=f"Generated in the shape of the Iberian market: {settings}.",
        periods=knobs.periods,
        period_hours=24 / knobs.periods,
        min_price=-500.0,
        max_price=3000.0,
        zones=tuple(f"Z{zone + 1}" for zone in range(knobs.zones)),
        orders=order_columns([row for zone in range(knobs.zones) for row in draft.hourly_orders(zone)]),
        lines=draft.lines(),
        blocks=tuple(draft.block(number) for number in range(knobs.blocks)),
        complex=tuple(draft.plant(number) for number in range(knobs.complex)),
    )


class _Draft:
    """Each part has dice of its own, so that one knob leaves the other parts' draws as they were."""

    def __init__(self, knobs: Knobs) -> None:
        self.knobs = knobs
        weights = [1.0 if zone % 2 else LARGE_TO_SMALL_ZONE for zone in range(knobs.zones)]
        total = math.fsum(weights)
        self.shares = [weight / total for weight in weights]
        # Volumes follow the number of plants, so that the same share of them is needed at any size.
        self.scale = (knobs.complex or REAL_PLANTS) / REAL_PLANTS

    def dice(self, *part: object) -> Dice:
        return Dice("iberian-like", self.knobs.seed, *part)

    def zone_at(self, position: float) -> int:
        for zone, share in enumerate(self.shares):
            position -= share
            if position < 0:
                return zone
        return self.knobs.zones - 1

    def lines(self) -> tuple[Line, ...]:
        """A ring, with a chord from each large zone to the next."""
        zones, dice = self.knobs.zones, self.dice("lines")
        ends = [(zone, (zone + 1) % zones) for zone in range(zones)]
        ends += [(zone, (zone + 2) % zones) for zone in range(0, zones, 2)]
        links = sorted({(min(pair), max(pair)) for pair in ends if pair[0] != pair[1]})
        lines = []
        for one, other in links:
            for source, target in ((one, other), (other, one)):
                usual = dice.around(REAL_LINK * self.scale / len(links), 0.2)
                capacity = [megawatts(dice.around(usual, 0.1)) for _ in range(self.knobs.periods)]
                lines.append(Line(source, target, np.array(capacity)))
        return tuple(lines)

    def hourly_orders(self, zone: int) -> list[Order]:
        knobs, dice, rows = self.knobs, self.dice("orders", zone), []
        buyers = max(round(knobs.orders * DEMAND.share_of_orders), 2)
        for side, count, spread in ((DEMAND, buyers, 0.08), (SUPPLY, knobs.orders - buyers, 0.2)):
            size = self.scale * self.shares[zone]
            level = dice.around(size * side.price_taking_power, spread)
            for period in range(knobs.periods):
                profile = interpolate(side.price_taking_profile, (period + 0.5) / knobs.periods)
                power, price = megawatts(dice.around(level * profile, 0.02)), side.price_taking_price
                rows.append(Order(zone, period, side is SUPPLY, power, price, price))
                for quantity, start, end in self.curve(dice, side, count - 1, size * side.priced_power):
                    rows.append(Order(zone, period, side is SUPPLY, quantity, start, end))
        return rows

    def curve(self, dice: Dice, side: Side, count: int, power: float) -> list[tuple[float, float, float]]:
        """Slices of the real aggregate curve, as wide as real orders are against each other."""
        widths = [dice.like(side.quantity) for _ in range(count)]
        total, passed, slices = math.fsum(widths), 0.0, []
        for width in widths:
            places = (passed, passed + width * dice.fraction(), passed + width)
            low, within, high = (round(interpolate(side.price_by_volume, p / total), 2) for p in places)
            ends = (low, high) if side is SUPPLY else (high, low)
            start, end = ends if dice.chance(self.knobs.linear) else (within, within)
            slices.append((megawatts(power * width / total), start, end))
            passed += width
        return slices

    def block(self, number: int) -> Block:
        dice, periods = self.dice("block", number), self.knobs.periods
        length = dice.integer(max(periods // 8, 1), periods)
        start = dice.integer(0, periods - length)
        quantities = np.zeros(periods)
        quantities[start : start + length] = megawatts(dice.uniform(20, 300))
        return Block(
            id=f"block-{number + 1}",
            zone=self.zone_at(dice.fraction()),
            sells=dice.chance(0.75),
            price=round(dice.uniform(30, 75), 2),
            quantities=quantities,
            min_ratio=dice.pick([1.0, 1.0, 1.0, 0.5]),
        )

    def plant(self, number: int) -> ComplexOrder:
        knobs, dice = self.knobs, self.dice("plant", number)
        power, first_price = dice.like(PLANT_POWER), dice.like(FIRST_STEP_PRICE)
        variable_term = first_price * dice.like(VARIABLE_TERM_TO_FIRST_PRICE)
        fixed_term = dice.like(FIXED_TERM_PER_MWH) * power * 24
        stop_periods = math.ceil(knobs.periods / 8) if dice.chance(knobs.stops) else 0
        has_gradients, hourly_ramp = dice.chance(knobs.gradients), dice.uniform(0.2, 0.6) * power
        ramp = megawatts(hourly_ramp * 24 / knobs.periods) if has_gradients else None
        scalable = dice.chance({"mic": 0.0, "mixed": 0.5, "scalable": 1.0}[knobs.kind])
        (base, base_price), *others = self.ladder(dice, power, first_price)
        steps = []
        for period in range(knobs.periods):
            steps.append(Step(period, base, base_price, FIRST_STEP_MIN_RATIO, period < stop_periods))
            steps += [Step(period, quantity, price) for quantity, price in others]
        return ComplexOrder(
            id=f"plant-{number + 1}",
            zone=self.zone_at((number + 0.5) / knobs.complex),
            steps=step_columns(steps),
            kind="scalable" if scalable else "mic",
            fixed_term=float(round(fixed_term * knobs.tightness)),
            variable_term=0.0 if scalable else round(variable_term * knobs.tightness, 2),
            ramp_up=ramp,
            ramp_down=ramp,
        )

    def ladder(self, dice: Dice, power: float, first_price: float) -> list[tuple[float, float]]:
        """A large first step, small ones just above its price, and a dear last one."""
        count = min(round(dice.like(PLANT_STEPS)), self.knobs.steps)
        first = power if count == 1 else power * dice.like(FIRST_STEP_SHARE)
        rise = dice.pick([0.0, 0.01, 0.03]) * first_price
        prices = [first_price + rung * rise for rung in range(count)]
        if count > 1:
            prices[-1] = max(prices[-1], dice.like(TOP_STEP_PRICE))
        quantities = [first] + [(power - first) / (count - 1) for _ in range(count - 1)]
        return [(megawatts(q), round(price, 2)) for q, price in zip(quantities, prices, strict=True)]
