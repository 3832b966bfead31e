"""What the bounds by trial prices assume of regions, ramps, losses and long orders. See docs/exactness.md."""

from dataclasses import dataclass

import numpy as np

from micbench.jit.bundle import Bundle
from micbench.market.book import Floats
from micbench.market.kernel.ladders import Ladders
from micbench.market.model import Market
from micbench.market.sparse import sum_by


@dataclass(frozen=True, eq=False)
class Anchor(Bundle):
    """One answer of the linear program, for all but the plain lines. Any answer gives true bounds."""

    prices: Floats
    """The trial prices of the pinned zones."""
    inflow: Floats
    """The MW, by cell, that long orders and the lines that are not plain bring."""
    toll: Floats
    """What the ramps' multipliers charge a MW, by period and line."""
    rent: float
    """EUR an hour that the regions and the ramps' limits can earn."""


def plain_anchor(ladders: Ladders) -> Anchor:
    """For a network of plain lines alone."""
    prices = np.zeros((ladders.zones, ladders.periods))
    return Anchor(prices, np.zeros(prices.size), np.zeros_like(ladders.capacity), 0.0)


def anchor_at(market: Market, ladders: Ladders, x: Floats, duals: Floats) -> Anchor:
    """`x` and `duals` are for the columns and the rows of `Market.network`."""
    network, shape = market.network, (len(ladders.source), market.periods)
    prices = duals[: network.cells].reshape(market.floor.shape).clip(min=ladders.price[0])
    multipliers = network.with_true_signs(duals)
    multipliers[: network.cells] = 0.0
    toll = -network.table("flow", network.program.paid(multipliers), shape)[ladders.origin].T.copy()

    multipliers[: network.cells] = prices.ravel()
    spread = ladders.kept * prices[ladders.target].T - prices[ladders.source].T
    of_lines = float((ladders.capacity * (spread - toll).clip(min=0)).sum())
    rent = network.most_rent(multipliers, *market.network_bounds) - of_lines

    entries, not_plain = network.injections, ladders.origin[ladders.plain :]
    is_anchored = np.zeros(len(x), dtype=bool)
    for name, owner, columns in network.columns:
        is_anchored[columns] = name == "long_volume" or (name == "flow" and owner in not_plain)
    inflow = sum_by(entries.row, entries.value * (x * is_anchored)[entries.column], network.cells)
    return Anchor(prices, inflow, toll, rent)
