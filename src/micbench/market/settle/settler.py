"""Settle: turn a selection into an exact clearing, or say that none exists."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import inf

import numpy as np

from micbench.market.book import Floats, HourlyOrders, Ints, OrderBook
from micbench.market.clearing import Clearing, ComplexClearing
from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.windows import narrow, node_of
from micbench.market.model import ON, Market, all_steps, in_spans
from micbench.market.programs.rules import energy_and_cost
from micbench.market.settle.conditions import meet_conditions
from micbench.market.settle.dispatch import SAME_PRICE, Dispatch, Dispatcher
from micbench.market.sparse import sum_by


@dataclass(frozen=True)
class Settlement:
    """A valid clearing of a `Market`, in MW."""

    welfare: float
    prices: Floats
    hourly: Floats
    """The net supply of the hourly orders, by cell."""
    steps: Floats
    shares: Floats
    network: Floats
    network_duals: Floats
    """For the columns and the rows of `Market.network`."""


@dataclass(frozen=True)
class Attempt:
    settlement: Settlement | None
    prices: Floats | None = None
    """Prices of the best dispatch whatever the conditions, if it came to that."""


class MarketSettler:
    """Settles selections of one market, whole or presolved."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self._ladders, self._offers = flatten(market)
        self._dispatcher = Dispatcher(market, self._ladders)
        self.curves = self._dispatcher.curves

    def attempt(self, state: Ints, time_left: Callable[[], float] = lambda: inf) -> Attempt:
        """Raises `OutOfTimeError` if the time runs out first."""
        node = node_of(self.market, state)
        if not narrow(self._ladders, self._offers, node):
            return Attempt(None)
        if (dispatch := self._dispatcher.solve(node, time_left)) is None:
            return Attempt(None)
        prices = np.clip(dispatch.prices, node.floor, node.ceiling)
        windows = np.maximum(node.floor, dispatch.lowest), np.minimum(node.ceiling, dispatch.highest)
        met = meet_conditions(self.market, state, dispatch, windows, self._dispatcher.simplex, time_left)
        return Attempt(met and self._settlement(state, dispatch, *met), prices)

    def _settlement(self, state: Ints, dispatch: Dispatch, x: Floats, duals: Floats) -> Settlement:
        market, quantities = self.market, dispatch.quantities
        x = np.clip(x, dispatch.program.lower, dispatch.program.upper)
        steps, shares = quantities.volumes(market, state, x)
        welfare = market.fixed_welfare - market.period_hours * self.curves.cost(x[dispatch.hourly])
        welfare -= energy_and_cost(market, state, steps, shares)[1].sum()
        welfare -= market.conditional.need[state == ON].sum()
        prices = np.clip(duals[quantities.balance].round(10), market.floor, market.ceiling) + 0.0
        network = x[quantities.network] + 0.0, duals[quantities.network_rows]
        return Settlement(float(welfare), prices, x[dispatch.hourly], steps, shares, *network)


class Settler:
    """Settles selections of one book as it was read, and answers in the book's units."""

    def __init__(self, book: OrderBook) -> None:
        self._market = market = Market.from_book(book)
        self._book, self._settler = market.units.applied_to(book), MarketSettler(market)

    def welfare(self, accepted: Iterable[str]) -> float | None:
        settlement = self._settler.attempt(self._market.state_of(accepted)).settlement
        return None if settlement is None else settlement.welfare * self._market.units.money

    def settle(self, accepted: Iterable[str]) -> Clearing | None:
        book, market, units = self._book, self._market, self._market.units
        state = market.state_of(accepted)
        if (settlement := self._settler.attempt(state).settlement) is None:
            return None
        blocks = {
            block.id: float(block.min_ratio + (1 - block.min_ratio) * settlement.shares[k])
            if state[k] == ON
            else 0.0
            for k, block in enumerate(book.blocks)
        }
        network, power, zones = market.network, units.power * settlement.network, len(book.zones)
        return Clearing(
            units.price * settlement.prices[:zones],
            network.table("flow", power, (len(book.lines), book.periods)),
            self._hourly_ratios(in_spans(book)[0], settlement),
            blocks,
            self._complex_clearings(state, settlement),
            network.table("net_position", power, (zones, book.periods)) if book.regions else None,
            network.shadow_prices(units.price * settlement.network_duals) or None,
        )

    def _hourly_ratios(self, orders: HourlyOrders, settlement: Settlement) -> Floats:
        """Step orders at the very price trade as much as the balance allows, and share it pro rata."""
        prices, supply = settlement.prices.ravel(), settlement.hourly
        # Along a nearly flat linear order, the supply tells the price more finely than the dual does.
        on_curve = np.clip(prices, *self._settler.curves.prices_for(supply))
        cell = orders.zone * self._market.periods + orders.period
        price = np.clip(on_curve, prices - 2 * SAME_PRICE, prices + 2 * SAME_PRICE)[cell]
        width = orders.price_end - orders.price
        in_the_money = np.where(orders.sells, price > orders.price, price < orders.price).astype(np.float64)
        ratios: Floats = np.divide(price - orders.price, width, out=in_the_money, where=width != 0).clip(0, 1)

        lacking = supply - sum_by(
            cell, np.where(orders.sells, ratios, -ratios) * orders.quantity, len(supply)
        )
        marginal = (width == 0) & (price == orders.price)
        sides = marginal & orders.sells, marginal & ~orders.sells
        offered, bid = (sum_by(cell[side], orders.quantity[side], len(supply)) for side in sides)
        sold = np.clip(lacking + bid, 0.0, offered)
        for side, traded, whole in zip(sides, (sold, sold - lacking), (offered, bid), strict=True):
            ratios[side] = (traded / np.where(whole > 0, whole, inf)).round(12).clip(0, 1)[cell[side]]
        return ratios

    def _complex_clearings(self, state: Ints, settlement: Settlement) -> dict[str, ComplexClearing]:
        """An order that sells nothing, and would sell nothing if it were inactive, is shown as inactive."""
        book, market, (owner, steps) = self._book, self._market, all_steps(self._book)
        in_the_money = steps.price < settlement.prices[market.conditional.zone[owner], steps.period]
        starts = np.searchsorted(owner, np.arange(len(state) + 1))
        volume = sum_by(starts[market.steps.owner] + market.steps.origin, settlement.steps, len(owner))
        volume += steps.min_ratio * steps.quantity * state[owner]
        would_stop = steps.scheduled_stop & in_the_money
        matters = (volume != 0) | (would_stop & (steps.quantity > 0))
        active = (state == ON) & (np.bincount(owner[matters], minlength=len(state)) > 0)
        if_empty = np.where(active[owner], np.maximum(steps.min_ratio, in_the_money), would_stop)
        ratios = np.minimum(np.divide(volume, steps.quantity, out=if_empty, where=steps.quantity > 0), 1.0)
        return {
            order.id: ComplexClearing(bool(active[k]), ratios[starts[k] : starts[k + 1]])
            for k, order in enumerate(book.complex, start=len(book.blocks))
        }


def settle(book: OrderBook, accepted: Iterable[str]) -> Clearing | None:
    return Settler(book).settle(accepted)
