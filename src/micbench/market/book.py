"""The order book. Zones and periods are indices from 0 here; files count periods from 1."""

import hashlib
from collections.abc import Iterator
from dataclasses import InitVar, dataclass, field, fields, is_dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Kind = Literal["mic", "scalable"]

_LATER_DEFAULTS = {"parent": None, "loss": 0, "length": 1}


@dataclass(frozen=True, eq=False)
class HourlyOrders:
    """All hourly orders, as columns. A step order has `price_end` equal to `price`."""

    zone: Ints
    period: Ints
    sells: Bools
    quantity: Floats
    price: Floats
    price_end: Floats
    length: Ints = field(default_factory=lambda: np.ones(0, np.int64))
    """For how many periods, from `period` on, each order trades the same MW. 1 if left out."""
    _as_checked: InitVar[tuple[Floats, Bools] | None] = None
    """`price_end`, and which orders were steps, at the last check. `dataclasses.replace` hands it on."""

    def __post_init__(self, _as_checked: tuple[Floats, Bools] | None) -> None:
        # Also after a `replace` of the other columns, by a program that knows no lengths.
        if np.shape(self.length) != np.shape(self.quantity) and np.all(self.length == 1):
            object.__setattr__(self, "length", np.ones(np.shape(self.quantity), np.int64))
        if _as_checked is not None and np.array_equal(self.price_end, _as_checked[0]):
            object.__setattr__(self, "price_end", np.array(self.price_end))
            object.__setattr__(self, "_as_checked", _as_checked)
            self.keep_steps()

    def __len__(self) -> int:
        return len(self.quantity)

    def meant_price_end(self) -> Floats:
        """`price_end`, but a step whose `price` alone was edited since the last check is still a step."""
        checked = vars(self).get("_as_checked")
        if checked is None or np.shape(self.price) != np.shape(self.price_end):
            return self.price_end
        moved = checked[1] & (self.price_end == checked[0]) & (self.price_end != self.price)
        return np.where(moved, self.price, self.price_end) if moved.any() else self.price_end

    def keep_steps(self) -> None:
        """Store `meant_price_end`. Checking a book does this, and reading a property never does."""
        if np.shape(self.price) != np.shape(self.price_end):
            return
        object.__setattr__(self, "price_end", self.meant_price_end())
        object.__setattr__(self, "_as_checked", (np.array(self.price_end), self.price_end == self.price))


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps of one complex order, as columns."""

    period: Ints
    quantity: Floats
    price: Floats
    min_ratio: Floats
    scheduled_stop: Bools

    def __len__(self) -> int:
        return len(self.quantity)


@dataclass(frozen=True, eq=False)
class Line:
    """One direction of a link, with its MW in each period."""

    source: int
    target: int
    capacity: Floats
    loss: float = 0.0
    """The share of the flow that does not arrive. The flow is measured where it is sent."""


@dataclass(frozen=True, eq=False)
class Ramp:
    """A limit on how fast the net flow over some borders changes."""

    id: str
    borders: tuple[tuple[int, int], ...]
    """Pairs of zones. The net flow is what lines send from the first to the second, less what goes back."""
    limit: Floats
    """MW by period, for the change from the period before. The first is not used."""


@dataclass(frozen=True, eq=False)
class Block:
    id: str
    zone: int
    sells: bool
    price: float
    quantities: Floats
    min_ratio: float = 1.0
    group: str | None = None
    parent: str | None = None
    """The id of the block whose ratio this one's may not pass."""


@dataclass(frozen=True, eq=False)
class ComplexOrder:
    id: str
    zone: int
    steps: Steps
    kind: Kind = "mic"
    fixed_term: float = 0.0
    variable_term: float = 0.0
    ramp_up: float | None = None
    ramp_down: float | None = None

    @property
    def has_gradients(self) -> bool:
        return self.ramp_up is not None or self.ramp_down is not None


@dataclass(frozen=True, eq=False)
class Region:
    """Zones that trade through a shared grid, and its constraints as columns: ptdf × net positions ≤ ram."""

    zones: tuple[int, ...]
    ids: tuple[str, ...]
    period: Ints
    ram: Floats
    ptdf: Floats
    """By constraint, and by zone in the order of `zones`."""


@dataclass(frozen=True, eq=False)
class OrderBook:
    """One day's auction. Two books are equal when every field is."""

    name: str
    periods: int
    min_price: float
    max_price: float
    zones: tuple[str, ...]
    orders: HourlyOrders
    lines: tuple[Line, ...] = ()
    blocks: tuple[Block, ...] = ()
    complex: tuple[ComplexOrder, ...] = ()
    period_hours: float = 1.0
    description: str = ""
    regions: tuple[Region, ...] = ()
    ramps: tuple[Ramp, ...] = ()

    @property
    def has_links(self) -> bool:
        return any(block.parent is not None for block in self.blocks)

    @property
    def has_losses(self) -> bool:
        return any(line.loss for line in self.lines)

    @property
    def has_long_orders(self) -> bool:
        return bool((self.orders.length != 1).any())

    @property
    def has_linear_orders(self) -> bool:
        return bool((self.orders.price != self.orders.meant_price_end()).any())

    @property
    def has_gradients(self) -> bool:
        return any(order.has_gradients for order in self.complex)

    @property
    def largest_quantity(self) -> float:
        """The most MW of any order, block or step in one period."""
        columns = [block.quantities for block in self.blocks] + [
            order.steps.quantity for order in self.complex
        ]
        return float(np.concatenate([self.orders.quantity, *columns]).max(initial=0))

    @property
    def checksum(self) -> str:
        """SHA-256 of the market. The name, the description and the file's format do not enter it.

        It is computed anew each time, since a program may edit the columns in place.
        """
        orders = replace(self.orders, price_end=self.orders.meant_price_end(), _as_checked=None)
        market = (
            (self.periods, self.period_hours, self.min_price, self.max_price),
            (self.zones, self.lines, orders, self.blocks, self.complex),
            *self.regions,
            *self.ramps,
        )
        digest = hashlib.sha256()
        for chunk in _canonical_bytes(market):
            digest.update(len(chunk).to_bytes(8, "little"))
            digest.update(chunk)
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, OrderBook):
            return NotImplemented
        return (self.name, self.description, self.checksum) == (other.name, other.description, other.checksum)

    def __hash__(self) -> int:
        return hash(self.checksum)


def _is_unused(name: str, value: object) -> bool:
    """A book without the keys of a later format keeps the checksum that it had before them."""
    return name in _LATER_DEFAULTS and bool(np.all(value == _LATER_DEFAULTS[name]))


def _canonical_bytes(value: object) -> Iterator[bytes]:
    if is_dataclass(value):
        named = ((each.name, getattr(value, each.name)) for each in fields(value))
        value = tuple(item for name, item in named if not _is_unused(name, item))
    if isinstance(value, tuple):
        yield b"(%d" % len(value)
        for item in value:
            yield from _canonical_bytes(item)
    elif value is None:
        yield b"none"
    elif isinstance(value, str):
        yield b"'" + value.encode(errors="surrogatepass")
    else:
        # Adding zero makes -0.0 and 0.0 the same bytes.
        yield (np.asarray(value, dtype=np.float64) + 0.0).astype("<f8").tobytes()
