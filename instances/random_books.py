"""Small random books, full of ties and corner cases, that enumeration can solve."""

from contextlib import suppress
from dataclasses import replace
from itertools import count, permutations

import numpy as np

from micbench.market.book import Block, ComplexOrder, HourlyOrders, Line, OrderBook, Ramp, Region
from micbench.market.model import stack
from micbench.market.validation import BookError, validate

from .drafting import Dice, Order, Step, order_columns, step_columns
from .europe_like import Knobs, europe_like
from .rewriting import rescaled

MOST_CHOICES = 6
OTHER_UNITS = {
    "prices-x400": {"price": 400.0},
    "prices-x40": {"price": 40.0},
    "quantities-x1000": {"quantity": 1000.0},
    "quantities-x0.001": {"quantity": 0.001},
}


def random_book(seed: int, *, linear: bool = True, gradients: bool = True) -> OrderBook:
    """A book with at most six blocks and complex orders. Each feature is in a share of the books.

    `linear=False` and `gradients=False` give the same book without that feature.
    """
    return _Draft(seed, linear, gradients).book()


def european_book(seed: int, *, linear: bool = True, gradients: bool = True) -> OrderBook:
    """The same, with linked blocks in two thirds of the books and flow-based regions in two thirds."""
    draft = _Draft(seed, linear, gradients)
    has_links, has_regions = draft.dice.pick([(True, False), (False, True), (True, True)])
    if has_links:
        draft.block_share = draft.dice.pick([0.7, 1.0])
    if has_regions:
        draft.zones, draft.periods = draft.dice.pick([2, 3, 3, 3, 4, 4]), draft.dice.pick([1, 1, 2, 2, 3])
    while True:
        book = replace(draft.book(), name=f"european-{seed}")
        if has_links:
            book = replace(book, blocks=draft.linked(book.blocks))
        if has_regions:
            lines = book.lines if draft.dice.chance(0.3) else book.lines[-1:] * draft.dice.integer(0, 1)
            book = replace(book, lines=lines, regions=draft.regions())
        if book.has_links == has_links:
            with suppress(BookError):  # it cannot be priced within its range
                return validate(book)


def mixed_book(seed: int, *, linear: bool = True, gradients: bool = True) -> OrderBook:
    """The same, with losses, ramps or orders of several periods, and often with links or regions too."""
    for attempt in count():
        with suppress(BookError):  # it cannot be priced within its range
            return validate(unchecked_mixed_book(seed, attempt, linear=linear, gradients=gradients))
    raise AssertionError("there is always another attempt")


def unchecked_mixed_book(
    seed: int, attempt: int = 0, *, linear: bool = True, gradients: bool = True
) -> OrderBook:
    """A draw of `mixed_book`, which may have no prices within its range. Seeds take the rules in turn."""
    has_losses, has_ramps, has_long_orders = (bool((seed % 7 + 1) & bit) for bit in (1, 2, 4))
    draft = _Draft(f"mixed-{seed}-{attempt}", linear, gradients)
    dice = draft.dice
    if has_losses or has_ramps:
        draft.zones = dice.pick([2, 2, 2, 3, 3, 4])
    if has_ramps or has_long_orders:
        draft.periods = dice.pick([2, 2, 2, 3, 4, 4] + [6] * (draft.zones < 3))
    if has_losses and dice.chance(0.3):
        draft.move_prices(dice.pick([-3, -5, -8]))
    if has_many_blocks := Dice("links", seed, attempt).chance(0.2):
        draft.block_share = 0.8
    draft.has_slopes |= dice.chance(0.15)
    book = replace(draft.book(), name=f"mixed-{seed}")
    while (has_losses or has_ramps) and not book.lines:
        book = replace(book, lines=draft.lines())
    if dice.chance(0.3) or has_many_blocks:
        book = replace(book, blocks=draft.linked(book.blocks))
    if draft.zones > 1 and dice.chance(0.25):
        book = replace(book, regions=draft.regions())
    if has_losses:
        book = replace(book, lines=draft.lossy(book.lines))
    if has_ramps:
        book = replace(book, ramps=draft.ramps(book.lines))
    if has_long_orders:
        book = replace(book, orders=draft.with_long_orders(book.orders))
    return book


