"""What makes a book acceptable, whichever file it came from, and the limits on its size."""

import re
from collections import defaultdict
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from micbench.errors import InputError, suggestion
from micbench.market.book import (
    Block,
    Bools,
    ComplexOrder,
    Floats,
    HourlyOrders,
    Ints,
    Line,
    OrderBook,
    Ramp,
    Region,
    Steps,
)

LIMITS = {
    "periods": 2_000,
    "zones": 500,
    "lines": 5_000,
    "blocks and complex orders": 100_000,
    "hourly orders and steps": 5_000_000,
    "periods of hourly orders": 20_000_000,
    "periods of long orders' curves": 1_000_000,
    "block periods": 20_000_000,
    "generations of linked blocks": 1_000,
    "flow-based constraints": 2_000_000,
    "PTDFs": 50_000_000,
    "borders of ramps": 2_000,
}
MAX_NUMBER = 1e12
"""Far above any market's figures, and below what solvers take for infinity."""

_PRICED: set[str] = set()
"""The checksums of the books that have passed the check of their price range, which is slow."""
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


class Spot(NamedTuple):
    """A place in a book, in the keys of the JSON format. A reader turns it into a line of its own file."""

    section: str
    entry: int | None = None
    key: str | None = None
    step: int | None = None
    """From 0: a complex order's step, a region's zone or constraint, a ramp's border, or a list's period."""

    def __str__(self) -> str:
        head = self.section if self.entry is None else f"{self.section}[{self.entry}]"
        if self.step is None:
            return f"{head}.{self.key}" if self.key else head
        if self.section in ("complex", "regions") and self.key != "zones":
            return f"{head}.{'steps' if self.section == 'complex' else 'constraints'}[{self.step}].{self.key}"
        return f"{head}.{self.key}[{self.step}]"


class BookError(InputError):
    """A fault at a known spot of a book."""

    spot = Spot("book")


def fault(spot: Spot, cause: str) -> BookError:
    error = BookError(cause, None, str(spot))
    error.spot = spot
    return error


def check_limit(what: str, count: float, section: str | Spot) -> None:
    if count > LIMITS[what]:
        raise fault(
            Spot(section) if isinstance(section, str) else section,
            f"{count:,.0f} {what} are more than the limit of {LIMITS[what]:,}",
        )


def period_count(value: float) -> int:
    """The number of periods, checked before anything of that length is allocated."""
    if not (value >= 1 and float(value).is_integer()):
        raise fault(Spot("periods"), f"the number of periods must be a whole number from 1, not {value:g}")
    check_limit("periods", value, "periods")
    return int(value)


def period_indices(numbers: Floats | Ints, periods: int, spot: Spot) -> Ints:
    """Periods as files count them, turned into indices."""
    good = (numbers >= 1) & (numbers <= periods) & (numbers == np.floor(numbers))
    _require(good, numbers, spot._replace(key="period"), f"is out of range: periods are 1 to {periods}")
    return numbers.astype(np.int64) - 1


def order_lengths(numbers: Floats | Ints) -> Ints:
    spot = Spot("orders", key="length")
    _check_finite(numbers.astype(np.float64), spot)
    _require((numbers >= 1) & (numbers == np.floor(numbers)), numbers, spot, "is not a whole number from 1")
    return numbers.astype(np.int64)


def validate(book: OrderBook) -> OrderBook:
    """Return the book, or raise a BookError for its first fault."""
    _check_header(book)
    _check_sizes(book)
    for index, line in enumerate(book.lines):
        _check_line(book, line, Spot("lines", index))
    _check_orders(book)
    seen: set[str] = set()
    for index, block in enumerate(book.blocks):
        _check_name(block.id, Spot("blocks", index, "id"), "id", seen)
        _check_block(book, block, Spot("blocks", index))
    for index, order in enumerate(book.complex):
        _check_name(order.id, Spot("complex", index, "id"), "id", seen)
        _check_terms(book, order, Spot("complex", index))
        _check_steps(book, order, Spot("complex", index))
    _check_links(book)
    in_a_region: set[int] = set()
    for index, region in enumerate(book.regions):
        _check_region(book, region, Spot("regions", index), in_a_region)
    seen, joined = set(), {frozenset((line.source, line.target)) for line in book.lines}
    for index, ramp in enumerate(book.ramps):
        _check_name(ramp.id, Spot("ramps", index, "id"), "ramp id", seen)
        _check_ramp(book, ramp, Spot("ramps", index), joined)
    if book.regions or book.has_losses or book.ramps or book.has_long_orders:
        _check_price_range(book)
    return book


