"""The market as methods see it: each order split into what is forced and what follows the price."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from micbench.market.book import (
    Block,
    Bools,
    Floats,
    HourlyOrders,
    Ints,
    Kind,
    Line,
    OrderBook,
    Ramp,
    Region,
    Steps,
)
from micbench.market.network import Network, Span, network_of
from micbench.market.sparse import sum_by
from micbench.market.units import INCOME_TOLERANCE_CAP, Units

OFF, ON, UNDECIDED = 0, 1, 2
BLOCK, MIC, SCALABLE = 0, 1, 2
NO_GROUP = NO_PARENT = -1

INCOME_TOLERANCE = 1e-6
"""Settle lets an order miss its need by this share of it, up to `Units.income_allowance`."""


@dataclass(frozen=True, eq=False)
class StepTable:
    """The part of each step that follows the price. A stop step has a row for each state of its order."""

    owner: Ints
    state: Ints
    period: Ints
    quantity: Floats
    price: Floats
    origin: Ints
    """The step's place in its order in the book."""


@dataclass(frozen=True, eq=False)
class ConditionalOrders:
    """Blocks, then complex orders, as columns. Volumes are net supply, so a buy block's are negative."""

    zone: Ints
    kind: Ints
    group: Ints
    parent: Ints
    fixed_term: Floats
    variable_term: Floats
    ramp_up: Floats
    ramp_down: Floats
    forced: Floats
    """MW at any price, by order, state and period."""
    forced_cost: Floats
    """EUR an hour of the forced MW, by order and state."""
    curtailable: Floats
    """A block's MW above its minimum ratio, by order and period."""
    block_price: Floats
    leniency: Floats
    """EUR by which a bound must miss a condition to prove that settle would refuse it too."""

    @property
    def need(self) -> Floats:
        """The least profit of an accepted order, which also leaves welfare: a scalable fixed term."""
        return np.where(self.kind == SCALABLE, self.fixed_term, 0.0)

    @property
    def has_gradients(self) -> Bools:
        return np.isfinite(self.ramp_up) | np.isfinite(self.ramp_down)

    @cached_property
    def peak(self) -> Floats:
        """The most of a block's curtailable MW in any period."""
        return np.asarray(np.abs(self.curtailable).max(axis=1))

    def with_forced(self, steps: StepTable) -> tuple[Floats, Floats]:
        """`forced` and `forced_cost` once these steps sell at any price."""
        offer, periods = 2 * steps.owner + steps.state, self.forced.shape[2]
        volume = sum_by(offer * periods + steps.period, steps.quantity, self.forced.size)
        cost = sum_by(offer, steps.quantity * steps.price, self.forced_cost.size)
        return self.forced + volume.reshape(self.forced.shape), self.forced_cost + cost.reshape(-1, 2)

    @cached_property
    def children(self) -> Ints:
        """The blocks that have a parent, each before its parent."""
        below = np.bincount(self.parent[self.parent != NO_PARENT], minlength=len(self.parent))
        order = np.flatnonzero((below == 0) & (self.parent != NO_PARENT)).tolist()
        for child in order:
            below[parent := self.parent[child]] -= 1
            if below[parent] == 0 and self.parent[parent] != NO_PARENT:
                order.append(parent)
        return np.array(order, dtype=np.int64)

    @cached_property
    def has_children(self) -> Bools:
        return np.bincount(self.parent[self.children], minlength=len(self.parent)) > 0

    @property
    def is_linked(self) -> Bools:
        return np.asarray(self.has_children | (self.parent != NO_PARENT))


@dataclass(frozen=True, eq=False)
class Offer:
    """What a complex order sells in one state: forced MW in each period, and steps that follow the price."""

    forced: Floats
    forced_cost: float
    """EUR an hour."""
    steps: list[tuple[int, int, float, float]]
    """Number (unique in the market), period, quantity and price."""

    def profit_at(self, prices: Floats) -> float:
        """The best profit an hour at these prices, gradients aside."""
        steps = sum(quantity * max(prices[period] - price, 0.0) for _, period, quantity, price in self.steps)
        return float(self.forced @ prices - self.forced_cost + steps)


