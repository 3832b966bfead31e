"""Our clearing against the prices that an exchange published, which are rounded to the cent."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from micbench.day.tables import Sheet
from micbench.market.book import Bools, Floats, OrderBook
from micbench.market.clearing import Clearing
from micbench.market.referee import Tolerances, Verdict, Violation, referee
from micbench.market.referee.ramps import ramp_violations

_ROUNDING = 0.005
_SPREAD_ROUNDING = 2 * _ROUNDING + 1e-4


@dataclass(frozen=True)
class PublishedPrices:
    book: OrderBook
    clearing: Clearing
    prices: Floats

    @property
    def equal(self) -> Bools:
        return np.abs(self.clearing.prices - self.prices) <= _ROUNDING + 1e-9

    @cached_property
    def verdict(self) -> Verdict:
        """On our volumes at the published prices.

        An order may miss its need by what rounding can take from it.
        """
        book, usual = self.book, Tolerances()
        at_published = replace(self.clearing, prices=self.prices, shadow_prices=None)
        verdict = referee(book, at_published, replace(usual, price=_ROUNDING + 1e-4))
        violations = [found for found in verdict.violations if found.rule != "ramp-prices"]
        violations += ramp_violations(book, at_published, replace(usual, price=_SPREAD_ROUNDING))
        energy = {
            o.id: float(o.steps.quantity @ self.clearing.complex[o.id].steps) * book.period_hours
            for o in book.complex
        }
        # Equal prices are rounded alike, but those across a lossy line may be rounded apart.
        lossy = {f"lines[{index}]" for index, line in enumerate(book.lines) if line.loss}

        def is_rounding(found: Violation) -> bool:
            if found.rule == "line-prices":
                return found.order in lossy and found.size <= _SPREAD_ROUNDING
            allowed = usual.money + _ROUNDING * energy.get(found.order or "", 0.0)
            return found.unit == "EUR" and found.size <= allowed

        return replace(verdict, violations=tuple(v for v in dict.fromkeys(violations) if not is_rounding(v)))

    @property
    def table(self) -> Sheet:
        ours, theirs, equal = self.clearing.prices.tolist(), self.prices.tolist(), self.equal.tolist()
        rows = [
            [zone, t + 1, ours[z][t], theirs[z][t], equal[z][t]]
            for z, zone in enumerate(self.book.zones)
            for t in range(self.book.periods)
        ]
        return Sheet(["zone", "period", "ours_eur_per_mwh", "published_eur_per_mwh", "equal"], rows)
