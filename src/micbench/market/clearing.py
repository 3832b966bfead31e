"""A clearing: prices, flows and ratios for the book as it was read."""

from collections.abc import Mapping
from dataclasses import dataclass

from micbench.market.book import Floats


@dataclass(frozen=True, eq=False)
class ComplexClearing:
    active: bool
    steps: Floats


@dataclass(frozen=True, eq=False)
class Clearing:
    """The outcome of an auction: its prices, its flows, and how much of each order is accepted."""

    prices: Floats
    """By zone and period."""
    flows: Floats
    """By line and period."""
    orders: Floats
    """The ratio of each hourly order."""
    blocks: Mapping[str, float]
    complex: Mapping[str, ComplexClearing]
    net_positions: Floats | None = None
    """MW exported into the zone's region, by zone and period, and 0 outside regions. None without regions."""
    shadow_prices: tuple[Floats, ...] | None = None
    """For each region, the EUR/MWh of each constraint. The referee can do without them."""

    @property
    def accepted(self) -> list[str]:
        """The selection: accepted blocks, then active complex orders."""
        blocks = [name for name, ratio in self.blocks.items() if ratio > 0]
        return blocks + [name for name, order in self.complex.items() if order.active]
