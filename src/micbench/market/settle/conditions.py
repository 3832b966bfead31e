"""The second LP of settle: an optimal dispatch and optimal prices that meet every condition."""

import numpy as np

from micbench.market.book import Floats, Ints
from micbench.market.kernel.equilibrium import TIE
from micbench.market.kernel.windows import Node
from micbench.market.model import (
    BLOCK,
    INCOME_TOLERANCE,
    INCOME_TOLERANCE_CAP,
    MIC,
    NO_PARENT,
    ON,
    ConditionalOrders,
    Market,
)
from micbench.market.settle.dispatch import Program
from micbench.market.settle.linear import LinearSolver, MatrixBuilder

_SAME_PRICE = 5e-7
"""EUR/MWh within which a reduced cost is zero."""
_BLOCK_TOLERANCE = 5e-4
"""EUR/MWh. The referee judges a block by its mean price, to twice this."""


def energy_and_cost(market: Market, state: Ints, steps: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Each block's and complex order's net MWh by period, and their cost at its own prices."""
    table, rows, every = market.conditional, market.steps, np.arange(len(state))
    extra = table.curtailable * shares[:, None]
    volume = table.forced[every, state] + extra
    np.add.at(volume, (rows.owner, rows.period), steps)
    cost = table.forced_cost[every, state] + table.block_price * extra.sum(axis=1)
    cost += np.bincount(rows.owner, steps * rows.price, len(state))
    return volume * market.period_hours, cost * market.period_hours


class Conditions:
    """Its unknowns are moves: of the duals up and down from the middle of the windows, and of the dispatch.

    Its rows keep those of the program, keep the duals complementary to the optimal `x`, and state
    the conditions, in that order.
    """

    def __init__(self, market: Market, program: Program, node: Node, x: Floats, duals: Floats) -> None:
        self._market, self._program, self._node, self._x = market, program, node, x
        self._duals = len(program.rhs)
        self._entries = MatrixBuilder()
        other_rows = self._duals - node.floor.size
        self._middle = np.append((node.floor + node.ceiling) / 2, np.zeros(other_rows))
        self._reach = np.append((node.ceiling - node.floor) / 2, np.full(other_rows, np.inf))

        # A linear order's volume is unique, and it asks what it is paid, within its two prices.
        sloped, paid = program.curvature > 0, self._paid(duals)
        dearest = program.cost + program.curvature * np.where(sloped, program.upper, 0.0)
        self._cost = np.clip(paid, program.cost, dearest)
        self._movable = np.flatnonzero((np.abs(self._cost - paid) <= _SAME_PRICE) & ~sloped)
        self._move_column = np.full(len(x), -1)
        self._move_column[self._movable] = 2 * self._duals + np.arange(len(self._movable))

    def meet(self, solver: LinearSolver) -> tuple[Floats, Floats] | None:
        """A dispatch, and the duals whose prices are nearest the middle of the windows.

        Exact ones come first.
        """
        program, x, movable, duals, floor = (
            self._program,
            self._x,
            self._movable,
            self._duals,
            self._node.floor,
        )
        self._add_balances()
        at_least, at_most = self._add_complementarity()
        missing, allowance = self._add_conditions()
        matrix = self._entries.build()
        bounds = (
            np.concatenate([np.zeros(2 * duals), np.minimum(program.lower - x, 0.0)[movable]]),
            np.concatenate([self._reach, self._reach, np.maximum(program.upper - x, 0.0)[movable]]),
        )
        distance = np.concatenate([np.tile(np.arange(duals) < floor.size, 2), np.zeros(len(movable))])
        upper_sides = np.concatenate([np.zeros(duals), at_most, np.full(len(missing), np.inf)])
        for allowed in (0.0, allowance):
            lower_sides = np.concatenate([np.zeros(duals), at_least, missing - allowed])
            if answer := solver.minimise(distance, bounds, matrix, (lower_sides, upper_sides), 1e-7):
                up, down, move = np.split(answer[0], [duals, 2 * duals])
                moved = x.copy()
                moved[movable] += move
                return moved, self._middle + up - down
        return None

    def overshoot(self, solver: LinearSolver) -> Floats:
        """How far, in least total, prices must pass their windows to support the dispatch.

        Ignores conditions.
        """
        sides, duals, floor = self._add_complementarity(), self._duals, self._node.floor
        inner = self._entries.build()
        self._entries.add(inner.row, inner.column + 2 * duals, inner.value)
        cost = np.repeat([0.0, 1.0], 2 * duals)
        bounds = np.zeros(4 * duals), np.concatenate([self._reach, self._reach, np.full(2 * duals, np.inf)])
        lower, upper = (np.append(np.zeros(duals), side) for side in sides)
        answer = solver.minimise(cost, bounds, self._entries.build(), (lower, upper), 1e-7)
        assert answer is not None, "an optimal dispatch has prices"
        up, down = np.split(answer[0][2 * duals :], 2)
        return (up - down)[: floor.size].reshape(floor.shape)

    def _paid(self, duals: Floats) -> Floats:
        matrix = self._program.matrix
        return np.bincount(matrix.column, matrix.value * duals[matrix.row], len(self._x)).astype(np.float64)

    def _add_dual_terms(self, row: Ints, dual: Ints, value: Floats) -> None:
        self._entries.add(row, dual, value)
        self._entries.add(row, self._duals + dual, -value)

    def _add_balances(self) -> None:
        matrix = self._program.matrix
        column = self._move_column[matrix.column]
        self._entries.add(matrix.row[column >= 0], column[column >= 0], matrix.value[column >= 0])

    def _add_complementarity(self) -> tuple[Floats, Floats]:
        """What is sold is paid at least its cost, and what is held back at most. Returns both sides."""
        program, x = self._program, self._x
        self._add_dual_terms(self._duals + program.matrix.column, program.matrix.row, program.matrix.value)
        shortfall = self._cost - self._paid(self._middle)
        play = np.where(program.curvature > 0, _SAME_PRICE, 0.0)
        at_least = np.where(x > program.lower + TIE, shortfall - play, -np.inf)
        return at_least, np.where(x < program.upper - TIE, shortfall + play, np.inf)

    def _add_conditions(self) -> tuple[Floats, Floats]:
        """A row for each accepted order's profit with its descendants', then one for each MIC order's terms.

        Returns the EUR that each lacks before any move, and the EUR that it may still lack after.
        """
        market, program, table = self._market, self._program, self._market.conditional
        _, steps, _, shares = program.volumes(market, self._x)
        energy, cost = energy_and_cost(market, self._node.state, steps, shares)
        accepted = np.flatnonzero(self._node.state == ON)
        mic = accepted[table.kind[accepted] == MIC]
        owners, first_row = np.append(accepted, mic), self._duals + len(self._x)
        for_profit = cost + table.need
        for_terms = table.fixed_term + table.variable_term * energy.sum(axis=1)
        need = np.append(for_profit[accepted], for_terms[mic])
        rows, members = _with_descendants(table, self._node.state, owners)
        nodes = table.zone[members, None] * market.periods + np.arange(market.periods)
        terms = MatrixBuilder()
        terms.add(first_row + rows[:, None], nodes, energy[members])
        earned = terms.build().summed() if len(rows) > len(owners) else terms.build()
        self._add_dual_terms(earned.row, earned.column, earned.value)
        missing = np.append(need, for_profit[members[len(owners) :]])
        missing -= (energy[members] * self._middle[nodes]).sum(axis=1)

        # Every optimal schedule has the profit of x, so a move changes income by its own cost alone.
        owner = market.steps.owner[program.open_steps]
        column = self._move_column[len(program.open_orders) :][: len(owner)]
        premium = (market.steps.price[program.open_steps] - table.variable_term[owner]) * market.period_hours
        counts = np.isin(owner, mic) & (column >= 0)
        row = first_row + len(accepted) + np.searchsorted(mic, owner[counts])
        self._entries.add(row, column[counts], premium[counts])

        cap = np.where(table.kind == BLOCK, _BLOCK_TOLERANCE * np.abs(energy.sum(axis=1)), np.inf)[owners]
        allowance = np.minimum(INCOME_TOLERANCE * np.abs(need), np.minimum(cap, INCOME_TOLERANCE_CAP))
        return np.bincount(rows, missing, len(owners)).astype(np.float64), allowance


def _with_descendants(table: ConditionalOrders, state: Ints, owners: Ints) -> tuple[Ints, Ints]:
    """Pairs of a row and an order that counts in it: each row's owner, then the accepted descendants."""
    rows, members = [np.arange(len(owners))], [owners]
    below = above = table.children[state[table.children] == ON]
    while len(below):
        above = table.parent[above]
        rows.append(np.searchsorted(np.flatnonzero(state == ON), above))
        members.append(below)
        goes_on = table.parent[above] != NO_PARENT
        below, above = below[goes_on], above[goes_on]
    return np.concatenate(rows), np.concatenate(members)
