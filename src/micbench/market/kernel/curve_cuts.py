"""Where to cut a curve whose mix of corners lies far from the curve itself."""

import numpy as np

from micbench.market.book import Floats, Ints
from micbench.market.kernel.corners import Corners
from micbench.market.sparse import sum_by

_LITTLE = 1e-6


def best_cut(corners: Corners, weights: Floats, least: float) -> int | None:
    """A corner inside the mix with the highest covariance of price and supply, if that passes `least`."""
    used = np.flatnonzero(weights > _LITTLE)
    starts = np.flatnonzero(np.diff(corners.cell[used], prepend=-1))
    lowest, highest = used[starts], np.maximum.reduceat(used, starts)
    mean_supply, covariance = _moments(corners, used, weights[used])
    is_on_one_edge = corners.neighbours[1][lowest] >= highest
    covariance[is_on_one_edge] = 0.0
    if covariance[cell := int(covariance.argmax())] <= max(least, _LITTLE):
        return None
    if not len(inside := _strictly_between(corners, lowest[cell], highest[cell])):
        return None
    return int(inside[np.abs(corners.supply[inside] - mean_supply[cell]).argmin()])


def _moments(corners: Corners, used: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """By cell, the mix's mean supply and its covariance with the price."""
    cell, price, supply, cells = (
        corners.cell[used],
        corners.price[used],
        corners.supply[used],
        len(corners.first),
    )
    total = sum_by(cell, weights, cells)
    mean_price, mean_supply = (sum_by(cell, weights * each, cells) / total for each in (price, supply))
    return mean_supply, sum_by(
        cell, weights * (price - mean_price[cell]) * (supply - mean_supply[cell]), cells
    )


def _strictly_between(corners: Corners, low: int, high: int) -> Ints:
    """Round-off can set two corners a hair apart, and a cut between those would narrow nothing."""
    between, along = np.arange(low + 1, high), corners.supply + corners.price
    room = np.minimum(along[between] - along[low], along[high] - along[between])
    return np.asarray(between[corners.on_curve[between] & (room > _LITTLE)])
