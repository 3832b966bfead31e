"""The hourly step orders as one staircase for each zone and period."""

from dataclasses import replace

import numpy as np

from micbench.market.kernel.corners import corners_of
from micbench.market.kernel.ladders import flatten
from micbench.market.model import Market, take

Corner = tuple[float, float, float]
"""Net supply in MW, price, and cost in EUR an hour."""


def split_off_staircases(market: Market) -> tuple[dict[tuple[int, int], list[Corner]], Market]:
    """The corners inside the window of each zone and period, and the market without those orders."""
    is_step = market.orders.price == market.orders.price_end
    ladders = flatten(replace(market, orders=take(market.orders, is_step)))[0]
    corners = corners_of(ladders, market.floor, market.ceiling)
    parts = np.split(np.column_stack([corners.supply, corners.price, corners.cost]), corners.first[1:])
    staircases = {
        divmod(cell, market.periods): list(map(tuple, part.tolist())) for cell, part in enumerate(parts)
    }
    taken = np.maximum.reduceat(np.abs(corners.supply), corners.first).reshape(market.floor.shape)
    rest = take(market.orders, ~is_step)
    return staircases, replace(market, orders=rest, fixed_supply=0 * market.fixed_supply, split_off=taken)