@dataclass(frozen=True, eq=False)
class Plant:
    """A complex order. An absent gradient is infinite."""

    id: str
    zone: int
    kind: Kind
    fixed_term: float
    variable_term: float
    ramp_up: float
    ramp_down: float
    active: Offer
    inactive: Offer


@dataclass(frozen=True, eq=False)
class InflowLimits:
    """What a region brings a zone: (zone's price − `price`) × (`inflow` − that MW) is at most `leeway`.

    Each of the three has a row for each such limit, and a column for each period.
    """

    zone: int
    price: Floats
    inflow: Floats
    leeway: Floats


@dataclass(frozen=True, eq=False)
class Market:
    """An order book, whole or presolved, in its `units`. Zones and periods count from 0.

    Its hourly orders all last one period. The book's longer ones are in the zones of the `spans`, which
    follow the book's zones.
    """

    period_hours: float
    floor: Floats
    ceiling: Floats
    """With `floor`, the price window by zone and period."""
    lines: tuple[Line, ...]
    orders: HourlyOrders
    fixed_supply: Floats
    """Net MW, by zone and period, of the orders that the windows have decided."""
    fixed_welfare: float
    """Their welfare in EUR."""
    blocks: tuple[Block, ...]
    ids: tuple[str, ...]
    """Of the blocks, then of the complex orders."""
    conditional: ConditionalOrders
    steps: StepTable
    is_presolved: bool = False
    regions: tuple[Region, ...] = ()
    required: frozenset[str] = frozenset()
    """The orders that the user wants accepted. A selection without one of them is not valid."""
    ramps: tuple[Ramp, ...] = ()
    spans: tuple[Span, ...] = ()
    units: Units = field(default_factory=Units)
    inflow_limits: tuple[InflowLimits, ...] = ()
    """What presolve has proved of the regions."""
    split_off: Floats | float = 0.0
    """The MW, by zone and period, of orders that a formulation has taken out to write them itself."""

    @property
    def zones(self) -> int:
        return int(self.floor.shape[0])

    @property
    def periods(self) -> int:
        return int(self.floor.shape[1])

    @cached_property
    def network(self) -> Network:
        return network_of((self.zones, self.periods), self.lines, self.regions, self.ramps, self.spans)

    @cached_property
    def reach(self) -> Floats:
        """More than the net MW of the orders, either way, by zone and period."""
        table, steps, orders = self.conditional, self.steps, self.orders
        reach: Floats = np.abs(self.fixed_supply) + self.split_off + 1.0
        np.add.at(reach, (orders.zone, orders.period), orders.quantity)
        np.add.at(reach, (table.zone[steps.owner], steps.period), steps.quantity)
        np.add.at(reach, table.zone, np.abs(table.forced).max(axis=1) + np.abs(table.curtailable))
        return reach

    @cached_property
    def network_bounds(self) -> tuple[Floats, Floats]:
        """Finite bounds on the network's columns, which hold in every dispatch."""
        return self.network.implied_bounds(self.reach.ravel())

    def decided_orders(self, floor: Floats, ceiling: Floats) -> tuple[Bools, Bools]:
        """Which hourly orders are fully accepted at every price in the windows, and which are still open."""
        orders = self.orders
        under = np.maximum(orders.price, orders.price_end) < floor[orders.zone, orders.period]
        over = np.minimum(orders.price, orders.price_end) > ceiling[orders.zone, orders.period]
        return np.where(orders.sells, under, over), ~(under | over)

    def decided_steps(self, floor: Floats, ceiling: Floats) -> tuple[Bools, Bools]:
        """The same for steps. Gradients can hold a step back or push it on, so theirs stay open."""
        steps, table = self.steps, self.conditional
        zone = table.zone[steps.owner]
        ramped = table.has_gradients[steps.owner] & (steps.state == ON)
        under = (steps.price < floor[zone, steps.period]) & ~ramped
        over = (steps.price > ceiling[zone, steps.period]) & ~ramped
        return under, ~(under | over)

    @cached_property
    def plants(self) -> tuple[Plant, ...]:
        table, steps = self.conditional, self.steps
        rows: dict[tuple[int, int], list[tuple[int, int, float, float]]] = {}
        columns = (steps.owner, steps.state, steps.period, steps.quantity, steps.price)
        for number, (owner, state, period, quantity, price) in enumerate(
            zip(*(column.tolist() for column in columns), strict=True)
        ):
            rows.setdefault((owner, state), []).append((number, period, quantity, price))

        def offer(k: int, state: int) -> Offer:
            return Offer(table.forced[k, state], float(table.forced_cost[k, state]), rows.get((k, state), []))

        return tuple(
            Plant(
                id=self.ids[k],
                zone=int(table.zone[k]),
                kind="mic" if table.kind[k] == MIC else "scalable",
                fixed_term=float(table.fixed_term[k]),
                variable_term=float(table.variable_term[k]),
                ramp_up=float(table.ramp_up[k]),
                ramp_down=float(table.ramp_down[k]),
                active=offer(k, ON),
                inactive=offer(k, OFF),
            )
            for k in range(len(self.blocks), len(self.ids))
        )

    def state_of(self, selection: Iterable[str]) -> Ints:
        """ON for each order of the selection and OFF for the rest."""
        chosen = set(selection)
        if unknown := chosen.difference(self.ids):
            raise ValueError(f"the market has no block or complex order {min(unknown, key=str)!r}")
        return np.array([ON if name in chosen else OFF for name in self.ids], dtype=np.int64)

    def selection_of(self, state: Ints) -> frozenset[str]:
        return frozenset(self.ids[k] for k in np.flatnonzero(state == ON))

    def with_ancestors(self, ids: Iterable[str]) -> frozenset[str]:
        """These orders, and the blocks that must be accepted if they are."""
        state, table = self.state_of(ids), self.conditional
        for child in table.children:
            state[table.parent[child]] |= state[child]
        return self.selection_of(state)

    def with_descendants(self, ids: Iterable[str]) -> frozenset[str]:
        """These orders, and the blocks that must be rejected if they are."""
        state, table = self.state_of(ids), self.conditional
        for child in table.children[::-1]:
            state[child] |= state[table.parent[child]]
        return self.selection_of(state)

    @classmethod
    def from_book(cls, book: OrderBook, units: Units | None = None) -> "Market":
        """Without `units`, it takes those that suit the book."""
        book = (units := units or Units.of(book)).applied_to(book)
        (orders, spans), (owner, steps) = in_spans(book), all_steps(book)
        shape = (len(book.zones) + len(spans), book.periods)
        return cls(
            period_hours=float(book.period_hours),
            floor=np.full(shape, float(book.min_price)),
            ceiling=np.full(shape, float(book.max_price)),
            lines=book.lines,
            orders=take(orders, orders.quantity > 0),
            fixed_supply=np.zeros(shape),
            fixed_welfare=0.0,
            blocks=book.blocks,
            ids=tuple(block.id for block in book.blocks) + tuple(order.id for order in book.complex),
            conditional=_conditional_orders(book, owner, steps),
            steps=_step_table(owner, steps),
            regions=book.regions,
            ramps=book.ramps,
            spans=spans,
            units=units,
        )


