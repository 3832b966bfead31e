"""Building a sparse linear program piece by piece, without counting rows or columns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from micbench.market.book import Bools, Floats, Ints

ZERO, ONE = -2, -1
"""These stand in for a column whose value is known. A builder turns their entries into constants."""
ALWAYS = -1
"""The batch of a row that is not lazy."""


def values_of(columns: Ints, x: Floats) -> Floats:
    """Also of `ZERO` and `ONE`."""
    return np.append(x, (0.0, 1.0))[columns]


@dataclass(frozen=True)
class Matrix:
    """Triplets, with no entry given twice."""

    row: Ints
    column: Ints
    value: Floats

    def only(self, entries: Bools | Ints) -> "Matrix":
        return Matrix(self.row[entries], self.column[entries], self.value[entries])

    def summed(self) -> "Matrix":
        """Of triplets that do give entries twice."""
        width = self.column.max(initial=0) + 1
        keys, place = np.unique(self.row * width + self.column, return_inverse=True)
        total = Matrix(keys // width, keys % width, sum_by(place, self.value, len(keys)))
        return total.only(total.value != 0)


def sum_by(index: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(index, values, size).astype(np.float64, copy=False)


@dataclass(frozen=True)
class LinearProgram:
    """Minimise constant + cost × x, with x from `lower` to `upper` and matrix × x from `least` to `most`."""

    constant: float
    cost: Floats
    lower: Floats
    upper: Floats
    matrix: Matrix
    least: Floats
    most: Floats
    batch: Ints
    """A lazy row joins only once it is broken, and of each batch only the most broken one at a time."""

    def activity(self, x: Floats) -> Floats:
        return sum_by(self.matrix.row, self.matrix.value * x[self.matrix.column], len(self.least))

    def paid(self, duals: Floats) -> Floats:
        """What one unit of each column earns at these duals of the rows."""
        return sum_by(self.matrix.column, self.matrix.value * duals[self.matrix.row], len(self.cost))


class Builder:
    """`columns` and `rows` return the numbers of what they add, in the shape that is asked for."""

    def __init__(self) -> None:
        self._columns, self._rows = [np.zeros((3, 0))], [np.zeros((3, 0))]
        nothing = np.zeros(0, np.int64)
        self._entries, self._costs = [(nothing, nothing, np.zeros(0))], [(nothing, np.zeros(0))]
        self._column_count = self._row_count = self._batch_count = 0
        self.constant = 0.0

    def columns(
        self, shape: int | tuple[int, ...], lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0
    ) -> Ints:
        self._columns.append(part := _filled(shape, cost, lower, upper))
        first, self._column_count = self._column_count, self._column_count + part.shape[1]
        return np.arange(first, self._column_count).reshape(shape)

    def columns_where(self, wanted: Bools, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0) -> Ints:
        """A column for each place that is wanted, and `ZERO` for the others."""
        numbers = np.full(len(wanted), ZERO)
        numbers[wanted] = self.columns(
            int(wanted.sum()), *_filled(len(wanted), lower, upper, cost)[:, wanted]
        )
        return numbers

    def rows(
        self,
        shape: int | tuple[int, ...],
        least: ArrayLike = -np.inf,
        most: ArrayLike = np.inf,
        *,
        lazy: bool = False,
        batch: Ints | None = None,
    ) -> Ints:
        """A `lazy` row is a batch of its own. `batch` numbers the rows' batches from 0, or has `ALWAYS`."""
        self._rows.append(part := _filled(shape, least, most, ALWAYS))
        if (batch := np.arange(part.shape[1]) if lazy else batch) is not None:
            part[2] = np.where(batch == ALWAYS, ALWAYS, batch + self._batch_count).ravel()
            self._batch_count += int(batch.max(initial=ALWAYS)) + 1
        first, self._row_count = self._row_count, self._row_count + part.shape[1]
        return np.arange(first, self._row_count).reshape(shape)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """The three are broadcast against each other."""
        if (common := np.broadcast(rows, columns, values)).size:
            index, value = np.empty((2, *common.shape), np.int64), np.empty(common.shape)
            index[0], index[1], value[...] = rows, columns, values
            self._entries.append((index[0].ravel(), index[1].ravel(), value.ravel()))

    def charge(self, columns: Ints, cost: Floats) -> None:
        """Add to the cost of columns that are there."""
        self._costs.append((columns, cost))

    def build(self) -> LinearProgram:
        (cost, lower, upper), (least, most, batch) = np.hstack(self._columns), np.hstack(self._rows)
        entries = Matrix(*map(np.concatenate, zip(*self._entries, strict=True)))
        known = sum_by(entries.row, entries.value * (entries.column == ONE), len(least))
        charged, charge = map(np.concatenate, zip(*self._costs, strict=True))
        return LinearProgram(
            self.constant + float(charge[charged == ONE].sum()),
            cost + sum_by(charged[charged >= 0], charge[charged >= 0], len(cost)),
            lower,
            upper,
            entries.only((entries.column >= 0) & (entries.value != 0)),
            least - known,
            most - known,
            batch.astype(np.int64),
        )


def _filled(shape: int | tuple[int, ...], *values: ArrayLike) -> Floats:
    """A line for each of the values, spread over the shape and laid flat."""
    lines = np.empty((len(values), *(shape if isinstance(shape, tuple) else (shape,))))
    for place, value in enumerate(values):
        lines[place] = value
    return lines.reshape(len(values), -1)