def _check_header(book: OrderBook) -> None:
    _check_text(book.name, Spot("name"))
    _check_text(book.description, Spot("description"))
    period_count(book.periods)
    if not 0 < book.period_hours <= MAX_NUMBER:
        raise fault(
            Spot("period_hours"), f"period_hours must be finite and above 0, not {book.period_hours:g}"
        )
    _check_finite(book.min_price, Spot("min_price"))
    _check_finite(book.max_price, Spot("max_price"))
    if book.min_price > book.max_price:
        raise fault(Spot("max_price"), f"max_price {book.max_price:g} is below min_price {book.min_price:g}")
    if not book.zones:
        raise fault(Spot("zones"), "a book needs at least one zone")
    seen: set[str] = set()
    for index, zone in enumerate(book.zones):
        _check_name(zone, Spot("zones", index), "zone", seen)


def _check_sizes(book: OrderBook) -> None:
    check_limit("zones", len(book.zones), "zones")
    check_limit("lines", len(book.lines), "lines")
    check_limit("blocks and complex orders", len(book.blocks) + len(book.complex), "blocks")
    check_limit("block periods", len(book.blocks) * book.periods, "blocks")
    steps = sum(len(order.steps) for order in book.complex)
    check_limit("hourly orders and steps", len(book.orders) + steps, "orders")
    check_limit("flow-based constraints", sum(len(region.ram) for region in book.regions), "regions")
    check_limit("PTDFs", sum(region.ptdf.size for region in book.regions), "regions")
    check_limit("borders of ramps", sum(len(ramp.borders) for ramp in book.ramps), "ramps")


def _check_line(book: OrderBook, line: Line, spot: Spot) -> None:
    _check_zone(book, line.source, spot._replace(key="from"))
    _check_zone(book, line.target, spot._replace(key="to"))
    if line.source == line.target:
        raise fault(spot._replace(key="to"), f"a line from zone {book.zones[line.source]!r} to itself")
    _check_profile(book, line.capacity, spot._replace(key="capacity"))
    _check_amount(line.loss, at := spot._replace(key="loss"))
    if line.loss >= 1:
        hint = f": for {line.loss:g}%, write {line.loss / 100:g}" if line.loss < 100 else ""
        raise fault(at, f"loss {line.loss:g} must be below 1, since it is a share of the flow{hint}")


def _check_ramp(book: OrderBook, ramp: Ramp, spot: Spot, joined: set[frozenset[int]]) -> None:
    if not ramp.borders:
        raise fault(spot._replace(key="borders"), "a ramp needs at least one border")
    seen = set()
    for place, border in enumerate(ramp.borders):
        at = spot._replace(key="borders", step=place)
        if len(border) != 2:
            raise fault(at, f"a border is a pair of zones, not {len(border)}")
        for zone in border:
            _check_zone(book, zone, at)
        between = " and ".join(repr(book.zones[zone]) for zone in border)
        if (ends := frozenset(border)) not in joined:
            raise fault(at, f"ramp {ramp.id!r} is on a border without a line: none runs between {between}")
        if ends in seen:
            cause = f"ramp {ramp.id!r} has the border between {between} twice: once covers both directions"
            raise fault(at, cause)
        seen.add(ends)
    _check_profile(book, ramp.limit, spot._replace(key="limit"))


def _check_orders(book: OrderBook) -> None:
    orders, spot = book.orders, Spot("orders")
    _check_columns(orders, spot)
    orders.keep_steps()
    _check_zone(book, orders.zone, spot._replace(key="zone"))
    period_indices(orders.period + 1, book.periods, spot)
    _check_lengths(book, spot._replace(key="length"))
    _check_amount(orders.quantity, spot._replace(key="quantity"))
    _check_price(book, orders.price, spot._replace(key="price"))
    end = spot._replace(key="price_end")
    _check_price(book, orders.price_end, end)
    rises, falls = orders.price_end > orders.price, orders.price_end < orders.price
    _require(
        ~(orders.sells & falls), orders.price_end, end, "slopes the wrong way: a seller's price must rise"
    )
    _require(orders.sells | ~rises, orders.price_end, end, "slopes the wrong way: a buyer's price must fall")


