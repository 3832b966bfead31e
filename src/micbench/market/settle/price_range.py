"""Some rules can push a price beyond every order's, and so out of the book's price range."""

from math import inf

import numpy as np

from micbench.market.book import OrderBook
from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.windows import node_of
from micbench.market.model import OFF, Market
from micbench.market.settle.conditions import Duals
from micbench.market.settle.dispatch import Dispatcher
from micbench.market.sparse import Builder

_ROUND_OFF = 1e-7


def price_beyond_range(book: OrderBook) -> tuple[int, int, float] | None:
    """A zone, a period and its price, unless rejecting every block and complex order is valid."""
    market = Market.from_book(book)
    dispatcher = Dispatcher(market, flatten(market)[0])
    dispatch = dispatcher.solve(node_of(market, np.full(len(market.ids), OFF)), lambda: inf)
    assert dispatch is not None, "to trade nothing is feasible"
    if ((market.floor <= dispatch.prices) & (dispatch.prices <= market.ceiling)).all():
        return None

    # Of the prices that support the dispatch, take those that pass the range by the least in all.
    builder, cells = Builder(), np.arange(market.floor.size)
    middle, reach = (
        ((market.ceiling + market.floor) / 2).ravel(),
        ((market.ceiling - market.floor) / 2).ravel(),
    )
    within, beyond = (
        builder.columns((2, len(cells)), 0.0, reach),
        builder.columns((2, len(cells)), 0.0, inf, 1.0),
    )
    duals = Duals(builder, dispatch, middle, [*within, *beyond])
    own = builder.rows(len(cells), dispatch.lowest.ravel() - middle, dispatch.highest.ravel() - middle)
    duals.put_prices(own, cells, 1.0)
    vertex = dispatcher.simplex.load(builder.build()).solve()
    assert vertex is not None, "an optimal dispatch has prices"
    excess = (vertex.x[beyond[0]] - vertex.x[beyond[1]]).reshape(market.floor.shape)[: len(book.zones)]
    zone, period = np.unravel_index(np.abs(excess).argmax(), excess.shape)
    if abs(most := float(excess[zone, period])) <= _ROUND_OFF:
        return None
    return (
        int(zone),
        int(period),
        most * market.units.price + (book.max_price if most > 0 else book.min_price),
    )
