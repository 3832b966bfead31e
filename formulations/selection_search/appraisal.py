"""Quick appraisals of a selection. They guide the search; only settle and the bounds decide."""

import numpy as np

from micbench.market.book import Floats, Ints
from micbench.market.kernel.equilibrium import TIE, equilibrium
from micbench.market.kernel.ladders import Ladders, Offers
from micbench.market.model import ON

from .dual import mixed_curve, surpluses


def estimate(
    ladders: Ladders, offers: Offers, state: Ints, volume: Floats, floor: Floats, ceiling: Floats
) -> tuple[float, Floats, Floats]:
    """A bound on a whole selection's welfare, each order's gain, and the highest prices.

    Tied orders run `volume`. Without gradients and curtailable blocks, welfare and prices are exact.
    """
    prices = equilibrium(
        ladders, mixed_curve(ladders, offers, state.astype(np.float64), volume), -TIE, floor, ceiling, floor
    )
    gain = np.zeros(len(state))
    welfare = surpluses(ladders, offers, np.full(len(state), ON), prices, gain, np.empty_like(volume))
    return welfare + float(gain @ state), gain, prices
