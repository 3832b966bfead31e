"""The order book as JSON."""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET

from micbench.errors import InputError
from micbench.formats.io.files import PathLike, write_atomically
from micbench.formats.io.strict_json import convert, parse_json, read_json_text
from micbench.formats.native.regions import region_dict, region_of, zone_index
from micbench.formats.native.schema import (
    BlockEntry,
    BookEntry,
    ComplexEntry,
    Entry,
    LineEntry,
    OrderEntry,
    RampEntry,
)
from micbench.market.book import Block, ComplexOrder, Floats, HourlyOrders, Line, OrderBook, Ramp, Steps
from micbench.market.validation import (
    BookError,
    Spot,
    check_limit,
    fault,
    order_lengths,
    period_count,
    period_indices,
    validate,
)

NEWEST_FORMAT = 3
_LATER_KEYS: tuple[tuple[int, str, Callable[[OrderBook], bool]], ...] = (
    (3, "a line's loss", lambda book: book.has_losses),
    (3, "ramps", lambda book: bool(book.ramps)),
    (3, "an order's length", lambda book: book.has_long_orders),
    (2, "a block's parent", lambda book: book.has_links),
    (2, "regions", lambda book: bool(book.regions)),
)
"""What format 1 lacks, newest first: the format that brought it, its words, and whether a book has it."""


def read_json_book(path: PathLike) -> OrderBook:
    """Read a .json or .json.gz file."""
    text = read_json_text(path)
    try:
        check_limit("hourly orders and steps", text.count('"quantity"'), "orders")
        return _build(_decode_quickly(text) or _decode_values(parse_json(text, path)))
    except InputError as error:
        raise InputError(error.cause, path, error.place) from None


def book_from_dict(data: Mapping[str, Any]) -> OrderBook:
    """A checked book from the keys of the JSON format. NumPy arrays and numbers are welcome."""
    try:
        plain = msgspec.to_builtins(data, enc_hook=lambda value: value.tolist())
    except (AttributeError, TypeError) as error:
        raise InputError(f"a book holds only numbers, text, lists and dicts ({error})") from None
    try:
        return _build(_decode_values(plain))
    except BookError as error:
        raise InputError(error.cause, None, error.place) from None


def check_format(number: object) -> None:
    if isinstance(number, int | float) and number not in range(1, NEWEST_FORMAT + 1):
        newer = (
            "is newer than this micbench, which" if number > NEWEST_FORMAT else "is unknown; this micbench"
        )
        advice = ": upgrade micbench" if number > NEWEST_FORMAT else ""
        raise fault(Spot("format"), f"format {number:g} {newer} reads formats 1 to {NEWEST_FORMAT}{advice}")


def format_of(book: OrderBook) -> int:
    """The oldest that can hold the book, so that an older micbench reads all that it can."""
    return next((number for number, _, is_in in _LATER_KEYS if is_in(book)), 1)


def check_stated_format(book: OrderBook, stated: float) -> None:
    for number, words, is_in in _LATER_KEYS:
        if stated < number and is_in(book):
            raise fault(Spot("format"), f"format {stated:g} cannot hold {words}: set format to {number}")


def _decode_quickly(text: str) -> BookEntry | None:
    """None leaves the file to the slower parser, which can say what is wrong with it."""
    try:
        raw = msgspec.json.decode(text, type=BookEntry)
    except (msgspec.MsgspecError, RecursionError):
        return None
    # msgspec keeps the last of a doubled key. Each key has one colon, so a lost key shows in their count.
    if "\\u003" in text or msgspec.json.encode(raw).count(b":") != text.count(":"):
        return None
    return raw


def _decode_values(data: object) -> BookEntry:
    if isinstance(data, dict):
        check_format(data.get("format"))
    return convert(data, BookEntry, None)