def _check_lengths(book: OrderBook, spot: Spot) -> None:
    start, length = book.orders.period, order_lengths(book.orders.length)
    if book.orders.length.dtype.kind != "i":
        raise fault(spot, f"the column length must hold integers, not {book.orders.length.dtype}")
    for index in np.flatnonzero((start + length > book.periods) | (start % length != 0))[:1].tolist():
        first, span = int(start[index]) + 1, int(length[index])
        cause = f"starts off its grid: it must start in period 1, {1 + span}, {1 + 2 * span} and so on"
        if first - 1 + span > book.periods:
            also = f", and {cause}" if (first - 1) % span and span <= book.periods else ""
            cause = f"runs past the day, which ends with period {book.periods}{also}"
        if span > book.periods and span in (15, 30, 60):
            cause += " (a length counts periods, not minutes)"
        raise fault(spot._replace(entry=index), f"the order of length {span} from period {first} {cause}")
    check_limit("periods of hourly orders", int(length.sum()), "orders")
    # Each length in each zone has curves of its own, which take as much memory as another zone's.
    curves = np.unique((book.orders.zone * (book.periods + 1) + length)[length > 1])
    check_limit("periods of long orders' curves", len(curves) * book.periods, "orders")


def _check_block(book: OrderBook, block: Block, spot: Spot) -> None:
    _check_zone(book, block.zone, spot._replace(key="zone"))
    _check_price(book, block.price, spot._replace(key="price"))
    _check_ratio(block.min_ratio, spot._replace(key="min_ratio"))
    _check_profile(book, block.quantities, spot._replace(key="quantities"))
    if not block.quantities.any():
        raise fault(spot._replace(key="quantities"), f"block {block.id!r} has no volume")
    if block.group is not None:
        _check_name(block.group, spot._replace(key="group"), "group", set())


def _check_terms(book: OrderBook, order: ComplexOrder, spot: Spot) -> None:
    _check_zone(book, order.zone, spot._replace(key="zone"))
    _check_amount(order.fixed_term, spot._replace(key="fixed_term"))
    _check_finite(order.variable_term, spot._replace(key="variable_term"))
    if order.kind not in ("mic", "scalable"):
        raise fault(spot._replace(key="kind"), f"the kind must be mic or scalable, not {order.kind!r}")
    if order.kind == "scalable" and order.variable_term:
        raise fault(spot._replace(key="variable_term"), f"scalable order {order.id!r} has a variable term")
    for key, gradient in (("ramp_up", order.ramp_up), ("ramp_down", order.ramp_down)):
        if gradient is not None:
            _check_amount(gradient, spot._replace(key=key))


def _check_steps(book: OrderBook, order: ComplexOrder, spot: Spot) -> None:
    _check_columns(order.steps, spot._replace(key="steps"))
    period_indices(order.steps.period + 1, book.periods, spot)
    _check_amount(order.steps.quantity, spot._replace(key="quantity"))
    _check_price(book, order.steps.price, spot._replace(key="price"))
    _check_ratio(order.steps.min_ratio, spot._replace(key="min_ratio"))


def _check_columns(table: HourlyOrders | Steps, spot: Spot) -> None:
    for field in fields(table):
        if (shape := np.shape(getattr(table, field.name))) != (len(table),):
            raise fault(spot, f"the column {field.name} has {np.prod(shape):g} values, not {len(table)}")


def _check_links(book: OrderBook) -> None:
    parents = {block.id: block.parent for block in book.blocks}
    for index, block in enumerate(book.blocks):
        if block.parent is not None and block.parent not in parents:
            cause = f"unknown parent {block.parent!r}{suggestion(block.parent, parents)}"
            if any(order.id == block.parent for order in book.complex):
                cause = f"the parent {block.parent!r} is a complex order, and must be a block"
            raise fault(Spot("blocks", index, "parent"), cause)
    depth: dict[str | None, int] = {None: 0}
    for index, block in enumerate(book.blocks):
        line: dict[str | None, None] = {}
        name: str | None = block.id
        while name is not None and name not in depth:
            if name in line:
                ring = list(map(repr, line))[list(line).index(name) :]
                shown = " → ".join([*ring[:5], *["..."] * (len(ring) > 5), repr(name)])
                spot = Spot("blocks", list(parents).index(name), "parent")
                raise fault(spot, f"the parents form a cycle: {shown}")
            line[name], name = None, parents[name]
        depth |= {member: depth[name] + step for step, member in enumerate(reversed(line), 1)}
        check_limit("generations of linked blocks", depth[block.id], Spot("blocks", index, "parent"))


