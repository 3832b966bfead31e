"""The second linear program of settle: an optimal dispatch and optimal prices that meet every condition."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from micbench.market.book import Floats, Ints
from micbench.market.kernel.equilibrium import TIE
from micbench.market.model import BLOCK, INCOME_TOLERANCE, MIC, NO_PARENT, ON, ConditionalOrders, Market
from micbench.market.programs.rules import energy_and_cost
from micbench.market.programs.simplex import Simplex
from micbench.market.settle.dispatch import SAME_PRICE, Dispatch
from micbench.market.sparse import ALWAYS, ZERO, Builder, Matrix, sum_by, values_of

_MANY_CELLS = 500
"""From here on, HiGHS's presolve saves more than it costs."""


class Duals:
    """The duals that support a dispatch, as columns. Each price is `middle` plus the sum of its `moves`."""

    def __init__(self, builder: Builder, dispatch: Dispatch, middle: Floats, moves: list[Ints]) -> None:
        """`moves` holds, for each cell, a column that raises its price and one that lowers it, in turn."""
        self._builder, self._dispatch, self.middle, self._moves = builder, dispatch, middle.ravel(), moves
        program = dispatch.program
        activity = program.activity(dispatch.x)
        at_least, at_most = activity <= program.least + TIE, activity >= program.most - TIE
        binds = (at_least | at_most) & (np.arange(len(activity)) >= middle.size)
        self._of_row = builder.columns_where(
            binds, np.where(at_most, -np.inf, 0), np.where(at_least, np.inf, 0)
        )
        self._base = np.append(self.middle, np.zeros(len(activity) - middle.size))
        self._add_complementarity()

    def put_prices(self, rows: Ints, cells: Ints, weights: Floats | float) -> None:
        for turn, columns in enumerate(self._moves):
            self._builder.put(rows, columns[cells], (-1) ** turn * weights)

    def values(self, x: Floats) -> Floats:
        duals = self._base + values_of(self._of_row, x)
        for turn, columns in enumerate(self._moves):
            duals[: len(columns)] += (-1) ** turn * values_of(columns, x)
        return duals

    def _add_complementarity(self) -> None:
        """What is sold is paid at least its cost, and what is held back at most."""
        program, x = self._dispatch.program, self._dispatch.x
        shortfall = program.cost - program.paid(self._base)
        at_least = np.where(x > program.lower + TIE, shortfall, -np.inf)
        at_most = np.where(x < program.upper - TIE, shortfall, np.inf)
        rows = self._builder.rows(len(x), at_least, at_most)
        is_price = program.matrix.row < len(self.middle)
        prices, others = program.matrix.only(is_price), program.matrix.only(~is_price)
        self.put_prices(rows[prices.column], prices.row, prices.value)
        self._builder.put(rows[others.column], self._of_row[others.row], others.value)


def meet_conditions(
    market: Market,
    state: Ints,
    dispatch: Dispatch,
    windows: tuple[Floats, Floats],
    simplex: Simplex,
    time_left: Callable[[], float],
) -> tuple[Floats, Floats] | None:
    """A dispatch, and the duals whose prices are nearest the middle of the windows. Exact ones come first."""
    builder, (floor, ceiling) = Builder(), windows
    reach = ((ceiling - floor) / 2).ravel()
    up_and_down = [builder.columns_where(reach > 0, 0.0, reach, 1.0) for _ in range(2)]
    duals = Duals(builder, dispatch, (floor + ceiling) / 2, up_and_down)
    moves = _add_other_dispatches(builder, market, state, dispatch)
    conditions, allowance = _add_conditions(builder, market, state, dispatch, duals, moves)
    program = builder.build()
    for _ in range(2 if len(conditions) else 1):
        if vertex := simplex.load(program, presolve=floor.size > _MANY_CELLS).solve(time_left()):
            return dispatch.x + values_of(moves, vertex.x), duals.values(vertex.x)
        least = program.least.copy()
        least[conditions] -= allowance
        program = replace(program, least=least)
    return None


def _add_other_dispatches(builder: Builder, market: Market, state: Ints, dispatch: Dispatch) -> Ints:
    """For each column, its move to another optimal dispatch. Only a MIC order's terms can gain by one."""
    program, x, steps = dispatch.program, dispatch.x, market.steps
    movable = (np.abs(program.cost - program.paid(dispatch.duals)) <= SAME_PRICE) & (
        program.lower < program.upper
    )
    of_mic = dispatch.quantities.step[(market.conditional.kind[steps.owner] == MIC) & (steps.state == ON)]
    if not movable[of_mic[of_mic != ZERO]].any():
        return np.full(len(x), ZERO)
    moves = builder.columns_where(movable, np.minimum(program.lower - x, 0), np.maximum(program.upper - x, 0))
    activity, stays = program.activity(x), np.abs(dispatch.duals) > SAME_PRICE
    least, most = (np.where(stays, 0.0, side - activity) for side in (program.least, program.most))
    rows = builder.rows(
        len(stays), least.clip(max=0), most.clip(min=0), batch=np.where(stays, ALWAYS, program.batch)
    )
    builder.put(rows[program.matrix.row], moves[program.matrix.column], program.matrix.value)
    return moves


def _add_conditions(
    builder: Builder, market: Market, state: Ints, dispatch: Dispatch, duals: Duals, moves: Ints
) -> tuple[Ints, Floats]:
    """A row for each accepted order's profit with its descendants', then one for each MIC order's terms.

    Returns the rows, and the EUR by which each may be missed.
    """
    table, steps, quantities = market.conditional, market.steps, dispatch.quantities
    energy, cost = energy_and_cost(market, state, *quantities.volumes(market, state, dispatch.x))
    accepted = np.flatnonzero(state == ON)
    mic = accepted[table.kind[accepted] == MIC]
    owners = np.append(accepted, mic)
    for_profit = cost + table.need
    for_terms = table.fixed_term + table.variable_term * energy.sum(axis=1)
    need = np.append(for_profit[accepted], for_terms[mic])

    place, members = _with_descendants(table, state, owners)
    cells = quantities.balance[table.zone[members]]
    missing = np.append(need, for_profit[members[len(owners) :]]) - (
        energy[members] * duals.middle[cells]
    ).sum(axis=1)
    rows = builder.rows(len(owners), sum_by(place, missing, len(owners)))
    earned = Matrix(np.repeat(place, market.periods), cells.ravel(), energy[members].ravel())
    earned = earned.summed() if len(members) > len(owners) else earned
    duals.put_prices(rows[earned.row], earned.column, earned.value)

    # Every optimal schedule has the same profit, so a move changes income by its own cost alone.
    own = np.flatnonzero((quantities.step != ZERO) & (steps.state == ON) & (table.kind[steps.owner] == MIC))
    premium = (steps.price[own] - table.variable_term[steps.owner[own]]) * market.period_hours
    builder.put(
        rows[len(accepted) + np.searchsorted(mic, steps.owner[own])], moves[quantities.step[own]], premium
    )

    of_block = market.units.block_allowance * np.abs(energy.sum(axis=1))
    cap = np.minimum(np.where(table.kind == BLOCK, of_block, np.inf)[owners], market.units.income_allowance)
    return rows, np.minimum(INCOME_TOLERANCE * np.abs(need), cap)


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