def _build(raw: BookEntry) -> OrderBook:
    check_format(raw.format)
    periods = period_count(raw.periods)
    check_limit("zones", len(raw.zones), "zones")
    check_limit("blocks and complex orders", len(raw.blocks or ()) + len(raw.complex or ()), "blocks")
    zones = {name: index for index, name in enumerate(raw.zones)}
    book = OrderBook(
        name=raw.name,
        description=raw.description or "",
        periods=periods,
        period_hours=1.0 if raw.period_hours is UNSET else raw.period_hours,
        min_price=raw.min_price,
        max_price=raw.max_price,
        zones=tuple(raw.zones),
        lines=tuple(_line(line, index, zones) for index, line in enumerate(raw.lines or ())),
        orders=_orders(raw.orders or (), zones, periods),
        blocks=tuple(_block(block, index, zones) for index, block in enumerate(raw.blocks or ())),
        complex=tuple(
            _complex(order, index, zones, periods) for index, order in enumerate(raw.complex or ())
        ),
        regions=tuple(
            region_of(region, index, zones, periods) for index, region in enumerate(raw.regions or ())
        ),
        ramps=tuple(_ramp(ramp, index, zones) for index, ramp in enumerate(raw.ramps or ())),
    )
    check_stated_format(book, raw.format)
    return validate(book)


def _column(entries: Sequence[Entry], key: str) -> Floats:
    return np.fromiter(map(attrgetter(key), entries), np.float64, len(entries))


def _line(raw: LineEntry, index: int, zones: Mapping[str, int]) -> Line:
    source = zone_index(raw.source, zones, Spot("lines", index, "from"))
    target = zone_index(raw.target, zones, Spot("lines", index, "to"))
    return Line(source, target, np.array(raw.capacity, np.float64), raw.loss or 0.0)


def _ramp(raw: RampEntry, index: int, zones: Mapping[str, int]) -> Ramp:
    borders = []
    for place, names in enumerate(raw.borders):
        spot = Spot("ramps", index, "borders", place)
        if len(names) != 2:
            raise fault(spot, f"a border is a pair of zones, not {len(names)}")
        borders.append((zone_index(names[0], zones, spot), zone_index(names[1], zones, spot)))
    return Ramp(raw.id, tuple(borders), np.array(raw.limit, np.float64))


def _orders(raw: Sequence[OrderEntry], zones: Mapping[str, int], periods: int) -> HourlyOrders:
    zone = np.array([zones.get(order.zone, -1) for order in raw], np.int64)
    for index in np.flatnonzero(zone < 0)[:1].tolist():
        zone_index(raw[index].zone, zones, Spot("orders", index, "zone"))
    ends = [order.price_end if isinstance(order.price_end, float) else order.price for order in raw]
    lengths = [order.length if isinstance(order.length, float) else 1.0 for order in raw]
    return HourlyOrders(
        zone=zone,
        period=period_indices(_column(raw, "period"), periods, Spot("orders")),
        sells=np.array([order.side == "sell" for order in raw], np.bool_),
        quantity=_column(raw, "quantity"),
        price=_column(raw, "price"),
        price_end=np.array(ends, np.float64),
        length=order_lengths(np.array(lengths, np.float64)),
    )


def _block(raw: BlockEntry, index: int, zones: Mapping[str, int]) -> Block:
    return Block(
        id=raw.id,
        zone=zone_index(raw.zone, zones, Spot("blocks", index, "zone")),
        sells=raw.side == "sell",
        price=raw.price,
        quantities=np.array(raw.quantities, np.float64),
        min_ratio=1.0 if raw.min_ratio is UNSET else raw.min_ratio,
        group=None if raw.group is UNSET else raw.group,
        parent=None if raw.parent is UNSET else raw.parent,
    )


def _complex(raw: ComplexEntry, index: int, zones: Mapping[str, int], periods: int) -> ComplexOrder:
    steps = Steps(
        period=period_indices(_column(raw.steps, "period"), periods, Spot("complex", index)),
        quantity=_column(raw.steps, "quantity"),
        price=_column(raw.steps, "price"),
        min_ratio=np.array([step.min_ratio or 0.0 for step in raw.steps], np.float64),
        scheduled_stop=np.array([step.scheduled_stop is True for step in raw.steps], np.bool_),
    )
    return ComplexOrder(
        id=raw.id,
        zone=zone_index(raw.zone, zones, Spot("complex", index, "zone")),
        steps=steps,
        kind=raw.kind or "mic",
        fixed_term=raw.fixed_term or 0.0,
        variable_term=raw.variable_term or 0.0,
        ramp_up=None if raw.ramp_up is UNSET else raw.ramp_up,
        ramp_down=None if raw.ramp_down is UNSET else raw.ramp_down,
    )


