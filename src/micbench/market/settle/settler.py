"""Settle: turn a selection into an exact clearing, or say that none exists."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from micbench.market.book import Floats, HourlyOrders, Ints, OrderBook
from micbench.market.clearing import Clearing, ComplexClearing
from micbench.market.kernel.ladders import flatten
from micbench.market.kernel.windows import Node, narrow, node_of
from micbench.market.model import ON, Market
from micbench.market.presolve import merge_orders
from micbench.market.settle.conditions import Conditions, energy_and_cost
from micbench.market.settle.dispatch import Program, narrow_to_dispatch, program_of, solve_program
from micbench.market.settle.linear import LinearSolver


@dataclass(frozen=True)
class Settlement:
    """A valid clearing of a `Market`, in MW."""

    welfare: float
    prices: Floats
    orders: Floats
    steps: Floats
    flows: Floats
    shares: Floats
    net_positions: Floats | None
    shadow_prices: tuple[Floats, ...] | None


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
        self._solver = LinearSolver()

    def attempt(self, state: Ints) -> Attempt:
        node = node_of(self.market, state)
        if not narrow(self._ladders, self._offers, node):
            return Attempt(None)
        program = program_of(self.market, node)
        answer = solve_program(program, node, self._solver)
        if answer is None:
            return Attempt(None)
        x, duals = answer
        prices = np.clip(duals[: node.floor.size].reshape(node.floor.shape), node.floor, node.ceiling)
        if self.market.regions:
            # No window is known in advance, and the second LP would have a row for every hourly order.
            if not narrow_to_dispatch(self.market, program, x, node):
                return Attempt(None, prices)
            program = program_of(self.market, node)
            if (answer := solve_program(program, node, self._solver)) is None:
                return Attempt(None, prices)
            x, duals = answer
        met = Conditions(self.market, program, node, x, duals).meet(self._solver)
        return Attempt(None if met is None else self._settlement(program, node, *met), prices)

    def _settlement(self, program: Program, node: Node, x: Floats, duals: Floats) -> Settlement:
        market, table = self.market, self.market.conditional
        orders, steps, flows, shares = program.volumes(market, np.clip(x, program.lower, program.upper))
        hourly = market.orders
        mean_price = hourly.price + (hourly.price_end - hourly.price) * orders / (2 * hourly.quantity)
        welfare = (
            market.fixed_welfare + market.period_hours * np.where(hourly.sells, -orders, orders) @ mean_price
        )
        welfare -= energy_and_cost(market, node.state, steps, shares)[1].sum()
        welfare -= table.need[node.state == ON].sum()
        prices = duals[: node.floor.size].reshape(node.floor.shape)
        prices = np.clip(prices.round(10), market.floor, market.ceiling) + 0.0
        grid = program.grid
        of_regions = (grid.net_positions(x), grid.shadow_prices(duals)) if market.regions else (None, None)
        return Settlement(float(welfare), prices, orders, steps, flows, shares, *of_regions)


class Settler:
    """Settles selections of one book as it was read. Equal hourly orders share their volume pro rata."""

    def __init__(self, book: OrderBook) -> None:
        self._book = book
        market = Market.from_book(book)
        merged, self._merged_place = merge_orders(market.orders)
        self._settler = MarketSettler(replace(market, orders=merged))

    def welfare(self, accepted: Iterable[str]) -> float | None:
        settlement = self._settler.attempt(self._settler.market.state_of(accepted)).settlement
        return None if settlement is None else settlement.welfare

    def settle(self, accepted: Iterable[str]) -> Clearing | None:
        book, market = self._book, self._settler.market
        state = market.state_of(accepted)
        settlement = self._settler.attempt(state).settlement
        if settlement is None:
            return None
        orders = _ratios_by_price(book.orders, settlement.prices)
        orders[book.orders.quantity > 0] = (settlement.orders / market.orders.quantity)[self._merged_place]
        blocks = {
            block.id: float(block.min_ratio + (1 - block.min_ratio) * settlement.shares[k])
            if state[k] == ON
            else 0.0
            for k, block in enumerate(book.blocks)
        }
        complex_orders = {
            order.id: self._complex_clearing(k, state[k] == ON, settlement)
            for k, order in enumerate(book.complex, start=len(book.blocks))
        }
        return Clearing(
            settlement.prices,
            settlement.flows,
            orders,
            blocks,
            complex_orders,
            settlement.net_positions,
            settlement.shadow_prices,
        )

    def _complex_clearing(self, k: int, active: bool, settlement: Settlement) -> ComplexClearing:
        steps, rows = self._book.complex[k - len(self._book.blocks)].steps, self._settler.market.steps
        zone = self._settler.market.conditional.zone[k]
        in_the_money = steps.price < settlement.prices[zone, steps.period]
        mine = slice(*np.searchsorted(rows.owner, [k, k + 1]))
        volume = np.bincount(rows.origin[mine], settlement.steps[mine], len(steps)).astype(np.float64)
        volume += steps.min_ratio * steps.quantity * active
        if not volume.any() and not (steps.scheduled_stop & in_the_money & (steps.quantity > 0)).any():
            active = False
        empty = np.maximum(steps.min_ratio, in_the_money) if active else in_the_money & steps.scheduled_stop
        ratios = np.divide(volume, steps.quantity, out=empty.astype(np.float64), where=steps.quantity > 0)
        return ComplexClearing(bool(active), np.minimum(ratios, 1.0))


def _ratios_by_price(orders: HourlyOrders, prices: Floats) -> Floats:
    price, width = prices[orders.zone, orders.period], orders.price_end - orders.price
    whole = np.where(orders.sells, price > orders.price, price < orders.price).astype(np.float64)
    ratios: Floats = np.divide(price - orders.price, width, out=whole, where=width != 0).clip(0.0, 1.0)
    return ratios


def settle(book: OrderBook, accepted: Iterable[str]) -> Clearing | None:
    return Settler(book).settle(accepted)
