"""A market as flat arrays for the compiled loops.

A cell is a zone in a period, numbered `zone * periods + period`. Its ladder is the sorted prices at
which some order there starts or stops, after a first rung below all prices. A *curve* holds, for
every rung, the cell's net supply just above that rung's price.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from micbench.jit.bundle import Bundle
from micbench.jit.compiled import compiled, compiled_helper
from micbench.market.book import Bools, Floats, Ints
from micbench.market.kernel.coupling import coupling_of, region_curves
from micbench.market.model import BLOCK, Market, take


@dataclass(frozen=True, eq=False)
class Ladders(Bundle):
    zones: int
    periods: int
    first: Ints
    """Each cell's first rung, and then the number of rungs."""
    price: Floats
    slope: Floats
    """MW per EUR/MWh above each rung, from linear orders."""
    hourly: Floats
    """The curve of the hourly orders and the fixed supply."""
    surplus: Floats
    """Their surplus at each rung's price, in EUR an hour."""
    source: Ints
    target: Ints
    capacity: Floats
    kept: Floats
    ramped: Bools
    origin: Ints
    plain: int
    pinned: Bools
    anchored: Bools
    members: Ints
    spans: Ints
    """From `source` on, these are the fields of `Coupling`."""
    extremes: Floats
    """Two curves: `hourly` with the least, and with the most, that a region is known to bring."""

    @property
    def is_plain(self) -> bool:
        """Whether plain lines are all of the network, so that `equilibrium` alone finds prices."""
        return self.plain == len(self.source) and not self.anchored.any()


@dataclass(frozen=True, eq=False)
class Offers(Bundle):
    """`ConditionalOrders` with their steps, sorted by owner, state, period and price."""

    hours: float
    zone: Ints
    kind: Ints
    group: Ints
    parent: Ints
    children: Ints
    """The blocks that have a parent, each before its parent."""
    linked: Bools
    need: Floats
    fixed_term: Floats
    variable_term: Floats
    ramp_up: Floats
    ramp_down: Floats
    tied: Bools
    """Whether one period's volume depends on other periods' prices: blocks, and orders with gradients."""
    buys: Bools
    forced: Floats
    forced_cost: Floats
    curtailable: Floats
    block_price: Floats
    leniency: Floats
    first: Ints
    """By order, state and period, the first step; one more entry closes the last period."""
    rung: Ints
    price: Floats
    quantity: Floats


_FLAT = WeakKeyDictionary[Market, tuple[Ladders, Offers]]()


def flatten(market: Market) -> tuple[Ladders, Offers]:
    if market not in _FLAT:
        _FLAT[market] = _flattened(market)
    return _FLAT[market]


def _flattened(market: Market) -> tuple[Ladders, Offers]:
    table, orders, periods = market.conditional, market.orders, market.periods
    steps = market.steps
    steps = take(steps, np.lexsort((steps.price, (steps.owner * 2 + steps.state) * periods + steps.period)))
    linear = np.flatnonzero(orders.price != orders.price_end)
    order_cell = orders.zone * periods + orders.period
    cells = np.arange(market.zones * periods)

    prices = np.concatenate([orders.price, orders.price_end[linear], steps.price])
    bottom = min(prices.min(initial=np.inf), market.floor.min()) - 1
    cell = np.concatenate(
        [order_cell, order_cell[linear], table.zone[steps.owner] * periods + steps.period, cells]
    )
    price = np.concatenate([prices, np.full(len(cells), bottom)])
    distinct, rung = group_rows(cell, price)
    start_rung, linear_end, step_rung, first = np.split(
        rung, np.cumsum([len(orders), len(linear), len(steps.price)])
    )
    end_rung = start_rung.copy()
    end_rung[linear] = linear_end
    first = np.append(first, len(distinct))

    # A buyer is a demand at the bottom price that gives way, like a seller, as the price rises.
    demand = np.where(orders.sells, 0.0, orders.quantity)
    supply_at_bottom = market.fixed_supply.ravel() - np.bincount(order_cell, demand, len(cells))
    value = np.bincount(order_cell, demand * (orders.price + orders.price_end) / 2, len(cells))
    slope, hourly, surplus = climb_ladders(
        first,
        price[distinct],
        np.minimum(start_rung, end_rung),
        np.maximum(start_rung, end_rung),
        np.array(orders.quantity, dtype=np.float64),
        supply_at_bottom,
        value + supply_at_bottom * bottom,
    )
    ladders = Ladders(
        market.zones,
        periods,
        first,
        price[distinct],
        slope,
        hourly,
        surplus,
        *coupling_of(market),
        hourly + region_curves(market, first, price[distinct]),
    )
    slot = (steps.owner * 2 + steps.state) * (periods + 1) + steps.period
    offers = Offers(
        float(market.period_hours),
        table.zone,
        table.kind,
        table.group,
        table.parent,
        table.children,
        table.is_linked,
        table.need,
        table.fixed_term,
        table.variable_term,
        table.ramp_up,
        table.ramp_down,
        (table.kind == BLOCK) | table.has_gradients,
        (table.forced.sum(axis=(1, 2)) + table.curtailable.sum(axis=1)) < 0,
        table.forced,
        table.forced_cost,
        table.curtailable,
        table.block_price,
        table.leniency,
        np.searchsorted(slot, np.arange(len(market.ids) * 2 * (periods + 1))).reshape(-1, 2, periods + 1),
        step_rung.copy(),
        steps.price,
        steps.quantity,
    )
    return ladders, offers


def group_rows(*keys: Ints | Floats) -> tuple[Ints, Ints]:
    """One row of each distinct key, in rising order of the keys, and each row's place in that list."""
    order = np.lexsort(keys[::-1])
    starts = np.zeros(len(order), dtype=bool)
    starts[:1] = True
    for key in keys:
        ranked = key[order]
        starts[1:] |= ranked[1:] != ranked[:-1]
    place = np.empty(len(order), dtype=np.int64)
    place[order] = np.cumsum(starts) - 1
    return order[starts], place


@compiled
def climb_ladders(
    first: Ints, price: Floats, low: Ints, high: Ints, quantity: Floats, supply: Floats, start_surplus: Floats
) -> tuple[Floats, Floats, Floats]:
    slope, curve, surplus = np.zeros(len(price)), np.zeros(len(price)), np.zeros(len(price))
    for order in range(len(quantity)):
        if low[order] == high[order]:
            curve[low[order]] += quantity[order]
        # Adding rung by rung leaves no rounding residue where no linear order is.
        for rung in range(low[order], high[order]):
            slope[rung] += quantity[order] / (price[high[order]] - price[low[order]])
    for cell in range(len(first) - 1):
        curve[first[cell]] = supply[cell]
        surplus[first[cell]] = start_surplus[cell]
        for rung in range(first[cell] + 1, first[cell + 1]):
            width = price[rung] - price[rung - 1]
            surplus[rung] = surplus[rung - 1] + width * (curve[rung - 1] + slope[rung - 1] * width / 2)
            curve[rung] += curve[rung - 1] + slope[rung - 1] * width
    return slope, curve, surplus


@compiled_helper
def rung_at(price: Floats, low: int, high: int, level: float) -> int:
    """The last rung from `low` to `high` whose price is at most `level`."""
    count = high - low + 1
    while count > 1:
        half = count >> 1
        low += half * (price[low + half] <= level)
        count -= half
    return low