def in_spans(book: OrderBook) -> tuple[HourlyOrders, tuple[Span, ...]]:
    """The hourly orders, with each long one as an order of one period in its span's zone, and the spans."""
    orders, long = book.orders, book.orders.length > 1
    if not long.any():
        return orders, ()
    keys, place = np.unique(orders.zone[long] * (book.periods + 1) + orders.length[long], return_inverse=True)
    zone = orders.zone.copy()
    zone[long] = len(book.zones) + place
    places = (divmod(key, book.periods + 1) for key in keys.tolist())
    spans = (Span(home, length, own) for own, (home, length) in enumerate(places, len(book.zones)))
    short = replace(orders, zone=zone, quantity=orders.quantity * orders.length, length=np.ones_like(zone))
    return short, tuple(spans)


Columns = TypeVar("Columns", HourlyOrders, Steps, StepTable, ConditionalOrders)


def take(table: Columns, rows: Bools | Ints) -> Columns:
    return type(table)(**{each.name: getattr(table, each.name)[rows] for each in fields(table)})


def stack(first: Columns, *others: Columns) -> Columns:
    columns: dict[str, Any] = {
        each.name: np.concatenate([getattr(table, each.name) for table in (first, *others)])
        for each in fields(first)
    }
    return type(first)(**columns)


