"""The convex program of a fixed selection: least cost, subject to balance, gradients, links and the grid."""

from dataclasses import dataclass, replace

import numpy as np

from micbench.market.book import Bools, Floats, Ints
from micbench.market.kernel.equilibrium import TIE
from micbench.market.kernel.windows import Node
from micbench.market.model import ON, Market, take
from micbench.market.presolve import sort_orders, sort_steps
from micbench.market.settle.grid import Grid
from micbench.market.settle.linear import LinearSolver, Matrix, MatrixBuilder

_TOLERANCE = 1e-7
_FINE_TOLERANCE = 1e-9
_REFINEMENTS = 60


@dataclass(frozen=True)
class Program:
    """Minimise Σ (cost + curvature × x / 2) × x, with matrix × x = rhs and x within its bounds.

    The rows balance the nodes, define each change of MW under a gradient, keep each child at or below its
    parent, and end with those of `Grid`. The columns are, in MW: open hourly orders, open steps, flows,
    curtailable blocks, those changes, the links' slacks, and those of `Grid`.
    """

    cost: Floats
    curvature: Floats
    lower: Floats
    upper: Floats
    matrix: Matrix
    rhs: Floats
    open_orders: Ints
    open_steps: Ints
    open_blocks: Ints
    accepted_orders: Bools
    accepted_steps: Bools
    grid: Grid

    def volumes(self, market: Market, x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """MW of each hourly order, step and line, and the share of each order's curtailable volume."""
        sizes = [
            len(self.open_orders),
            len(self.open_steps),
            len(market.lines) * market.periods,
            len(self.open_blocks),
        ]
        order_part, step_part, flows, block_part, _ = np.split(x, np.cumsum(sizes))
        orders = np.where(self.accepted_orders, market.orders.quantity, 0.0)
        steps = np.where(self.accepted_steps, market.steps.quantity, 0.0)
        orders[self.open_orders], steps[self.open_steps] = order_part, step_part
        shares = np.zeros(len(market.ids))
        shares[self.open_blocks] = block_part / np.abs(market.conditional.curtailable[self.open_blocks]).max(
            axis=1
        )
        return orders, steps, flows.reshape(-1, market.periods), shares


def program_of(market: Market, node: Node) -> Program:
    """The program of a node without undecided orders, less what its windows decide."""
    table, periods, state = market.conditional, market.periods, node.state
    every_period, nodes = np.arange(periods), market.zones * periods
    accepted_orders, order_is_open = sort_orders(market.orders, node.floor, node.ceiling)
    step_is_sure, step_is_open = sort_steps(market, node.floor, node.ceiling)
    in_force = market.steps.state == state[market.steps.owner]
    accepted_steps, open_steps = step_is_sure & in_force, np.flatnonzero(step_is_open & in_force)
    open_blocks = np.flatnonzero((state == ON) & table.curtailable.any(axis=1))
    ramped = np.flatnonzero((state == ON) & table.has_gradients)

    entries = MatrixBuilder()
    columns: list[list[Floats]] = []

    def new_columns(
        cost: Floats, upper: Floats, lower: Floats | float = 0.0, curvature: Floats | float = 0.0
    ) -> Ints:
        start = sum(len(part[0]) for part in columns)
        columns.append([cost, np.full(len(cost), curvature), np.full(len(cost), lower), upper])
        return np.arange(start, start + len(cost))

    orders = take(market.orders, order_is_open)
    sign = np.where(orders.sells, 1.0, -1.0)
    curvature = np.abs(orders.price_end - orders.price) / orders.quantity
    entries.add(
        orders.zone * periods + orders.period,
        new_columns(sign * orders.price, orders.quantity, 0.0, curvature),
        sign,
    )

    steps = take(market.steps, open_steps)
    step_columns = new_columns(steps.price, steps.quantity)
    entries.add(table.zone[steps.owner] * periods + steps.period, step_columns, 1.0)

    if market.lines:
        capacity = np.concatenate([line.capacity for line in market.lines])
        flows = new_columns(np.zeros(len(capacity)), capacity).reshape(-1, periods)
        entries.add(np.array([[line.source * periods] for line in market.lines]) + every_period, flows, -1.0)
        entries.add(np.array([[line.target * periods] for line in market.lines]) + every_period, flows, 1.0)

    peak = np.abs(table.curtailable[open_blocks]).max(axis=1)
    shape = table.curtailable[open_blocks] / peak[:, None]
    block_columns = new_columns(table.block_price[open_blocks] * shape.sum(axis=1), peak)
    entries.add(table.zone[open_blocks, None] * periods + every_period, block_columns[:, None], shape)

    changes = periods - 1
    up, down = np.repeat(table.ramp_up[ramped], changes), np.repeat(table.ramp_down[ramped], changes)
    entries.add(nodes + np.arange(len(up)), new_columns(np.zeros(len(up)), up, -down), -1.0)
    is_ramped = np.isin(steps.owner, ramped)
    row_after = nodes + np.searchsorted(ramped, steps.owner) * changes + steps.period
    rises, falls = is_ramped & (steps.period > 0), is_ramped & (steps.period < changes)
    entries.add(row_after[rises] - 1, step_columns[rises], 1.0)
    entries.add(row_after[falls], step_columns[falls], -1.0)

    # In MW of the child's peak: parent's ratio - child's ratio - slack = 0.
    column_of, peak_of = np.full(len(state), -1), np.ones(len(state))
    column_of[open_blocks], peak_of[open_blocks] = block_columns, peak
    children = table.children[state[table.children] == ON]
    children = children[np.maximum(column_of[children], column_of[table.parent[children]]) >= 0]
    link_rows, link_sides = nodes + len(up) + np.arange(len(children)), np.zeros(len(children))
    if len(children):
        scale = np.abs(table.forced[children, ON] + table.curtailable[children]).max(axis=1)
        entries.add(link_rows, new_columns(np.zeros(len(children)), np.full(len(children), np.inf)), -1.0)
        for members, weight in ((table.parent[children], scale), (children, -scale)):
            least, is_open = np.array([market.blocks[k].min_ratio for k in members]), column_of[members] >= 0
            value = weight * (1 - least) / peak_of[members]
            entries.add(link_rows[is_open], column_of[members][is_open], value[is_open])
            link_sides -= weight * least

    grid = Grid(market, nodes + len(up) + len(children), sum(len(part[0]) for part in columns))
    if market.regions:
        new_columns(np.zeros(len(grid.lower)), np.full(len(grid.lower), np.inf), grid.lower)
        grid.add_to(entries)

    supply = market.fixed_supply.copy()
    np.add.at(supply, table.zone, table.forced[np.arange(len(state)), state])
    fixed, sure = take(market.orders, accepted_orders), take(market.steps, accepted_steps)
    np.add.at(supply, (fixed.zone, fixed.period), np.where(fixed.sells, fixed.quantity, -fixed.quantity))
    np.add.at(supply, (table.zone[sure.owner], sure.period), sure.quantity)
    cost, curvature, lower, upper = (np.concatenate(part) for part in zip(*columns, strict=True))
    return Program(
        *(cost, curvature, lower, upper, entries.build()),
        rhs=np.concatenate(
            [-supply.ravel(), -np.diff(table.forced[ramped, ON], axis=1).ravel(), link_sides, grid.rhs]
        ),
        grid=grid,
        open_orders=np.flatnonzero(order_is_open),
        open_steps=open_steps,
        open_blocks=open_blocks,
        accepted_orders=accepted_orders,
        accepted_steps=accepted_steps,
    )


def with_spill(program: Program, node: Node) -> Program:
    """The program with a buyer at each floor and a seller at each ceiling, so that every balance can hold."""
    nodes, count, matrix = node.floor.size, len(program.cost), program.matrix
    return replace(
        program,
        cost=np.concatenate([program.cost, -node.floor.ravel(), node.ceiling.ravel()]),
        curvature=np.append(program.curvature, np.zeros(2 * nodes)),
        lower=np.append(program.lower, np.zeros(2 * nodes)),
        upper=np.append(program.upper, np.full(2 * nodes, np.inf)),
        matrix=Matrix(
            np.append(matrix.row, np.tile(np.arange(nodes), 2)),
            np.append(matrix.column, count + np.arange(2 * nodes)),
            np.append(matrix.value, np.repeat([-1.0, 1.0], nodes)),
        ),
    )


def narrow_to_dispatch(market: Market, program: Program, x: Floats, node: Node) -> bool:
    """Narrow the windows to the prices at which the hourly steps do as in the optimal `x`.

    False if none do.
    """
    orders, volume = take(market.orders, program.open_orders), x[: len(program.open_orders)]
    is_step, some, not_all = orders.price == orders.price_end, volume > TIE, volume < orders.quantity - TIE
    reached, not_passed = np.where(orders.sells, some, not_all), np.where(orders.sells, not_all, some)
    for limit, edge, rows in (
        (np.maximum, node.floor, is_step & reached),
        (np.minimum, node.ceiling, is_step & not_passed),
    ):
        limit.at(edge, (orders.zone[rows], orders.period[rows]), orders.price[rows])
    crossed = node.floor - node.ceiling
    np.minimum(node.floor, node.ceiling, out=node.floor)
    return bool((crossed <= 10 * _TOLERANCE).all())


def solve_program(program: Program, node: Node, solver: LinearSolver) -> tuple[Floats, Floats] | None:
    """An optimal x and its duals, or None if the selection cannot be dispatched."""
    if program.curvature.any():
        return _solve_with_slopes(program, node, solver)
    bounds = (program.lower, program.upper)
    return solver.minimise(program.cost, bounds, program.matrix, (program.rhs, program.rhs), _TOLERANCE)


def _solve_with_slopes(program: Program, node: Node, solver: LinearSolver) -> tuple[Floats, Floats] | None:
    """Cut each linear order into steps, ever finer around the answer, until volume and price agree.

    This needs only the simplex method, whose primal and dual are exactly complementary.
    """
    matrix, count = program.matrix, len(program.cost)
    entry = program.curvature[matrix.column] > 0
    sloped, row, sign = matrix.column[entry], matrix.row[entry], matrix.value[entry]
    cost, curvature, upper = program.cost[sloped], program.curvature[sloped], program.upper[sloped]
    plain_upper = np.where(program.curvature > 0, 0.0, program.upper)

    def wanted(prices: Floats) -> Floats:
        return np.clip((sign * prices[row] - cost) / curvature, 0.0, upper)

    shares = np.linspace(0.0, 1.0, 10)
    low, high = wanted(node.floor.ravel()), wanted(node.ceiling.ravel())
    marks = np.column_stack([np.zeros(len(upper)), upper, low[:, None] + (high - low)[:, None] * shares])
    tolerance = _FINE_TOLERANCE
    for _ in range(_REFINEMENTS):
        marks.sort(axis=1)
        owner, place = np.nonzero(np.diff(marks, axis=1) > 0)
        start, end = marks[owner, place], marks[owner, place + 1]
        pieces = Matrix(
            np.concatenate([matrix.row, row[owner]]),
            np.concatenate([matrix.column, count + np.arange(len(owner))]),
            np.concatenate([matrix.value, sign[owner]]),
        )
        piece_cost = np.concatenate([program.cost, cost[owner] + curvature[owner] * (start + end) / 2])
        bounds = (
            np.concatenate([program.lower, np.zeros(len(owner))]),
            np.concatenate([plain_upper, end - start]),
        )
        answer = solver.minimise(piece_cost, bounds, pieces, (program.rhs, program.rhs), tolerance)
        if answer is None and tolerance < _TOLERANCE:
            tolerance = _TOLERANCE
            continue
        if answer is None:
            return None
        x, duals = answer[0][:count], answer[1]
        x[sloped] = np.bincount(owner, answer[0][count:], len(sloped))
        error = wanted(duals) - x[sloped]
        agrees = (np.abs(error) <= 100 * tolerance) | (np.abs(error) * curvature <= 4 * tolerance)
        if agrees.all():
            return x, duals
        around = x[sloped, None] + np.where(agrees, 0.0, error)[:, None] * np.linspace(-1.0, 2.0, 13)
        marks = np.column_stack([marks, np.where(agrees[:, None], 0.0, np.clip(around, 0.0, upper[:, None]))])
    raise RuntimeError("settle could not bring the linear orders' volumes and prices to agree")
