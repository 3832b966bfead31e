"""Quick appraisals of a selection. They guide the search; only settle and the bounds decide."""

import numpy as np

from micbench.market.book import Bools, Floats, Ints
from micbench.market.compiled import compiled
from micbench.market.model import MIC, OFF, ON
from micbench.market.presolve.equilibrium import TIE, equilibrium
from micbench.market.presolve.ladders import Ladders, Offers
from micbench.market.presolve.schedules import free_profit, hopeful_margin, tied_schedule

from .dual import mixed_curve, surpluses


@compiled
def headroom(offers: Offers, state: Ints, prices: Floats) -> tuple[Floats, Bools]:
    """Each order's margin at the prices per MWh that it offers there, and whether its two terms set it."""
    room, by_terms = np.full(len(state), np.inf), np.zeros(len(state), np.bool_)
    volume = np.empty(prices.shape[1])
    for k in range(len(state)):
        if state[k] == OFF:
            continue
        own, energy = prices[offers.zone[k]], 0.0
        if offers.tied[k]:
            profit = tied_schedule(offers, k, own, 0.0, volume)
        else:
            profit = free_profit(offers, k, ON, own)
            for t in range(len(own)):
                volume[t] = offers.forced[k, ON, t]
                for step in range(offers.first[k, ON, t], offers.first[k, ON, t + 1]):
                    volume[t] += offers.quantity[step] * (offers.price[step] <= own[t])
        for t in range(len(own)):
            energy += abs(volume[t]) * offers.hours
        margin = hopeful_margin(offers, k, own, own, volume, volume)
        room[k] = margin / max(energy, 1e-6)
        by_terms[k] = offers.kind[k] == MIC and margin < profit
    return room, by_terms


@compiled
def estimate(
    ladders: Ladders, offers: Offers, state: Ints, volume: Floats, floor: Floats, ceiling: Floats
) -> tuple[float, Floats, Floats]:
    """A bound on a whole selection's welfare, each order's gain, and the highest prices.

    Tied orders run `volume`. Without gradients and curtailable blocks, welfare and prices are exact.
    """
    prices = equilibrium(
        ladders, mixed_curve(ladders, offers, state.astype(np.float64), volume), -TIE, floor, ceiling
    )
    gain = np.zeros(len(state))
    welfare = surpluses(ladders, offers, np.full(len(state), ON), prices, gain, np.empty_like(volume))
    for k in range(len(state)):
        if state[k] == ON:
            welfare += gain[k]
    return welfare, gain, prices