def joined_book(seed: int) -> OrderBook:
    """MIC orders near their thresholds, mostly in a zone that lines join to a region with blocks."""
    dice = Dice("joined", seed)
    while True:
        knobs = Knobs(
            seed=dice.integer(0, 10**6),
            zones=dice.pick([4, 4, 5]),
            region=dice.pick([3, 3, 3, 0]),
            constraints=4,
            periods=2,
            orders=dice.integer(8, 20),
            blocks=3,
            links=dice.integer(0, 1),
            lumpiness=dice.pick([1.0, 3.0]),
            mic=3,
            linear=dice.pick([0.0, 0.0, 0.7]),
            long=dice.pick([0.0, 0.0, 0.0, 0.3]),
            ramps=int(dice.chance(0.2)),
            losses=int(dice.chance(0.2)),
        )
        book = europe_like(knobs, f"joined-{seed}", [dice.uniform(500, 1500) for _ in range(knobs.zones)])
        inside = {zone for region in book.regions for zone in region.zones}
        home = min(set(range(knobs.zones)) - inside)
        plants = tuple(
            replace(
                plant,
                zone=home if dice.chance(0.8) else plant.zone,
                steps=replace(plant.steps, quantity=plant.steps.quantity * 2, price=plant.steps.price / 2),
                variable_term=round(plant.variable_term * dice.uniform(0.5, 0.9), 2),
                ramp_up=dice.pick([None, None, None, 20.0]),
            )
            for plant in book.complex
        )
        with suppress(BookError):  # it cannot be priced within its range
            return validate(replace(book, complex=plants))


def gradient_book(seed: int) -> OrderBook:
    """A book of each of those kinds in turn, which has load gradients and more than one period."""
    make = (random_book, european_book, mixed_book)[seed % 3]
    books = map(make, count(1000 * seed))
    return next(book for book in books if book.has_gradients and book.periods > 1)


def in_other_units(book: OrderBook, units: str) -> OrderBook:
    """The same market, rescaled by one of `OTHER_UNITS`."""
    return replace(rescaled(book, **OTHER_UNITS[units]), name=f"{book.name}-{units}")


def padded(book: OrderBook, blocks: int = 60) -> tuple[OrderBook, float]:
    """With an island whose blocks make the book look large to a method, and the welfare that they add."""
    island, lot, orders = (
        len(book.zones),
        float(book.orders.quantity.max(initial=0.0) or 1.0) / blocks,
        book.orders,
    )
    price, gain = (book.min_price + book.max_price) / 2, (book.max_price - book.min_price) / 1000
    level, places = np.full(2, price), (np.full(2, island), np.zeros(2, np.int64))
    takers = HourlyOrders(*places, np.array([True, False]), np.full(2, 2 * blocks * lot), level, level)
    first_period = lot * (np.arange(book.periods) == 0)
    sellers = (
        Block(f"island-{number}", island, True, price - gain, first_period) for number in range(blocks)
    )
    larger = replace(
        book, zones=(*book.zones, "island"), orders=stack(orders, takers), blocks=(*book.blocks, *sellers)
    )
    return larger, blocks * lot * gain * book.period_hours


