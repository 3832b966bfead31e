"""Dominance between orders that make the same offer."""

from collections import defaultdict

import numpy as np

from micbench.market.book import Ints
from micbench.market.kernel.ladders import Offers
from micbench.market.model import NO_GROUP, ON


class Twins:
    """An order that offers what another does, on terms no harder, can take its place in any valid clearing.

    So some optimum accepts an order only together with all its easier twins.
    """

    def __init__(self, offers: Offers, root: Ints) -> None:
        self._variable_term = offers.variable_term
        self._set_of = {k: twins for twins in _sets_of_twins(offers, root) for k in twins}

    def followers(self, k: int, decision: int) -> list[int]:
        """The orders that are decided the same way as `k`: its easier twins if on, its harder ones if off."""
        twins, term = self._set_of.get(k, [k]), self._variable_term
        place = twins.index(k)
        if decision == ON:
            return [other for other in twins[:place] if term[other] <= term[k]]
        return [other for other in twins[place + 1 :] if term[other] >= term[k]]


def _sets_of_twins(offers: Offers, root: Ints) -> list[list[int]]:
    """Orders with the same offer, each list by rising terms."""
    by_offer = defaultdict(list)
    for k in np.flatnonzero((offers.group == NO_GROUP) & ~offers.linked & (root != ON)).tolist():
        first = offers.first[k]
        steps = slice(first[0, 0], first[-1, -1])
        scalars = (offers.zone, offers.kind, offers.ramp_up, offers.ramp_down, offers.block_price)
        arrays = (
            offers.forced[k],
            offers.forced_cost[k],
            offers.curtailable[k],
            first - first[0, 0],
            offers.price[steps],
            offers.quantity[steps],
        )
        by_offer[*(column[k] for column in scalars), *(array.tobytes() for array in arrays)].append(k)
    return [
        sorted(twins, key=lambda k: (offers.fixed_term[k], offers.variable_term[k]))
        for twins in by_offer.values()
    ]
