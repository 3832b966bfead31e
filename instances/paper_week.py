"""The test week of Sleisz and Raisz (section 5.1), rebuilt from their description."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from micbench.market.book import Block, ComplexOrder, Line, OrderBook

from .drafting import Dice, Order, Step, megawatts, order_columns, step_columns

HOURS = 24
DAYS = range(1, 8)


class Country(NamedTuple):
    name: str
    load: float
    """Mean MW."""
    plants: tuple[int, ...]
    """The MW of each complex order."""
    supply_shares: tuple[float, float, float]
    """Hourly, block and complex, from Table 1."""
    demand_shares: tuple[float, float]
    """Hourly and block."""


COUNTRIES = (
    Country("X", 3000, (1000, 1000), (0.47, 0.07, 0.46), (0.93, 0.07)),
    Country("Y", 10000, (1000, 1000, 1000, 2000, 2000), (0.29, 0.03, 0.68), (0.97, 0.03)),
)

# Load against the week's mean. The paper's last two days have the high peaks.
DAY_LOAD = (0.98, 0.92, 0.90, 1.00, 1.02, 1.08, 1.10)
HOUR_LOAD = (
    *(0.84, 0.79, 0.76, 0.75, 0.76, 0.81, 0.92, 1.03, 1.09, 1.12, 1.13, 1.12),
    *(1.10, 1.08, 1.06, 1.06, 1.09, 1.15, 1.18, 1.16, 1.11, 1.05, 0.96, 0.88),
)


class Sigmoid(NamedTuple):
    """The share of a curve's volume that is priced below each price."""

    middle: float
    width: float

    def __call__(self, price: float) -> float:
        # An algebraic sigmoid, because `exp` differs in its last digit between machines.
        distance = (price - self.middle) / self.width
        return (1 + distance / math.sqrt(1 + distance * distance)) / 2


SUPPLY_CURVE = Sigmoid(middle=45, width=35)
DEMAND_CURVE = Sigmoid(middle=190, width=55)
TOP_PRICE = 400
ORDERS_PER_CURVE = 30
STOP_HOURS = 3


def paper_day(day: int, *, seed: int = 0, linear: bool = False) -> OrderBook:
    """Day 1 to 7. The linear book and the one in steps differ only in their hourly orders' prices."""
    dice = Dice("paper-week", seed, day)
    orders: list[Order] = []
    blocks: list[Block] = []
    plants: list[ComplexOrder] = []
    for zone, country in enumerate(COUNTRIES):
        hourly_supply, block_supply, complex_supply = country.supply_shares
        hourly_demand, block_demand = country.demand_shares
        supply = sum(country.plants) / complex_supply
        for hour in range(HOURS):
            load = dice.around(DAY_LOAD[day - 1] * HOUR_LOAD[hour], 0.02)
            orders += _curve(dice, zone, hour, True, supply * hourly_supply * load, linear)
            orders += _curve(dice, zone, hour, False, country.load * hourly_demand * load, linear)
        blocks += _blocks(dice, zone, True, supply * block_supply)
        blocks += _blocks(dice, zone, False, country.load * block_demand)
        plants += [_plant(dice, seed, zone, number) for number in range(len(country.plants))]
    return OrderBook(
        name=f"paper-week{'-linear' if linear else ''}-day-{day}",
        description=(
            f"Day {day} of a week generated after section 5.1 of Sleisz and Raisz, "
            f"with {'linear' if linear else 'step'} hourly orders (seed {seed})."
        ),
        periods=HOURS,
        min_price=-500.0,
        max_price=3000.0,
        zones=tuple(country.name for country in COUNTRIES),
        orders=order_columns(orders),
        lines=tuple(
            Line(source, 1 - source, np.array([float(dice.integer(500, 1500)) for _ in range(HOURS)]))
            for source in (0, 1)
        ),
        blocks=tuple(blocks),
        complex=tuple(plants),
    )


def _curve(dice: Dice, zone: int, hour: int, sells: bool, volume: float, linear: bool) -> list[Order]:
    """The chords of a sigmoid, closer together at the low prices where the market clears."""
    below = SUPPLY_CURVE if sells else DEMAND_CURVE
    inner = [(k + dice.uniform(-0.4, 0.4)) / ORDERS_PER_CURVE for k in range(1, ORDERS_PER_CURVE)]
    corners = [round(TOP_PRICE * place * (0.25 + 0.75 * place * place), 2) for place in (0.0, *inner, 1.0)]
    orders = []
    for low, high in pairwise(corners):
        quantity = megawatts(volume * (below(high) - below(low)) / (below(TOP_PRICE) - below(0)))
        start, end = (low, high) if sells else (high, low)
        if not linear:
            start = end = round((low + high) / 2, 2)
        orders.append(Order(zone, hour, sells, quantity, start, end))
    return orders


def _blocks(dice: Dice, zone: int, sells: bool, mean_power: float) -> list[Block]:
    profiles = [_profile(dice) for _ in range(dice.integer(5, 12))]
    scale = dice.around(mean_power, 0.2) * HOURS / math.fsum(map(math.fsum, profiles))
    return [
        Block(
            id=f"{COUNTRIES[zone].name}-{'sell' if sells else 'buy'}-{number}",
            zone=zone,
            sells=sells,
            price=round(dice.uniform(30, 100) if sells else dice.uniform(40, 120), 2),
            quantities=np.array([megawatts(weight * scale) if weight else 0.0 for weight in profile]),
        )
        for number, profile in enumerate(profiles, start=1)
    ]


def _profile(dice: Dice) -> list[float]:
    length = dice.integer(4, HOURS)
    start, size, ripple = dice.integer(0, HOURS - length), dice.uniform(1, 5), dice.pick([0.0, 0.3])
    return [dice.around(size, ripple) if start <= hour < start + length else 0.0 for hour in range(HOURS)]


def _plant(dice: Dice, seed: int, zone: int, number: int) -> ComplexOrder:
    """Its steps stay the same all week. Its two terms are drawn each day."""
    country, weekly = COUNTRIES[zone], Dice("paper-week", seed, "plant", zone, number)
    capacity = country.plants[number]
    if weekly.chance(0.5):
        ladder = [(0.6, weekly.integer(30, 45)), (0.4, weekly.integer(50, 75))]
    else:
        ladder = [(0.5, weekly.integer(30, 42)), (0.3, weekly.integer(45, 65)), (0.2, weekly.integer(68, 90))]
    steps = [
        Step(hour, round(share * capacity), price, scheduled_stop=rung == 0 and hour < STOP_HOURS)
        for hour in range(HOURS)
        for rung, (share, price) in enumerate(ladder)
    ]
    return ComplexOrder(
        id=f"{country.name}-plant-{number + 1}",
        zone=zone,
        steps=step_columns(steps),
        fixed_term=round(dice.uniform(2, 18) * capacity * HOURS, -2),
        variable_term=round(dice.uniform(30, 65), 2),
    )
