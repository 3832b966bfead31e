"""Newton's method, from a dispatch on pieces of the curves to one on their true slopes.

A step takes each curve's tangent, and keeps the rows that bind and the columns that are between their bounds.
If those are the right ones, it lands on the exact optimum, which ever finer pieces would only approach.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from micbench.market.book import Bools, Floats, Ints
from micbench.market.kernel.curves import Tangents
from micbench.market.programs.simplex import Simplex
from micbench.market.sparse import Builder, LinearProgram, values_of

_STEPS = 8
_ROUND_OFF = 1e-8


class Point(NamedTuple):
    """Of a program whose first rows are the cells. `supply` is what their curves add to those rows."""

    x: Floats
    duals: Floats
    supply: Floats


def polished(
    program: LinearProgram, point: Point, free: Bools, binds: Bools, tangents_at: Callable[[Point], Tangents]
) -> Point | None:
    """The optimum, if the steps reach it. They start with these `free` columns and rows that bind."""
    side = np.where(
        np.abs(program.most - (load := _load(program, point))) <= np.abs(program.least - load),
        program.most,
        program.least,
    )
    binds, tangents, errors = binds | (program.least == program.most), tangents_at(point), np.inf
    for _ in range(_STEPS):
        if (after := _step(program, point, free, np.where(binds, side, np.nan), tangents)) is None:
            return None
        load, gain, tangents = (
            _load(program, after),
            program.paid(after.duals) - program.cost,
            tangents_at(after),
        )
        x = np.clip(after.x, program.lower, program.upper)
        hits_a_bound = np.abs(x - after.x) > _ROUND_OFF
        would_gain = ~free & (
            ((gain > _ROUND_OFF) & (x < program.upper)) | ((gain < -_ROUND_OFF) & (x > program.lower))
        )
        breaks = ~binds & ((load > program.most + _ROUND_OFF) | (load < program.least - _ROUND_OFF))
        pulls_away = (
            binds
            & (program.least < program.most)
            & (np.where(side == program.most, 1, -1) * after.duals > _ROUND_OFF)
        )
        off_curve = np.abs(tangents.price - after.duals[: len(after.supply)]) > _ROUND_OFF / 10
        before, errors = (
            errors,
            sum(int(each.sum()) for each in (hits_a_bound, would_gain, breaks, pulls_away, off_curve)),
        )
        if not errors:
            return after
        if errors > before + 2:
            return None
        side = np.where(breaks, np.clip(load, program.least, program.most), side)
        free, binds = (free | would_gain) & ~hits_a_bound, (binds | breaks) & ~pulls_away
        point = Point(x, after.duals * binds, after.supply)
    return None


def _load(program: LinearProgram, point: Point) -> Floats:
    load = program.activity(point.x)
    load[: len(point.supply)] += point.supply
    return load


def _step(
    program: LinearProgram, point: Point, free: Bools, side: Floats, tangents: Tangents
) -> Point | None:
    """`side` is NaN for a row that does not bind. None if these equations contradict each other."""
    builder, cells, binds, on_step = (
        Builder(),
        slice(len(point.supply)),
        ~np.isnan(side),
        np.isinf(tangents.slope),
    )
    slope, to_tangent = np.where(on_step, 0.0, tangents.slope), tangents.price - point.duals[cells]
    start = point._replace(supply=tangents.supply - slope * to_tangent)
    x_move, dual_move, step_move = (
        builder.columns_where(each, -np.inf, np.inf) for each in (free, binds, on_step)
    )
    entries = program.matrix.only(binds[program.matrix.row] & free[program.matrix.column])

    def equations(wanted: Bools, value: Floats) -> Ints:
        """A row for each place that is wanted. The others get a number that must not be used."""
        return np.append(0, builder.rows(int(wanted.sum()), value[wanted], value[wanted]))[np.cumsum(wanted)]

    row_binds = equations(binds, side - _load(program, start))
    builder.put(row_binds[entries.row], x_move[entries.column], entries.value)
    builder.put(row_binds[cells], dual_move[cells], slope)
    builder.put(row_binds[cells], step_move, 1.0)
    column_breaks_even = equations(free, program.cost - program.paid(point.duals))
    builder.put(column_breaks_even[entries.column], dual_move[entries.row], entries.value)
    builder.put(equations(on_step, to_tangent)[on_step], dual_move[cells][on_step], 1.0)

    if (solution := Simplex().load(builder.build()).solve_equations()) is None:
        return None
    x, duals, more = (values_of(each, solution) for each in (x_move, dual_move, step_move))
    return Point(point.x + x, point.duals + duals, start.supply + slope * duals[cells] + more)
