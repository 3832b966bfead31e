"""Clearings for tests at random nodes of the search."""

from itertools import product

import numpy as np

from micbench.market.model import OFF, ON
from micbench.market.settle import MarketSettler


def valid_clearings(market):
    settler = MarketSettler(market)
    states = [np.array(state, dtype=np.int64) for state in product((OFF, ON), repeat=len(market.ids))]
    settled = [(state, settler.attempt(state).settlement) for state in states]
    is_all_curtailable = (market.conditional.peak > 0) & ~market.conditional.forced.any(axis=(1, 2))
    # A block at the ratio 0 settles whatever it would lose, which is the same clearing as rejecting it.
    return [
        (state, cleared)
        for state, cleared in settled
        if cleared and (cleared.shares[is_all_curtailable & (state == ON)] > 0).all()
    ]
