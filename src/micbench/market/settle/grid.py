"""The flow-based regions as rows and columns of a linear program whose first rows balance the nodes."""

import numpy as np

from micbench.market.book import Floats
from micbench.market.model import Market
from micbench.market.settle.linear import MatrixBuilder


class Grid:
    """For each region, the columns are its net positions by zone and period, then its constraints' slacks.

    Its rows are the sum of the net positions in each period, then its constraints. All are equalities.
    """

    def __init__(self, market: Market, first_row: int, first_column: int) -> None:
        self._market, periods = market, market.periods
        self._parts = []
        lower, rhs = [np.zeros(0)], [np.zeros(0)]
        for region in market.regions:
            count, positions = len(region.ram), len(region.zones) * periods
            columns = first_column + np.arange(positions).reshape(-1, periods)
            self._parts.append((region, first_row + np.arange(periods), columns))
            lower += [np.full(positions, -np.inf), np.zeros(count)]
            rhs += [np.zeros(periods), region.ram]
            first_row, first_column = first_row + periods + count, first_column + positions + count
        self.lower, self.rhs = np.concatenate(lower), np.concatenate(rhs)

    def add_to(self, entries: MatrixBuilder) -> None:
        periods = self._market.periods
        for region, sums, positions in self._parts:
            after = 1 + np.arange(len(region.ram))
            entries.add(np.array(region.zones)[:, None] * periods + np.arange(periods), positions, -1.0)
            entries.add(sums, positions, 1.0)
            entries.add(sums[-1] + after[:, None], positions[:, region.period].T, region.ptdf)
            entries.add(sums[-1] + after, positions[-1, -1] + after, 1.0)

    def net_positions(self, x: Floats) -> Floats:
        found = np.zeros_like(self._market.floor)
        for region, _, positions in self._parts:
            found[list(region.zones)] = x[positions]
        return found

    def shadow_prices(self, duals: Floats) -> tuple[Floats, ...]:
        return tuple(
            np.maximum(-duals[sums[-1] + 1 :][: len(region.ram)], 0.0) + 0.0
            for region, sums, _ in self._parts
        )

    def prices_and_rent(self, duals: Floats) -> tuple[Floats, float]:
        """Prices that fit the shadow prices exactly, and the most that the grids earn at them in an hour."""
        prices, rent = duals[: self._market.floor.size].reshape(self._market.floor.shape).copy(), 0.0
        for (region, sums, _), shadow in zip(self._parts, self.shadow_prices(duals), strict=True):
            by_period = np.repeat(duals[sums, None], len(region.zones), axis=1)
            binds = np.flatnonzero(shadow)
            np.subtract.at(by_period, region.period[binds], region.ptdf[binds] * shadow[binds, None])
            prices[list(region.zones)] = by_period.T
            rent += float(region.ram @ shadow)
        return prices, rent
