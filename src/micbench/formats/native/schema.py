"""The keys and types of the JSON format."""

from typing import Literal

import msgspec
from msgspec import UNSET, UnsetType

from micbench.market.book import Kind

Side = Literal["buy", "sell"]


class Entry(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """Optional keys stay UNSET, so that encoding an entry gives back just the keys that the file had."""


class LineEntry(Entry, rename={"source": "from", "target": "to"}):
    source: str
    target: str
    capacity: list[float]
    loss: float | UnsetType | None = UNSET


class RampEntry(Entry):
    id: str
    borders: list[list[str]]
    limit: list[float]


class OrderEntry(Entry):
    zone: str
    period: float
    side: Side
    quantity: float
    price: float
    price_end: float | UnsetType | None = UNSET
    length: float | UnsetType | None = UNSET


class BlockEntry(Entry):
    id: str
    zone: str
    side: Side
    price: float
    quantities: list[float]
    min_ratio: float | UnsetType = UNSET
    group: str | UnsetType | None = UNSET
    parent: str | UnsetType | None = UNSET


class StepEntry(Entry):
    period: float
    quantity: float
    price: float
    min_ratio: float | UnsetType = UNSET
    scheduled_stop: bool | UnsetType = UNSET


class ComplexEntry(Entry):
    id: str
    zone: str
    steps: list[StepEntry]
    kind: Kind | UnsetType = UNSET
    fixed_term: float | UnsetType = UNSET
    variable_term: float | UnsetType = UNSET
    ramp_up: float | UnsetType | None = UNSET
    ramp_down: float | UnsetType | None = UNSET


class ConstraintEntry(Entry):
    id: str
    period: float
    ram: float
    ptdf: dict[str, float]


class RegionEntry(Entry):
    zones: list[str]
    constraints: list[ConstraintEntry] | UnsetType = UNSET


class BookEntry(Entry):
    format: float
    name: str
    periods: float
    min_price: float
    max_price: float
    zones: list[str]
    description: str | UnsetType | None = UNSET
    period_hours: float | UnsetType = UNSET
    lines: list[LineEntry] | UnsetType = UNSET
    orders: list[OrderEntry] | UnsetType = UNSET
    blocks: list[BlockEntry] | UnsetType = UNSET
    complex: list[ComplexEntry] | UnsetType = UNSET
    regions: list[RegionEntry] | UnsetType = UNSET
    ramps: list[RampEntry] | UnsetType = UNSET
