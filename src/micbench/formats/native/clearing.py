"""A clearing as JSON."""

from collections.abc import Collection, Mapping
from typing import Any

import msgspec
import numpy as np

from micbench.errors import InputError, suggestion
from micbench.formats.io.files import PathLike
from micbench.formats.io.strict_json import convert, parse_json, read_json_text
from micbench.market.book import Floats, OrderBook
from micbench.market.clearing import Clearing, ComplexClearing


class _Complex(msgspec.Struct, forbid_unknown_fields=True):
    active: bool
    steps: list[float]


class _Clearing(msgspec.Struct, forbid_unknown_fields=True):
    prices: dict[str, Any]
    flows: list[Any] = []
    orders: list[float] = []
    blocks: dict[str, Any] = {}
    complex: dict[str, Any] = {}
    net_positions: dict[str, Any] = {}
    shadow_prices: list[Any] | None = None


def clearing_to_dict(book: OrderBook, clearing: Clearing) -> dict[str, Any]:
    of_regions: dict[str, Any] = {}
    if clearing.net_positions is not None:
        positions = (clearing.net_positions + 0.0).tolist()
        of_regions["net_positions"] = {book.zones[zone]: positions[zone] for zone in _in_regions(book)}
    if clearing.shadow_prices is not None:
        of_regions["shadow_prices"] = [(shadow + 0.0).tolist() for shadow in clearing.shadow_prices]
    return {
        "prices": dict(zip(book.zones, (clearing.prices + 0.0).tolist(), strict=True)),
        "flows": (clearing.flows + 0.0).tolist(),
        "orders": (clearing.orders + 0.0).tolist(),
        "blocks": {name: float(ratio) for name, ratio in clearing.blocks.items()},
        "complex": {
            name: {"active": bool(order.active), "steps": (order.steps + 0.0).tolist()}
            for name, order in clearing.complex.items()
        },
    } | of_regions


def _in_regions(book: OrderBook) -> list[int]:
    return [zone for region in book.regions for zone in region.zones]


def read_clearing(book: OrderBook, path: PathLike) -> Clearing:
    """Read a clearing, or the output of `solve --json`, from a .json or .json.gz file."""
    data = parse_json(read_json_text(path), path)
    try:
        if isinstance(data, dict) and "clearing" in data:
            if isinstance(number := data.get("format"), float) and number > 1:
                raise InputError(f"format {number:g} is newer than this micbench: upgrade it", None, "format")
            if data["clearing"] is None:
                raise InputError(
                    f"the run has no clearing: its status is {data.get('status')}", None, "clearing"
                )
            data = data["clearing"]
        return clearing_from_dict(book, data)
    except InputError as error:
        raise InputError(error.cause, path, error.place) from None


def clearing_from_dict(book: OrderBook, data: object) -> Clearing:
    """Check that the clearing has the book's shape. Whether it keeps the rules is for the referee."""
    raw = convert(data, _Clearing, None)
    _check_names(raw.prices, book.zones, "zone", "prices")
    _check_names(raw.blocks, [block.id for block in book.blocks], "block", "blocks")
    _check_names(raw.complex, [order.id for order in book.complex], "complex order", "complex")
    if len(raw.flows) != len(book.lines):
        raise InputError(f"{len(raw.flows)} lists for the book's {len(book.lines)} lines", None, "flows")
    prices = [_numbers(raw.prices[zone], book.periods, "periods", f"prices.{zone}") for zone in book.zones]
    flows = [_numbers(row, book.periods, "periods", f"flows[{index}]") for index, row in enumerate(raw.flows)]
    return Clearing(
        prices=np.array(prices),
        flows=np.array(flows).reshape(len(book.lines), book.periods),
        orders=_numbers(raw.orders, len(book.orders), "hourly orders", "orders"),
        blocks={block.id: _number(raw.blocks[block.id], f"blocks.{block.id}") for block in book.blocks},
        complex={
            order.id: _complex(raw.complex[order.id], len(order.steps), f"complex.{order.id}")
            for order in book.complex
        },
        net_positions=_net_positions(book, raw.net_positions),
        shadow_prices=None if raw.shadow_prices is None else _shadow_prices(book, raw.shadow_prices),
    )


def _net_positions(book: OrderBook, given: Mapping[str, Any]) -> Floats | None:
    names = {book.zones[zone]: zone for zone in _in_regions(book)}
    _check_names(given, names, "region's zone", "net_positions")
    positions = np.zeros((len(book.zones), book.periods))
    for name, zone in names.items():
        positions[zone] = _numbers(given[name], book.periods, "periods", f"net_positions.{name}")
    return positions if book.regions else None


def _shadow_prices(book: OrderBook, given: list[Any]) -> tuple[Floats, ...]:
    if len(given) != len(book.regions):
        raise InputError(
            f"{len(given)} lists for the book's {len(book.regions)} regions", None, "shadow_prices"
        )
    return tuple(
        _numbers(row, len(region.ram), "constraints of this region", f"shadow_prices[{index}]")
        for index, (region, row) in enumerate(zip(book.regions, given, strict=True))
    )


def _check_names(given: Mapping[str, Any], wanted: Collection[str], what: str, place: str) -> None:
    if unknown := sorted(given.keys() - set(wanted)):
        raise InputError(
            f"the book has no {what} {unknown[0]!r}{suggestion(unknown[0], wanted)}", None, place
        )
    if missing := [name for name in wanted if name not in given]:
        raise InputError(f"{what} {missing[0]!r} is missing", None, place)


def _complex(data: object, steps: int, place: str) -> ComplexClearing:
    raw = convert(data, _Complex, None, place)
    return ComplexClearing(raw.active, _numbers(raw.steps, steps, "steps", f"{place}.steps"))


def _number(data: object, place: str) -> float:
    value = convert(data, float, None, place)
    if not np.isfinite(value):
        raise InputError(f"{value} is not finite", None, place)
    return value


def _numbers(data: object, count: int, what: str, place: str) -> Floats:
    values = np.array(convert(data, list[float], None, place), np.float64)
    if len(values) != count:
        raise InputError(f"{len(values)} values for the book's {count} {what}", None, place)
    for index in np.flatnonzero(~np.isfinite(values))[:1]:
        _number(float(values[index]), f"{place}[{index}]")
    return values