def _conditional_orders(book: OrderBook, owner: Ints, steps: Steps) -> ConditionalOrders:
    count = len(book.blocks) + len(book.complex)
    table = ConditionalOrders(
        zone=np.zeros(count, np.int64),
        kind=np.full(count, BLOCK, np.int64),
        group=np.full(count, NO_GROUP, np.int64),
        parent=np.full(count, NO_PARENT, np.int64),
        fixed_term=np.zeros(count),
        variable_term=np.zeros(count),
        ramp_up=np.full(count, np.inf),
        ramp_down=np.full(count, np.inf),
        forced=np.zeros((count, 2, book.periods)),
        forced_cost=np.zeros((count, 2)),
        curtailable=np.zeros((count, book.periods)),
        block_price=np.zeros(count),
        leniency=np.zeros(count),
    )
    groups: dict[str, int] = {}
    place = {block.id: k for k, block in enumerate(book.blocks)}
    for k, block in enumerate(book.blocks):
        supply = block.quantities * (1.0 if block.sells else -1.0)
        table.zone[k] = block.zone
        table.block_price[k] = block.price
        table.forced[k, ON] = block.min_ratio * supply
        table.curtailable[k] = (1 - block.min_ratio) * supply
        table.forced_cost[k, ON] = block.price * table.forced[k, ON].sum()
        table.leniency[k] = _leniency(book.period_hours * abs(block.price * supply.sum()))
        if block.group is not None:
            table.group[k] = groups.setdefault(block.group, len(groups))
        if block.parent is not None:
            table.parent[k] = place[block.parent]
    _fill_complex_orders(table, book, owner, steps)
    return table


def _fill_complex_orders(table: ConditionalOrders, book: OrderBook, owner: Ints, steps: Steps) -> None:
    own, count, orders = slice(len(book.blocks), None), len(table.zone), book.complex
    table.zone[own] = [order.zone for order in orders]
    table.kind[own] = [MIC if order.kind == "mic" else SCALABLE for order in orders]
    table.fixed_term[own] = [order.fixed_term for order in orders]
    table.variable_term[own] = [order.variable_term for order in orders]
    table.ramp_up[own] = [np.inf if order.ramp_up is None else order.ramp_up for order in orders]
    table.ramp_down[own] = [np.inf if order.ramp_down is None else order.ramp_down for order in orders]
    forced = steps.quantity * steps.min_ratio
    table.forced[:, ON] += sum_by(owner * book.periods + steps.period, forced, count * book.periods).reshape(
        count, book.periods
    )
    table.forced_cost[:, ON] += sum_by(owner, forced * steps.price, count)
    hourly_need = sum_by(
        owner, steps.quantity * (np.abs(steps.price) + np.abs(table.variable_term[owner])), count
    )
    table.leniency[own] = [
        _leniency(need) for need in (table.fixed_term + book.period_hours * hourly_need)[own]
    ]


def _leniency(largest_need: float) -> float:
    return 1.01 * min(INCOME_TOLERANCE * largest_need, INCOME_TOLERANCE_CAP) + 1e-5


def all_steps(book: OrderBook) -> tuple[Ints, Steps]:
    """The steps of all complex orders as one table, and the number of each one's order."""
    whole, real = np.zeros(0, np.int64), np.zeros(0)
    parts, none = [order.steps for order in book.complex], Steps(whole, real, real, real, real > 0)
    sizes = np.array([len(part) for part in parts], np.int64)
    return np.repeat(len(book.blocks) + np.arange(len(parts)), sizes), stack(none, *parts)


def _step_table(owner: Ints, steps: Steps) -> StepTable:
    quantity = steps.quantity * np.array([steps.scheduled_stop, 1 - steps.min_ratio])
    state, step = np.nonzero(quantity > 0)
    origin = step - np.searchsorted(owner, owner[step])
    table = StepTable(
        owner[step], state, steps.period[step], quantity[state, step], steps.price[step], origin
    )
    return take(table, np.argsort(table.owner, kind="stable"))
