"""Settle: turn a selection into an exact clearing, or say that none exists."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from micbench.market.book import Floats, HourlyOrders, Ints, OrderBook
from micbench.market.clearing import Clearing, ComplexClearing
from micbench.market.dispatch import Program, program_of, solve_program
from micbench.market.equilibrium import TIE
from micbench.market.ladders import flatten
from micbench.market.linear import LinearSolver, MatrixBuilder
from micbench.market.model import BLOCK, INCOME_TOLERANCE, INCOME_TOLERANCE_CAP, MIC, ON, SCALABLE, Market
from micbench.market.presolve import merge_orders
from micbench.market.windows import Node, narrow, node_of

_SAME_PRICE = 5e-7
"""EUR/MWh within which a reduced cost is zero."""


@dataclass(frozen=True)
class Settlement:
    """A valid clearing of a `Market`, in MW."""

    welfare: float
    prices: Floats
    orders: Floats
    steps: Floats
    flows: Floats
    shares: Floats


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
        return Attempt(self._meet_conditions(program, node, x, duals), prices)

    def _accounts(self, state: Ints, steps: Floats, shares: Floats) -> tuple[Floats, Floats]:
        """Each order's net MWh by period, and their cost at its own prices."""
        table, rows, every = self.market.conditional, self.market.steps, np.arange(len(state))
        extra = table.curtailable * shares[:, None]
        volume = table.forced[every, state] + extra
        np.add.at(volume, (rows.owner, rows.period), steps)
        cost = table.forced_cost[every, state] + table.block_price * extra.sum(axis=1)
        cost += np.bincount(rows.owner, steps * rows.price, len(state))
        return volume * self.market.period_hours, cost * self.market.period_hours

    def _meet_conditions(self, program: Program, node: Node, x: Floats, duals: Floats) -> Settlement | None:
        """Search all optimal dispatches and all optimal prices for a pair that meets every condition.

        The unknowns are moves of the dispatch away from `x`, and moves of the duals up and down from
        the middle of the windows, which are kept as small as can be.
        """
        market, table, matrix = self.market, self.market.conditional, program.matrix
        rows, nodes, sloped = len(program.rhs), node.floor.size, program.curvature > 0
        paid = np.bincount(matrix.column, matrix.value * duals[matrix.row], len(x))
        cost = program.cost.copy()
        cost[sloped] = np.clip(
            paid[sloped], cost[sloped], cost[sloped] + (program.curvature[sloped] * program.upper[sloped])
        )
        movable = np.flatnonzero((np.abs(cost - paid) <= _SAME_PRICE) & ~sloped)
        middle = np.concatenate([(node.floor + node.ceiling).ravel() / 2, np.zeros(rows - nodes)])
        reach = np.concatenate([(node.ceiling - node.floor).ravel() / 2, np.full(rows - nodes, np.inf)])
        move_column = np.full(len(x), -1)
        move_column[movable] = 2 * rows + np.arange(len(movable))

        entries = MatrixBuilder()

        def add_price_terms(row: Ints, dual: Ints, value: Floats) -> None:
            entries.add(row, dual, value)
            entries.add(row, rows + dual, -value)

        # Moves keep the balances and the gradients.
        moves = move_column[matrix.column] >= 0
        entries.add(matrix.row[moves], move_column[matrix.column[moves]], matrix.value[moves])
        # The duals stay complementary to x.
        add_price_terms(rows + matrix.column, matrix.row, matrix.value)
        shortfall = cost - np.bincount(matrix.column, matrix.value * middle[matrix.row], len(x))
        play = np.where(sloped, _SAME_PRICE, 0.0)
        at_least = np.where(x > program.lower + TIE, shortfall - play, -np.inf)
        at_most = np.where(x < program.upper - TIE, shortfall + play, np.inf)

        # Every optimal schedule has the profit of x, so a move changes income by its own cost alone.
        _, steps, _, shares = program.volumes(market, x)
        energy, own_cost = self._accounts(node.state, steps, shares)
        accepted = np.flatnonzero(node.state == ON)
        mic = accepted[table.kind[accepted] == MIC]
        owners, first_row = np.concatenate([accepted, mic]), rows + len(x)
        need = np.concatenate(
            [
                own_cost[accepted] + self._offers.need[accepted],
                table.fixed_term[mic] + table.variable_term[mic] * energy[mic].sum(axis=1),
            ]
        )
        places = table.zone[owners, None] * market.periods + np.arange(market.periods)
        add_price_terms(first_row + np.arange(len(owners))[:, None], places, energy[owners])
        step_owner = market.steps.owner[program.open_steps]
        step_move = move_column[len(program.open_orders) :][: len(step_owner)]
        counts = np.isin(step_owner, mic) & (step_move >= 0)
        premium = (
            market.steps.price[program.open_steps] - table.variable_term[step_owner]
        ) * market.period_hours
        entries.add(
            first_row + len(accepted) + np.searchsorted(mic, step_owner[counts]),
            step_move[counts],
            premium[counts],
        )
        missing = need - (energy[owners] * middle[places]).sum(axis=1)
        # The referee judges a block by its mean price, to 0.001 EUR/MWh.
        cap = np.where(table.kind[owners] == BLOCK, 5e-4 * np.abs(energy[owners].sum(axis=1)), np.inf)
        allowance = np.minimum(INCOME_TOLERANCE * np.abs(need), np.minimum(cap, INCOME_TOLERANCE_CAP))

        bounds = (
            np.concatenate([np.zeros(2 * rows), np.minimum(program.lower - x, 0.0)[movable]]),
            np.concatenate([reach, reach, np.maximum(program.upper - x, 0.0)[movable]]),
        )
        distance = np.concatenate([np.tile(np.arange(rows) < nodes, 2), np.zeros(len(movable))])
        upper_sides = np.concatenate([np.zeros(rows), at_most, np.full(len(owners), np.inf)])
        conditions = entries.build()
        for allowed in (0.0, allowance):
            lower_sides = np.concatenate([np.zeros(rows), at_least, missing - allowed])
            if answer := self._solver.minimise(
                distance, bounds, conditions, (lower_sides, upper_sides), 1e-7
            ):
                up, down, move = np.split(answer[0], [rows, 2 * rows])
                x = x.copy()
                x[movable] += move
                prices = (middle + up - down)[:nodes].reshape(node.floor.shape)
                return self._settlement(program, node, x, prices)
        return None

    def _settlement(self, program: Program, node: Node, x: Floats, prices: Floats) -> Settlement:
        market, table = self.market, self.market.conditional
        orders, steps, flows, shares = program.volumes(market, np.clip(x, program.lower, program.upper))
        hourly = market.orders
        mean_price = hourly.price + (hourly.price_end - hourly.price) * orders / (2 * hourly.quantity)
        welfare = (
            market.fixed_welfare + market.period_hours * np.where(hourly.sells, -orders, orders) @ mean_price
        )
        welfare -= self._accounts(node.state, steps, shares)[1].sum()
        welfare -= table.fixed_term[(node.state == ON) & (table.kind == SCALABLE)].sum()
        prices = np.clip(prices.round(10), market.floor, market.ceiling) + 0.0
        return Settlement(float(welfare), prices, orders, steps, flows, shares)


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
        return Clearing(settlement.prices, settlement.flows, orders, blocks, complex_orders)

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