def book_to_dict(book: OrderBook) -> dict[str, Any]:
    """The book in the keys of the JSON format, without the empty lists."""
    return _present(
        format=format_of(book),
        name=book.name,
        description=book.description or None,
        periods=int(book.periods),
        period_hours=float(book.period_hours),
        min_price=float(book.min_price),
        max_price=float(book.max_price),
        zones=list(book.zones),
        lines=[_line_dict(book, line) for line in book.lines] or None,
        orders=_order_dicts(book) or None,
        blocks=[_block_dict(book, block) for block in book.blocks] or None,
        complex=[_complex_dict(book, order) for order in book.complex] or None,
        regions=[region_dict(book, region) for region in book.regions] or None,
        ramps=[_ramp_dict(book, ramp) for ramp in book.ramps] or None,
    )


def _present(**values: object) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _line_dict(book: OrderBook, line: Line) -> dict[str, Any]:
    ends = {"from": book.zones[line.source], "to": book.zones[line.target]}
    return ends | _present(capacity=line.capacity.tolist(), loss=float(line.loss) or None)


def _ramp_dict(book: OrderBook, ramp: Ramp) -> dict[str, Any]:
    borders = [[book.zones[zone] for zone in border] for border in ramp.borders]
    return {"id": ramp.id, "borders": borders, "limit": ramp.limit.tolist()}


def _order_dicts(book: OrderBook) -> list[dict[str, Any]]:
    orders = book.orders
    columns = (orders.zone, orders.period + 1, orders.sells, orders.quantity, orders.price)
    entries = [
        {"zone": book.zones[zone], "period": t, "side": "sell" if sells else "buy", "quantity": q, "price": p}
        for zone, t, sells, q, p in zip(*(column.tolist() for column in columns), strict=True)
    ]
    for index in np.flatnonzero(orders.price_end != orders.price):
        entries[index]["price_end"] = float(orders.price_end[index])
    for index in np.flatnonzero(orders.length != 1):
        entries[index]["length"] = int(orders.length[index])
    return entries


def _block_dict(book: OrderBook, block: Block) -> dict[str, Any]:
    return _present(
        id=block.id,
        zone=book.zones[block.zone],
        side="sell" if block.sells else "buy",
        price=float(block.price),
        quantities=block.quantities.tolist(),
        min_ratio=float(block.min_ratio),
        group=block.group,
        parent=block.parent,
    )


def _complex_dict(book: OrderBook, order: ComplexOrder) -> dict[str, Any]:
    steps = order.steps
    columns = (steps.period + 1, steps.quantity, steps.price, steps.min_ratio, steps.scheduled_stop)
    return _present(
        id=order.id,
        zone=book.zones[order.zone],
        kind=order.kind,
        fixed_term=float(order.fixed_term),
        variable_term=float(order.variable_term) if order.kind == "mic" else None,
        ramp_up=None if order.ramp_up is None else float(order.ramp_up),
        ramp_down=None if order.ramp_down is None else float(order.ramp_down),
        steps=[
            _present(period=t, quantity=q, price=p, min_ratio=ratio or None, scheduled_stop=stop or None)
            for t, q, p, ratio, stop in zip(*(column.tolist() for column in columns), strict=True)
        ],
    )


def write_json_book(book: OrderBook, path: PathLike) -> None:
    """Write one order a line, gzipped if the path ends in .gz. The same book gives the same bytes."""
    data = _layout(book_to_dict(validate(book)), b"") + b"\n"
    if str(path).lower().endswith(".gz"):
        import gzip

        data = gzip.compress(data, compresslevel=6, mtime=0)
    write_atomically(path, data)


def _layout(value: Any, indent: bytes) -> bytes:
    inner, encode = indent + b"  ", msgspec.json.encode
    if isinstance(value, dict) and value.keys() & {"format", "steps", "constraints"}:
        rows = [inner + encode(key) + b": " + _layout(item, inner) for key, item in value.items()]
        return b"{\n%b\n%b}" % (b",\n".join(rows), indent)
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return b"[\n%b\n%b]" % (b",\n".join([inner + _layout(item, inner) for item in value]), indent)
    return msgspec.json.format(encode(value), indent=0)
