"""Dominance between orders that make the same offer."""

from collections import defaultdict

import numpy as np

from micbench.market.book import Bools
from micbench.market.ladders import Offers
from micbench.market.model import NO_GROUP


def easier_twins(offers: Offers) -> Bools:
    """Entry [a, b] says that a offers what b does, on terms that are no harder.

    Then a can take b's place in any valid clearing, so some optimum has b on only together with a.
    """
    count = len(offers.zone)
    families = defaultdict(list)
    for k in np.flatnonzero(offers.group == NO_GROUP):
        first = offers.first[k]
        steps = slice(first[0, 0], first[-1, -1])
        scalars = (offers.zone, offers.kind, offers.ramp_up, offers.ramp_down, offers.block_price)
        arrays = (offers.forced[k], offers.forced_cost[k], offers.curtailable[k], first - first[0, 0])
        arrays += (offers.price[steps], offers.quantity[steps])  # type: ignore[assignment]
        families[*(column[k] for column in scalars), *(array.tobytes() for array in arrays)].append(k)

    easier = np.zeros((count, count), dtype=bool)
    for family in families.values():
        family.sort(key=lambda k: (offers.fixed_term[k], offers.variable_term[k]))
        for place, k in enumerate(family):
            harder = family[place + 1 :]
            easier[k, harder] = offers.variable_term[k] <= offers.variable_term[harder]
    return easier
