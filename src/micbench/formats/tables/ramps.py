"""Ramps from the table `ramps`, which has a row for each of their borders."""

from collections.abc import Mapping

import numpy as np

from micbench.errors import InputError
from micbench.formats.io.grid import InputTable
from micbench.formats.tables.cells import texts_of
from micbench.market.book import Floats, Ramp
from micbench.market.validation import Spot


class RampTable:
    def __init__(self, table: InputTable, zones: Mapping[str, int]) -> None:
        self._table, self._zones = table, zones
        self._rows: dict[str, list[int]] = {}
        spelt: dict[str, str] = {}
        for row, name in enumerate(texts_of(table, "id")):
            self._rows.setdefault(name, []).append(row)
            if (first := spelt.setdefault(name.casefold(), name)) != name:
                table.note(row, "id", f"{name!r} and {first!r} differ only in letter case, and are two ramps")

    def read(self, periods: int) -> tuple[Ramp, ...]:
        table = self._table
        ends = [table.indices(end, texts_of(table, end), self._zones, "zone") for end in ("from", "to")]
        borders = list(zip(ends[0].tolist(), ends[1].tolist(), strict=True))
        limits = np.column_stack([self._limits(period) for period in range(periods)])
        return tuple(
            Ramp(name, tuple(borders[row] for row in rows), limits[rows[0]])
            for name, rows in self._rows.items()
        )

    def _limits(self, period: int) -> Floats:
        """A ramp's first row has its limits, and the others repeat them or are empty. Period 1 needs none."""
        table, column = self._table, str(period + 1)
        limits, cells = table.numbers(column, 0.0), table.cells(column)
        for name, (first, *others) in self._rows.items():
            if period and cells[first] == "":
                raise table.error(first, column, f"ramp {name!r} needs a limit for period {column}")
            for row in others:
                is_the_same = np.array_equal(limits[first], limits[row], equal_nan=True)
                if period and cells[row] != "" and not is_the_same:
                    cause = (
                        f"ramp {name!r} has the limit {limits[first]:g} in its first row, and "
                        f"{limits[row]:g} here: its borders share one limit"
                    )
                    raise table.error(row, column, cause)
        return limits

    def locate(self, spot: Spot, cause: str) -> InputError:
        rows = list(self._rows.values())[spot.entry or 0]
        if spot.key == "borders":
            return self._table.error(rows[spot.step or 0], "to", cause)
        return self._table.error(rows[0], spot.key if spot.step is None else str(spot.step + 1), cause)
