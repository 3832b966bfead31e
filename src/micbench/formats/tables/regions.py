"""Flow-based regions from the tables `regions` and `constraints`."""

import re
from collections.abc import Mapping

import numpy as np

from micbench.errors import InputError
from micbench.formats.io.grid import REMARKS, InputTable, Row, split_unit
from micbench.formats.native.regions import outside_the_region
from micbench.formats.tables.cells import texts_of
from micbench.formats.tables.layout import PTDF, TABLES, unprotect
from micbench.market.book import Region
from micbench.market.validation import Spot

_FIXED = {*TABLES["constraints"].required, *TABLES["constraints"].optional, *REMARKS}


def with_ptdf_headings(headings: Row, zones: Mapping[str, int]) -> Row:
    """A zone's column may also be headed `PTDF_A`, `ptdf (A)` or just `A`."""

    def standard(cell: object) -> object:
        found = re.fullmatch(r"(?is)ptdf[ _.:-]*(.+)", text := str(cell))
        spellings = [text.removeprefix(PTDF), found[1], found[1].strip("()[]"), text] if found else [text]
        if not found and split_unit(cell)[0] in _FIXED:
            return cell
        return (
            next(
                (PTDF + name for name in map(unprotect, spellings) if name in zones),
                PTDF + spellings[bool(found)],
            )
            if text
            else ""
        )

    return Row(headings.line, tuple(map(standard, headings.cells)))


class RegionTables:
    def __init__(self, members: InputTable, constraints: InputTable, zones: Mapping[str, int]) -> None:
        self._members, self._constraints, self._zones = members, constraints, zones
        labels, named = texts_of(members, "region"), texts_of(constraints, "region")
        known = {label: index for index, label in enumerate(dict.fromkeys(labels))}
        if len(known) > 1 and "" in known:
            raise members.error(labels.index(""), "region", "the region is missing")
        if named and not known:
            raise constraints.error(
                0, None, "constraints need the table 'regions', which lists each region's zones"
            )
        self._region_of_member = members.indices("region", labels, known, "region")
        self._region_of_constraint = constraints.indices(
            "region", named, known | {"": 0} if len(known) == 1 else known, "region"
        )
        self._count = len(known)

    def read(self, periods: int) -> tuple[Region, ...]:
        table = self._constraints
        member = self._members.indices("zone", texts_of(self._members, "zone"), self._zones, "zone")
        ids, period, ram = texts_of(table, "id"), table.periods("period", periods), table.numbers("ram")
        factors = {
            zone: table.numbers(PTDF + name, 0.0)
            for name, zone in self._zones.items()
            if PTDF + name in table.columns
        }
        regions = []
        for index in range(self._count):
            zones = member[self._region_of_member == index].tolist()
            rows = np.flatnonzero(self._region_of_constraint == index)
            for name, zone in self._zones.items():
                if zone in factors and zone not in zones and len(stray := rows[factors[zone][rows] != 0]):
                    raise table.error(int(stray[0]), PTDF + name, outside_the_region(name))
            ptdf = np.column_stack([factors[z][rows] if z in factors else np.zeros(len(rows)) for z in zones])
            regions.append(
                Region(tuple(zones), tuple(ids[row] for row in rows), period[rows], ram[rows], ptdf)
            )
        return tuple(regions)

    def locate(self, spot: Spot, cause: str) -> InputError:
        if spot.key == "zones" or spot.step is None:
            rows = np.flatnonzero(self._region_of_member == spot.entry)
            return self._members.error(int(rows[spot.step or 0]), "zone", cause)
        row = np.flatnonzero(self._region_of_constraint == spot.entry)[spot.step]
        return self._constraints.error(int(row), re.sub(r"^ptdf\.", PTDF, spot.key or ""), cause)
