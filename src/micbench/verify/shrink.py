"""Makes a book as small and as plain as it can be while a fault still shows."""

import copy
import time
from collections.abc import Callable, Iterator
from typing import Any

from micbench.errors import InputError
from micbench.formats.native.book import book_from_dict, book_to_dict
from micbench.market.book import OrderBook

Draft = dict[str, Any]
Edit = Callable[[Draft], object]

_FEATURES = {
    "lines": ("loss",),
    "orders": ("price_end", "length"),
    "blocks": ("min_ratio", "group", "parent"),
    "complex": ("ramp_up", "ramp_down", "fixed_term", "variable_term"),
    "steps": ("min_ratio", "scheduled_stop"),
}


def shrink(book: OrderBook, still_fails: Callable[[OrderBook], bool], seconds: float) -> OrderBook:
    """Take things away until nothing more can go, or the time is up."""
    deadline = time.monotonic() + seconds
    shrunk = True
    while shrunk:
        shrunk, position = False, 0
        while position < len(edits := list(_edits(draft := book_to_dict(book)))):
            if time.monotonic() > deadline:
                return book
            smaller = _edited(draft, edits[position])
            if smaller is not None and smaller != book and still_fails(smaller):
                book, shrunk = smaller, True
            else:
                position += 1
    return book


def book_size(book: OrderBook) -> int:
    steps = sum(1 + len(order.steps) for order in book.complex)
    grid = sum(1 + len(region.ram) for region in book.regions) + sum(len(ramp.borders) for ramp in book.ramps)
    return len(book.orders) + len(book.blocks) + len(book.lines) + steps + grid


def _edited(draft: Draft, edit: Edit) -> OrderBook | None:
    draft = copy.deepcopy(draft)
    edit(draft)
    kept = {block["id"] for block in draft.get("blocks", ())}
    for block in draft.get("blocks", ()):
        if block.get("parent") not in kept:
            block.pop("parent", None)
    joined = [{line["from"], line["to"]} for line in draft.get("lines", ())]
    for ramp in draft.get("ramps", ()):
        ramp["borders"] = [border for border in ramp["borders"] if set(border) in joined]
    draft["ramps"] = [ramp for ramp in draft.get("ramps", ()) if ramp["borders"]]
    try:
        return book_from_dict(draft)
    except InputError:
        return None


def _edits(draft: Draft) -> Iterator[Edit]:
    """The largest cuts come first."""
    for zone in draft["zones"] if len(draft["zones"]) > 1 else ():
        yield _without_zone(zone)
    for period in range(draft["periods"], 0, -1) if draft["periods"] > 1 else ():
        yield _without_periods(period, 1)
    for length in {order["length"] for order in draft.get("orders", ()) if "length" in order}:
        yield from (_without_periods(first, length) for first in range(1, draft["periods"] + 1, length))
    lists: list[tuple[str | int, ...]] = [
        (kind,) for kind in ("regions", "ramps", "complex", "blocks", "lines", "orders")
    ]
    lists += [("regions", index, "constraints") for index in range(len(draft.get("regions", ())))]
    lists += [("ramps", index, "borders") for index in range(len(draft.get("ramps", ())))]
    lists += [("complex", index, "steps") for index in range(len(draft.get("complex", ())))]
    items = [(path, index, item) for path in lists for index, item in enumerate(_at(draft, path))]
    for path, index, _ in items:
        yield _without(*path, index)
    for path, index, item in items:
        yield from (_without(*path, index, key) for key in _FEATURES.get(str(path[-1]), ()) if key in item)
    if "period_hours" in draft:
        yield _without("period_hours")


def _at(draft: Any, path: tuple[str | int, ...]) -> Any:
    for step in path:
        draft = draft.get(step, []) if isinstance(step, str) else draft[step]
    return draft


def _without(*path: str | int) -> Edit:
    return lambda draft: _at(draft, path[:-1]).pop(path[-1])


def _without_zone(zone: str) -> Edit:
    def edit(draft: Draft) -> None:
        draft["zones"] = [name for name in draft["zones"] if name != zone]
        draft["lines"] = [line for line in draft.get("lines", ()) if zone not in (line["from"], line["to"])]
        for kind in ("orders", "blocks", "complex"):
            draft[kind] = [item for item in draft.get(kind, ()) if item["zone"] != zone]
        for region in draft.get("regions", ()):
            region["zones"] = [name for name in region["zones"] if name != zone]
            for constraint in region["constraints"]:
                constraint["ptdf"].pop(zone, None)
        draft["regions"] = [region for region in draft.get("regions", ()) if region["zones"]]

    return edit


def _without_periods(first: int, count: int) -> Edit:
    gone = slice(first - 1, first - 1 + count)

    def renumbered(items: list[Draft]) -> list[Draft]:
        others = [item for item in items if not first <= item["period"] < first + count]
        return [item | {"period": item["period"] - count * (item["period"] > first)} for item in others]

    def edit(draft: Draft) -> None:
        draft["periods"] -= count
        draft["orders"] = renumbered(draft.get("orders", []))
        for line in draft.get("lines", ()):
            del line["capacity"][gone]
        for ramp in draft.get("ramps", ()):
            del ramp["limit"][gone]
        for block in draft.get("blocks", ()):
            del block["quantities"][gone]
        for region in draft.get("regions", ()):
            region["constraints"] = renumbered(region["constraints"])
        for order in draft.get("complex", ()):
            order["steps"] = renumbered(order["steps"])
        draft["blocks"] = [block for block in draft.get("blocks", ()) if any(block["quantities"])]
        draft["complex"] = [order for order in draft.get("complex", ()) if order["steps"]]

    return edit
