"""Rows that tie the zones' prices together in the hull, by strong duality. See docs/exactness.md.

Without them, a zone could hold its own price up and push the supply that this calls up onto its neighbours.
"""

from typing import NamedTuple

import numpy as np

from micbench.market.book import Floats, Ints
from micbench.market.kernel.corners import Corners
from micbench.market.network import Network
from micbench.market.sparse import Builder, Matrix, sum_by

_KEPT = 0.35
"""The share of a curve's own product that stays in the row. The rest lowers the orders' charges."""
_ROW_UNIT = 1e3
"""EUR an hour."""


class Columns(NamedTuple):
    weights: Ints
    rises: Ints
    network: Ints


def add_price_ties(
    builder: Builder,
    network: Network,
    corners: Corners,
    prices: Floats,
    home: Ints,
    columns: Columns,
    likely: Floats,
) -> None:
    """For each part of the network: its rent is at most what the orders pay, both at the true prices.

    `prices` and the `home` corners are where the rises start. The orders' columns come first in the program,
    and `likely` holds 0 or the upper bound for each.
    """
    program, cells, (part, column_part) = builder.build(), network.cells, network.parts
    orders = program.matrix.only((program.matrix.row < cells) & (program.matrix.column < len(likely)))
    likely_mw = orders.value * likely[orders.column]
    likely_supply = sum_by(orders.row, likely_mw, cells) - program.least[:cells]
    swing = orders.value * program.upper[orders.column] - 2 * likely_mw
    product, charge = _products_and_charges(corners, prices, home, orders.row, swing)

    parts = int(part.max()) + 1
    round_off = 1e-8 * sum_by(part[:cells], np.abs(likely_supply * prices), parts) + 0.01
    rows = builder.rows(
        parts, most=(sum_by(part[orders.row], charge * likely_mw, parts) + round_off) / _ROW_UNIT
    )
    gain = network.program.paid(np.append(prices, np.zeros(len(part) - cells)))
    for terms in (
        Matrix(part[corners.cell], columns.weights, product),
        Matrix(part[orders.row], orders.column, charge * orders.value).summed(),
        Matrix(part[:cells], columns.rises, likely_supply),
        Matrix(column_part, columns.network, -gain),
        _add_rent(builder, network, gain, columns.rises),
    ):
        builder.put(rows[terms.row], terms.column, terms.value / _ROW_UNIT)


def _products_and_charges(
    corners: Corners, prices: Floats, home: Ints, cell: Ints, swing: Floats
) -> tuple[Floats, Floats]:
    """A linear lower bound on each cell's rise of price times rise of supply.

    It has a value for each corner, and a charge for each MW that an order adds, which can be up to `swing`.
    """
    rise, product = corners.price - prices[corners.cell], corners.products(prices, corners.supply[home])
    added, removed = (sum_by(cell, (sign * swing).clip(min=0), len(prices))[corners.cell] for sign in (1, -1))
    kept = np.where(added + removed > 0, _KEPT, 1.0) * product

    def worst(move: Floats, most_mw: Floats) -> Floats:
        return np.maximum.reduceat(move - (product - kept) / most_mw.clip(min=1e-9), corners.first).clip(
            min=0
        )

    return kept, np.where(swing > 0, -worst(-rise, added)[cell], worst(rise, removed)[cell])


def _add_rent(builder: Builder, network: Network, gain: Floats, rises: Ints) -> Matrix:
    """The network's duals. Returns, by part, terms whose sum is at least its rent at the true prices."""
    program, (part, column_part), entries = network.program, network.parts, network.injections
    has_limit = np.isfinite(program.upper)
    rows = builder.rows(len(gain), np.where(has_limit, -np.inf, -gain), -gain)
    builder.put(rows[entries.column], rises[entries.row], entries.value)
    builder.put(rows, premium := builder.columns_where(has_limit, 0.0, np.inf), -1.0)
    terms = [(column_part[has_limit], premium[has_limit], program.upper[has_limit])]
    own = program.matrix.only(program.matrix.row >= network.cells)
    for sign, side in ((1.0, program.most), (-1.0, program.least)):
        binds = np.isfinite(side) & (np.arange(len(side)) >= network.cells)
        multiplier = builder.columns_where(binds, 0.0, np.inf)
        builder.put(rows[own.column], multiplier[own.row], -sign * own.value)
        terms.append((part[binds], multiplier[binds], sign * side[binds]))
    return Matrix(*map(np.concatenate, zip(*terms, strict=True)))
