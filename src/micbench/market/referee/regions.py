"""The rules of flow-based regions: their net positions, their constraints, and the prices that they imply."""

from collections.abc import Iterator

import numpy as np

from micbench.market.book import Floats, OrderBook
from micbench.market.clearing import Clearing
from micbench.market.referee.verdict import Tolerances, Violation, figure


def region_violations(book: OrderBook, clearing: Clearing, allowed: Tolerances) -> Iterator[Violation]:
    if clearing.net_positions is None:
        return
    for index, region in enumerate(book.regions):
        name, zones = f"regions[{index}]", list(region.zones)
        positions, prices = clearing.net_positions[zones], clearing.prices[zones]
        for t, total in enumerate(positions.sum(axis=0).tolist()):
            if not abs(total) <= allowed.volume:
                detail = f"the net positions sum to {figure(total)} MW"
                yield Violation("region-balance", name, t + 1, abs(total), "MW", detail)

        flow = (region.ptdf * positions[:, region.period].T).sum(axis=1)
        binds = flow >= region.ram - allowed.volume
        given = None if clearing.shadow_prices is None else clearing.shadow_prices[index]
        shadow = np.zeros(len(flow)) if given is None else given
        overloaded = ~(flow <= region.ram + allowed.volume)
        unearned = (shadow < -allowed.price) | (~binds & (shadow > allowed.price))
        for c in np.flatnonzero(overloaded | unearned).tolist():
            period, carries = (
                int(region.period[c]) + 1,
                f"carries {figure(flow[c])} of {figure(region.ram[c])} MW",
            )
            if overloaded[c]:
                yield Violation(
                    "region-constraint", region.ids[c], period, float(flow[c] - region.ram[c]), "MW", carries
                )
            if unearned[c]:
                detail = f"{carries}, and has the shadow price {figure(shadow[c])}"
                yield Violation(
                    "shadow-price", region.ids[c], period, abs(float(shadow[c])), "EUR/MWh", detail
                )

        binding = np.flatnonzero(binds)
        for t in range(book.periods):
            rows = binding[region.period[binding] == t]
            best = _best_shadow_prices(prices[:, t], region.ptdf[rows]) if given is None else shadow[rows]
            if (
                not (miss := float(np.ptp(prices[:, t] + best.clip(0) @ region.ptdf[rows])) / 2)
                <= allowed.price
            ):
                which = (
                    "no shadow prices of the binding constraints"
                    if given is None
                    else "the shadow prices do not"
                )
                yield Violation(
                    "region-prices", name, t + 1, miss, "EUR/MWh", f"{which} explain the zones' prices"
                )


def _best_shadow_prices(prices: Floats, ptdf: Floats) -> Floats:
    """Those that bring every zone's price nearest to one reference price."""
    if len(ptdf) == 0 or np.ptp(prices) == 0:
        return np.zeros(len(ptdf))
    from scipy.optimize import linprog

    # The unknowns are the shadow prices, the reference price and the largest miss.
    ones = np.ones((len(prices), 1))
    rows = np.block([[ptdf.T, -ones, -ones], [-ptdf.T, ones, -ones]])
    bounds = [(0, None)] * len(ptdf) + [(None, None), (0, None)]
    found = linprog([0] * (len(ptdf) + 1) + [1], rows, np.append(-prices, prices), bounds=bounds)
    return np.asarray(found.x[:-2]) if found.x is not None else np.zeros(len(ptdf))