def _check_region(book: OrderBook, region: Region, spot: Spot, taken: set[int]) -> None:
    if not region.zones:
        raise fault(spot._replace(key="zones"), "a region needs at least one zone")
    for place, zone in enumerate(region.zones):
        at = spot._replace(key="zones", step=place)
        _check_zone(book, zone, at)
        if zone in taken:
            where = "twice in this region" if zone in region.zones[:place] else "in two regions"
            raise fault(at, f"zone {book.zones[zone]!r} is {where}")
        taken.add(zone)
    count = len(region.ids)
    if (len(region.period), len(region.ram), region.ptdf.shape) != (count, count, (count, len(region.zones))):
        raise fault(spot, "each constraint needs an id, a period, a ram, and a PTDF for each zone")
    period_indices(region.period + 1, book.periods, spot)
    _check_amount(region.ram, spot._replace(key="ram"))
    for zone, factors in zip(region.zones, region.ptdf.T, strict=True):
        _check_finite(factors, spot._replace(key=f"ptdf.{book.zones[zone]}"))
    seen: dict[int, set[str]] = defaultdict(set)
    for place, (name, period) in enumerate(zip(region.ids, region.period.tolist(), strict=True)):
        _check_name(name, spot._replace(key="id", step=place), "constraint id", seen[period])


def _check_price_range(book: OrderBook) -> None:
    from micbench.market.settle.price_range import price_beyond_range

    if (checksum := book.checksum) not in _PRICED and (found := price_beyond_range(book)):
        zone, period, price = found
        key, limit = (
            ("max_price", book.max_price) if price > book.max_price else ("min_price", book.min_price)
        )
        forces = "its grid takes"
        if book.has_long_orders:
            forces = f"its {'grid and ' * bool(book.lines or book.regions)}orders of several periods take"
        raise fault(
            Spot(key),
            f"the book cannot be priced within its range: even with no block or complex order, {forces} "
            f"the price of zone {book.zones[zone]!r} in period {period + 1} to {price:.6g}, and {key} is "
            f"{limit:g}",
        )
    _PRICED.add(checksum)


def _check_text(text: str, spot: Spot) -> None:
    if found := _UNPRINTABLE.search(text):
        raise fault(spot, f"the text holds the unprintable character {found.group()!r}")


def _check_name(name: str, spot: Spot, what: str, seen: set[str]) -> None:
    _check_text(name, spot)
    if not name:
        raise fault(spot, f"the {what} is empty")
    if name in seen:
        raise fault(spot, f"duplicate {what}: {name!r} is used twice")
    seen.add(name)


def _check_zone(book: OrderBook, zone: Ints | int, spot: Spot) -> None:
    _require((zone >= 0) & (zone < len(book.zones)), zone, spot, "is not the index of a zone")


def _check_profile(book: OrderBook, values: Floats, spot: Spot) -> None:
    if len(values) != book.periods:
        raise fault(spot, f"{len(values)} values for {book.periods} periods")
    _check_amount(values, spot)


def _check_finite(values: Floats | float, spot: Spot) -> None:
    _require(np.isfinite(values), values, spot, "is not finite")
    _require(np.abs(values) <= MAX_NUMBER, values, spot, f"is beyond the limit of {MAX_NUMBER:g}")


def _check_amount(values: Floats | float, spot: Spot) -> None:
    _check_finite(values, spot)
    _require(values >= 0, values, spot, "is negative")


def _check_price(book: OrderBook, values: Floats | float, spot: Spot) -> None:
    inside = (values >= book.min_price) & (values <= book.max_price)
    _require(inside, values, spot, f"is outside the price range {book.min_price:g} to {book.max_price:g}")


def _check_ratio(values: Floats | float, spot: Spot) -> None:
    _require((values >= 0) & (values <= 1), values, spot, "is outside 0 to 1")


def _require(good: Bools | bool, values: Floats | Ints | float, spot: Spot, cause: str) -> None:
    if good is True or np.asarray(good).all():
        return
    if isinstance(values, np.ndarray):
        first = int(np.argmin(good))
        spot = spot._replace(entry=first) if spot.entry is None else spot._replace(step=first)
        values = float(values[first])
    label = "quantity" if spot.key == "quantities" else spot.key or spot.section
    raise fault(spot, f"{label} {values:.12g} {cause}")