class _Draft:
    """Prices and quantities come from a coarse grid, so that prices, volumes and incomes tie."""

    def __init__(self, seed: int | str, linear: bool, gradients: bool) -> None:
        self.seed, self.keeps_slopes, self.keeps_gradients = seed, linear, gradients
        self.dice = dice = Dice("random", seed)
        self.zones = dice.pick([1, 1, 1, 2, 2, 2, 3, 4])
        self.periods = dice.pick([1, 2, 2, 3, 3, 4])
        self.hours = dice.pick([1.0] * 7 + [0.25, 0.5, 2.0])
        # Tenths tie on paper but not in binary: 0.1 + 0.2 against 0.3.
        self.lot = dice.pick([10.0] * 5 + [0.1, 1.1])
        self.tick = dice.pick([10.0] * 5 + [0.1, 10.1])
        self.shift = dice.pick([0, 0, 0, 0, -2, -5])
        self.is_narrow = dice.chance(0.3)
        self.move_prices(self.shift)
        self.has_extremes = dice.chance(0.4)
        self.has_zeros = dice.chance(0.15)
        self.has_gaps = dice.chance(0.2)
        self.has_slopes = dice.chance(0.25)
        self.has_gradients = dice.chance(0.3)
        self.has_stops = dice.chance(0.35)
        self.has_floors = dice.chance(0.35)
        self.has_groups = dice.chance(0.35)
        self.scalable_share = dice.pick([0.0, 0.0, 0.5, 1.0])
        self.block_share = dice.pick([0.0, 0.0, 0.3, 0.5, 0.5, 0.9])

    def move_prices(self, shift: int) -> None:
        self.shift = shift
        self.min_price = self.price(0) if self.is_narrow else -500.0
        self.max_price = self.price(10) if self.is_narrow else 3000.0

    def price(self, level: float) -> float:
        return round((level + self.shift) * self.tick, 6)

    def lots(self, low: int, high: int) -> float:
        return round(self.dice.integer(low, high) * self.lot, 6)

    def quantity(self, most: int) -> float:
        return 0.0 if self.has_zeros and self.dice.chance(0.15) else self.lots(1, most)

    def zone(self) -> int:
        """Half of the draws give the first zone, where the orders then compete."""
        return 0 if self.dice.chance(0.5) else self.dice.integer(0, self.zones - 1)

    def book(self) -> OrderBook:
        dice = self.dice
        orders = [row for z in range(self.zones) for t in range(self.periods) for row in self.curves(z, t)]
        blocks: list[Block] = []
        plants: list[ComplexOrder] = []
        for _ in range(dice.pick([1, 2, 2, 3, 3, 3, 4, 4, 5, MOST_CHOICES])):
            if dice.chance(self.block_share):
                blocks.append(self.block(f"block-{len(blocks) + 1}"))
            else:
                name = f"plant-{len(plants) + 1}"
                plants.append(
                    replace(plants[-1], id=name) if plants and dice.chance(0.15) else self.plant(name)
                )
        return OrderBook(
            name=f"random-{self.seed}",
            periods=self.periods,
            period_hours=self.hours,
            min_price=self.min_price,
            max_price=self.max_price,
            zones=tuple("ABCD"[: self.zones]),
            orders=order_columns(orders),
            lines=self.lines(),
            blocks=tuple(blocks),
            complex=tuple(plants),
        )

    def lines(self) -> tuple[Line, ...]:
        dice = self.dice
        chain = [(zone, zone + 1) for zone in range(self.zones - 1)]
        both_ways = chain + [(target, source) for source, target in chain]
        ring = [*chain, (self.zones - 1, 0)] if chain else []
        mesh = list(permutations(range(self.zones), 2))
        scattered = [pair for pair in mesh if dice.chance(0.5)]
        pairs = dice.pick([both_ways, both_ways, chain, ring, mesh, scattered])
        if pairs and dice.chance(0.2):
            pairs = [*pairs, dice.pick(pairs)]
        sizes = [0, 1, 1, 2, 3, 5, 50]
        return tuple(
            Line(
                source, target, np.array([round(dice.pick(sizes) * self.lot, 6) for _ in range(self.periods)])
            )
            for source, target in pairs
        )

    def lossy(self, lines: tuple[Line, ...]) -> tuple[Line, ...]:
        """A half and a fifth take one price of the grid to another."""
        dice = self.dice
        usual, surely = dice.pick([0.5, 0.5, 0.2, 0.2, 0.1, 0.25, 0.032]), dice.pick(lines)
        losses = [
            usual if line is surely else dice.pick([usual, usual, usual, 0.0, 0.0, 0.5]) for line in lines
        ]
        return tuple(replace(line, loss=loss) for line, loss in zip(lines, losses, strict=True))

    def ramps(self, lines: tuple[Line, ...]) -> tuple[Ramp, ...]:
        """They may share borders, and a border may point either way."""
        dice, ramps = self.dice, []
        borders = sorted({(min(line.source, line.target), max(line.source, line.target)) for line in lines})
        for number in range(1, dice.pick([1, 1, 1, 2, 2, 3]) + 1):
            own = sorted(borders, key=lambda _: dice.fraction())[: dice.pick([1, 1, 2, 2, 3])]
            limit = [round(dice.pick([0, 0, 0.5, 1, 1, 2, 5]) * self.lot, 6) for _ in range(self.periods)]
            pointed = tuple((a, b) if dice.chance(0.5) else (b, a) for a, b in own)
            ramps.append(Ramp(f"ramp-{number}", pointed, np.array(limit)))
        return tuple(ramps)

    def with_long_orders(self, short: HourlyOrders) -> HourlyOrders:
        """Spans may nest, as 2 and 4 do, or overlap, as 2 and 3 do."""
        dice = self.dice
        columns = (short.zone, short.period, short.sells, short.quantity, short.price, short.price_end)
        rows = [Order(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
        rows = [row for row in rows if dice.chance(0.85)]
        for _ in range(dice.integer(1, 2 + self.zones)):
            length = dice.pick([2, dice.integer(2, self.periods), self.periods])
            zone, first = self.zone(), length * dice.integer(0, self.periods // length - 1)
            for _ in range(dice.pick([1, 1, 2, 3])):
                rows.append(self.order(zone, first, dice.chance(0.6))._replace(length=length))
        return order_columns(rows)

    def linked(self, blocks: tuple[Block, ...]) -> tuple[Block, ...]:
        """A parent may come before or after its child in the book."""
        dice = self.dice
        elders = sorted(blocks, key=lambda _: dice.fraction())
        parents = {b.id: dice.pick(elders[:k]).id for k, b in enumerate(elders) if k and dice.chance(0.7)}
        return tuple(replace(block, parent=parents.get(block.id)) for block in blocks)

    def regions(self) -> tuple[Region, ...]:
        dice = self.dice
        zones = sorted(range(self.zones), key=lambda _: dice.fraction())
        choices = [[zones], [zones], [zones[:3]], [zones[:2], zones[2:]]]
        return tuple(self.region(tuple(members)) for members in dice.pick(choices) if members)

    def region(self, zones: tuple[int, ...]) -> Region:
        dice, rows = self.dice, list[tuple[str, int, float, list[float]]]()
        for period in range(self.periods):
            factors = [0.0] * len(zones)
            for number in range(dice.pick([0, 1, 2, 2, 3])):
                if number and dice.chance(0.3):
                    factors = [-factor for factor in factors]
                else:
                    factors = [dice.pick([0.0, 0.0, 0.25, 0.5, 1.0, -0.5, -1.0, 0.1]) for _ in zones]
                ram = round(dice.pick([0, 0.5, 0.5, 1, 1, 2, 5]) * self.lot, 6)
                rows.append((f"c{number + 1}", period, ram, factors))
        return Region(
            zones=zones,
            ids=tuple(row[0] for row in rows),
            period=np.array([row[1] for row in rows], np.int64),
            ram=np.array([row[2] for row in rows], np.float64),
            ptdf=np.array([row[3] for row in rows], np.float64).reshape(-1, len(zones)),
        )

    def curves(self, zone: int, period: int) -> list[Order]:
        dice = self.dice
        if self.has_gaps and dice.chance(0.25):
            return []
        sides = [False] * dice.integer(1, 3) + [True] * dice.pick([0, 1, 1, 2, 2, 3])
        return [self.order(zone, period, sells) for sells in sides]

    def order(self, zone: int, period: int, sells: bool) -> Order:
        dice = self.dice
        price = self.price(dice.integer(1, 9) if sells else dice.integer(3, 10))
        if self.has_extremes and dice.chance(0.25):
            takes_any_price = dice.chance(0.8)
            price = self.min_price if sells == takes_any_price else self.max_price
        end = price
        if self.has_slopes and dice.chance(0.4):
            end = round(price + (1 if sells else -1) * dice.pick([1, 2, 4, 5]) * self.tick, 6)
            end = min(max(end, self.min_price), self.max_price)
        return Order(
            zone, period, sells, self.quantity(5 if sells else 6), price, end if self.keeps_slopes else price
        )

    def block(self, name: str) -> Block:
        dice = self.dice
        quantities = [self.lots(0, 5) for _ in range(self.periods)]
        if dice.chance(0.3) or not any(quantities):
            quantities = [self.lots(1, 5)] * self.periods
        sells = dice.chance(0.6)
        return Block(
            id=name,
            zone=self.zone(),
            sells=sells,
            price=self.price(dice.integer(1, 7) if sells else dice.integer(3, 9)),
            quantities=np.array(quantities),
            min_ratio=dice.pick([1.0, 1.0, 1.0, 1.0, 0.5, 0.5, 0.2, 0.0]),
            group=dice.pick(["g", "g", "g", "h", None]) if self.has_groups else None,
        )

    def steps(self) -> list[Step]:
        dice = self.dice
        steps = []
        for period in range(self.periods):
            for _ in range(dice.pick([0, 1, 1, 1, 1, 1, 2, 2])):
                floor = dice.pick([0.0, 0.0, 0.2, 0.5, 1.0]) if self.has_floors else 0.0
                stop = self.has_stops and dice.chance(0.5 if period == 0 else 0.15)
                level = dice.pick([0, 1, 1, 2, 2, 3, 3, 4, 5, 7])
                steps.append(Step(period, self.quantity(5), self.price(level), floor, stop))
        return steps or [Step(0, self.lots(1, 5), self.price(2))]

    def plant(self, name: str) -> ComplexOrder:
        """The terms are what some price on the grid would pay, so they often bind or tie."""
        dice, steps = self.dice, self.steps()
        scalable = dice.chance(self.scalable_share)
        lots = sum(round(step.quantity / self.lot) for step in steps)
        fixed_ticks = dice.pick([0, 1, 1, 2, 2, 3, 4])
        paid_lots = lots if dice.chance(0.6) else dice.integer(1, max(lots, 1))
        variable_term = 0.0 if scalable or dice.chance(0.2) else max(self.price(dice.integer(1, 5)), 0.0)
        ramps: list[float | None] = [None, None]
        if self.has_gradients and dice.chance(0.7):
            ramps = [None if dice.chance(0.25) else self.lots(0, 3) for _ in ramps]
        return ComplexOrder(
            id=name,
            zone=self.zone(),
            steps=step_columns(steps),
            kind="scalable" if scalable else "mic",
            fixed_term=round(fixed_ticks * self.tick * paid_lots * self.lot * self.hours, 6),
            variable_term=variable_term,
            ramp_up=ramps[0] if self.keeps_gradients else None,
            ramp_down=ramps[1] if self.keeps_gradients else None,
        )
