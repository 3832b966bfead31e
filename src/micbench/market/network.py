"""All that carries power between cells, as one piece of data. A cell is a zone in a period.

It has columns with bounds, what each column injects into which cell, and rows among the columns. Settle,
the search's relaxations and the Pyomo blocks read nothing else of the network. A new rule is one more
function here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from micbench.market.book import Floats, Ints, Line, Ramp, Region
from micbench.market.sparse import Builder, LinearProgram, Matrix, sum_by


class Span(NamedTuple):
    """The long orders of one zone and length. They lie in a zone of their own, where they start."""

    zone: int
    length: int
    own_zone: int


class Named(NamedTuple):
    """Columns or rows of one kind. Their keys are `owner`, such as a line, and their place in `numbers`."""

    name: str
    owner: int
    numbers: Ints


@dataclass(frozen=True, eq=False)
class Network:
    cells: int
    program: LinearProgram
    """Its first rows are the cells, with what each column injects. The others are the network's own."""
    columns: tuple[Named, ...]
    rows: tuple[Named, ...]

    @property
    def injections(self) -> Matrix:
        return self.program.matrix.only(self.program.matrix.row < self.cells)

    @cached_property
    def parts(self) -> tuple[Ints, Ints]:
        """For each row and each column, the number of its connected part, such as one period of all zones."""
        matrix, label = self.program.matrix, np.arange(len(self.program.least))
        while True:
            of_column, joined = np.full(len(self.program.cost), len(label) - 1), label.copy()
            np.minimum.at(of_column, matrix.column, label[matrix.row])
            np.minimum.at(joined, matrix.row, of_column[matrix.column])
            if (joined == label).all():
                numbers = np.unique(label, return_inverse=True)[1]
                return numbers, numbers[of_column]
            label = joined[joined]

    def implied_bounds(self, reach: Floats) -> tuple[Floats, Floats]:
        """Where the orders of each cell net at most `reach` MW, a column without bounds has these.

        Such a column carries no more than all the others can bring to a cell in which it alone is unknown.
        """
        program, entries = self.program, self.injections
        size = np.maximum(-program.lower, program.upper)
        for _ in range(2):  # a long volume is known from its own zone, and then a net position from its
            known = np.isfinite(size)[entries.column]
            brought = reach + sum_by(
                entries.row[known], (np.abs(entries.value) * size[entries.column])[known], self.cells
            )
            alone = entries.only(
                ~known & (np.bincount(entries.row[~known], minlength=self.cells) == 1)[entries.row]
            )
            np.minimum.at(size, alone.column, brought[alone.row] / np.abs(alone.value))
        return np.maximum(program.lower, -size), np.minimum(program.upper, size)

    def with_true_signs(self, duals: Floats) -> Floats:
        """A row without a lower side has no positive dual, whatever a solver's round-off says."""
        return np.where(np.isfinite(self.program.least), duals, duals.clip(max=0))

    def most_rent(self, duals: Floats, lower: Floats, upper: Floats) -> float:
        """EUR an hour that the network cannot pass at the cells' duals, if its columns keep to the bounds."""
        program, gain, binds = self.program, self.program.paid(duals), duals != 0
        sides = np.where(duals > 0, program.least, program.most)
        return float(np.maximum(gain * lower, gain * upper).sum() - duals[binds] @ sides[binds])

    def table(self, name: str, x: Floats, shape: tuple[int, int]) -> Floats:
        """The values of the columns of that name, by owner and place, and 0 where there are none."""
        values = np.zeros(shape)
        for each in self.columns:
            if each.name == name:
                values[each.owner] = x[each.numbers]
        return values

    def shadow_prices(self, duals: Floats) -> tuple[Floats, ...]:
        limits = (each for each in self.rows if each.name == "region_constraint")
        return tuple(np.maximum(-duals[each.numbers], 0.0) + 0.0 for each in limits)


def network_of(
    shape: tuple[int, int],
    lines: Sequence[Line],
    regions: Sequence[Region],
    ramps: Sequence[Ramp],
    spans: Sequence[Span],
) -> Network:
    draft = _Draft(shape)
    flows = [draft.add_line(number, line) for number, line in enumerate(lines)]
    for number, region in enumerate(regions):
        draft.add_region(number, region)
    for number, ramp in enumerate(ramps):
        draft.add_ramp(number, ramp, lines, flows)
    for span in spans:
        draft.add_span(span)
    program = draft.builder.build()
    program = replace(program, matrix=program.matrix.summed())
    return Network(draft.cell.size, program, tuple(draft.columns), tuple(draft.rows))


class _Draft:
    def __init__(self, shape: tuple[int, int]) -> None:
        self.builder, self.periods = Builder(), shape[1]
        self.cell = self.builder.rows(shape, 0.0, 0.0)
        self.columns: list[Named] = []
        self.rows: list[Named] = []

    def add_line(self, number: int, line: Line) -> Ints:
        flow = self.builder.columns(self.periods, 0.0, line.capacity)
        self.builder.put(self.cell[line.source], flow, -1.0)
        self.builder.put(self.cell[line.target], flow, 1.0 - line.loss)
        self.columns.append(Named("flow", number, flow))
        return flow

    def add_region(self, number: int, region: Region) -> None:
        builder = self.builder
        position = builder.columns((len(region.zones), self.periods), -np.inf, np.inf)
        builder.put(self.cell[list(region.zones)], position, -1.0)
        builder.put(total := builder.rows(self.periods, 0.0, 0.0), position, 1.0)
        # Most constraints of a real grid never bind, and many are nearly the same.
        limit = builder.rows(len(region.ram), most=region.ram, batch=region.period)
        builder.put(limit[:, None], position[:, region.period].T, region.ptdf)
        self.columns += [Named("net_position", *each) for each in zip(region.zones, position, strict=True)]
        self.rows += [Named("region_balance", number, total), Named("region_constraint", number, limit)]

    def add_ramp(self, number: int, ramp: Ramp, lines: Sequence[Line], flows: Sequence[Ints]) -> None:
        change = self.builder.rows(self.periods - 1, -ramp.limit[1:], ramp.limit[1:])
        for line, flow in zip(lines, flows, strict=True):
            ends = (line.source, line.target)
            if sign := ramp.borders.count(ends) - ramp.borders.count((ends[1], ends[0])):
                self.builder.put(change, flow[1:], sign)
                self.builder.put(change, flow[:-1], -sign)
        self.rows.append(Named("ramp", number, change))

    def add_span(self, span: Span) -> None:
        """The span's zone counts MW times periods, so that its price is the mean of the periods' prices."""
        volume = self.builder.columns(self.periods // span.length, -np.inf, np.inf)
        covered = self.cell[:, : len(volume) * span.length].reshape(len(self.cell), -1, span.length)
        self.builder.put(covered[span.own_zone, :, 0], volume, -span.length)
        self.builder.put(covered[span.zone], volume[:, None], 1.0)
        self.columns.append(Named("long_volume", span.own_zone, volume))
