"""What `micbench list instances` says about each book."""

from dataclasses import dataclass
from typing import Any

from micbench.market.book import OrderBook

from .catalogue import catalogue, is_fetched, real_books
from .europe_like import Knobs
from .library import best_known_bound, best_known_welfare, load_book, on_demand

_SOURCES = {
    "cases": "micbench: small cases, each for one rule or trap",
    "paper-week": "micbench: generated after the paper's scenario, in steps",
    "paper-week-linear": "micbench: generated after the paper's scenario, with linear orders",
    "iberian-like": "micbench: generated in the shape of the Iberian market",
    "madani": "Madani and Van Vyve, arXiv:1508.07967, read as MIC orders",
    "madani-scalable": "Madani and Van Vyve, arXiv:1508.07967, read as scalable orders",
    "europe-like": "micbench: generated in the shape of the European market",
    "gme": "GME, Italy's exchange; tables by OpenEUPHEMIA",
    "ceyhan": "Ceyhan, Köksalan and Lokman, doi:10.1016/j.ejor.2021.10.007",
    "coupled": "real days of Iberia and Italy, RTE's flow-based domains, and a generated central region",
    "omie": "OMIE; French prices from the ENTSO-E Transparency Platform",
}


@dataclass(frozen=True, kw_only=True)
class Summary:
    name: str
    zones: int
    periods: int
    orders: int
    blocks: int
    complex: int
    steps: int
    order_types: list[str]
    source: str
    available: bool
    """False for a real book that is not fetched."""
    best_known_welfare: float | None
    open: bool
    """Whether no method has proved the optimum."""
    best_known_bound: float | None
    """Of an open book."""


def summarise(name: str) -> Summary:
    """A real book's shape comes from the catalogue, so that it is known before the book is fetched."""
    family = name.split("/")[0]
    if name in real_books():
        shape = dict(catalogue()[name.replace("madani-scalable/", "madani/")]["shape"])
        if family == "madani-scalable":
            shape["order_types"] = ["scalable" if kind == "mic" else kind for kind in shape["order_types"]]
    elif name in on_demand():
        shape = _shape_by_knobs(on_demand()[name])
    else:
        shape = shape_of(load_book(name))
    return Summary(
        name=name,
        source=_SOURCES.get(family, "micbench"),
        available=name not in real_books() or is_fetched(name),
        best_known_welfare=best_known_welfare(name),
        open=best_known_bound(name) is not None,
        best_known_bound=best_known_bound(name),
        **shape,
    )


def _shape_by_knobs(knobs: Knobs) -> dict[str, Any]:
    """Without generating the book, which takes seconds."""
    present = {"step": 1, "linear": knobs.linear, "block": 1, "link": 1, "mic": knobs.mic}
    present |= {"scalable": knobs.scalable, "region": knobs.region}
    present |= {"long": knobs.long, "loss": knobs.losses, "ramp": knobs.ramps}
    return {
        "zones": knobs.zones,
        "periods": knobs.periods,
        "orders": knobs.zones
        * (knobs.periods + bool(knobs.long) * knobs.periods // knobs.span)
        * knobs.orders,
        "blocks": knobs.blocks,
        "complex": knobs.scalable + knobs.mic,
        "steps": 3 * knobs.periods * (knobs.scalable + knobs.mic),
        "order_types": [kind for kind, found in present.items() if found],
    }


def shape_of(book: OrderBook) -> dict[str, Any]:
    present = {
        "step": (book.orders.price == book.orders.price_end).any(),
        "linear": book.has_linear_orders,
        "block": book.blocks,
        "link": book.has_links,
        "mic": any(order.kind == "mic" for order in book.complex),
        "scalable": any(order.kind == "scalable" for order in book.complex),
        "stop": any(order.steps.scheduled_stop.any() for order in book.complex),
        "gradient": book.has_gradients,
        "region": book.regions,
        "long": book.has_long_orders,
        "loss": book.has_losses,
        "ramp": book.ramps,
    }
    return {
        "zones": len(book.zones),
        "periods": book.periods,
        "orders": len(book.orders),
        "blocks": len(book.blocks),
        "complex": len(book.complex),
        "steps": sum(len(order.steps) for order in book.complex),
        "order_types": [kind for kind, found in present.items() if found],
    }
