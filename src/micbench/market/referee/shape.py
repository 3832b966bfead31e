"""Whether a clearing has one finite number for everything in the book."""

from collections.abc import Collection, Iterator

import numpy as np

from micbench.market.book import OrderBook
from micbench.market.clearing import Clearing
from micbench.market.referee.verdict import Violation


def shape_violations(book: OrderBook, clearing: Clearing) -> Iterator[Violation]:
    yield from _numbers("prices", clearing.prices, (len(book.zones), book.periods))
    yield from _numbers("flows", clearing.flows, (len(book.lines), book.periods))
    yield from _numbers("orders", clearing.orders, (len(book.orders),))
    if book.regions:
        yield from _numbers("net_positions", clearing.net_positions, (len(book.zones), book.periods))
    if (shadows := clearing.shadow_prices) is not None:
        if len(shadows) != len(book.regions):
            yield _misfit("shadow_prices", f"{len(shadows)} lists for {len(book.regions)} regions")
        for index, (region, given) in enumerate(zip(book.regions, shadows, strict=False)):
            yield from _numbers(f"shadow_prices[{index}]", given, (len(region.ram),))
    yield from _ids("block", [block.id for block in book.blocks], clearing.blocks)
    yield from _ids("complex order", [order.id for order in book.complex], clearing.complex)
    for name, ratio in clearing.blocks.items():
        yield from _numbers(name, ratio, ())
    for order in book.complex:
        if order.id in clearing.complex:
            cleared = clearing.complex[order.id]
            yield from _numbers(order.id, cleared.steps, (len(order.steps),))
            if not isinstance(cleared.active, bool | np.bool_):
                yield _misfit(order.id, f"active is {cleared.active!r}, not true or false")


def _misfit(name: str, detail: str, count: int = 1) -> Violation:
    return Violation("shape", name, None, count, "", detail)


def _ids(what: str, expected: list[str], given: Collection[str]) -> Iterator[Violation]:
    known = set(expected)
    yield from (_misfit(name, f"the clearing lacks this {what}") for name in expected if name not in given)
    yield from (_misfit(name, f"the book has no such {what}") for name in given if name not in known)


def _numbers(name: str, given: object, shape: tuple[int, ...]) -> Iterator[Violation]:
    try:
        values = np.asarray(given)
    except ValueError:
        yield _misfit(name, "rows of unequal length")
        return
    if values.size == 0 and 0 in shape:
        return
    if values.dtype.kind not in "fiub":
        yield _misfit(name, "not numbers")
    elif values.shape != shape:
        yield _misfit(name, f"{_extent(values.shape)} given, {_extent(shape)} expected")
    elif len(bad := np.argwhere(~np.isfinite(values))):
        index = "".join(f"[{i}]" for i in bad[0])
        others = f", and {len(bad) - 1} more are not finite" if len(bad) > 1 else ""
        yield _misfit(name, f"value{index} is {values[tuple(bad[0])]}{others}", len(bad))


def _extent(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) + " values" if shape else "one value"
