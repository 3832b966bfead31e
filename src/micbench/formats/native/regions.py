"""Flow-based regions in the keys of the JSON format."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from micbench.errors import suggestion
from micbench.formats.native.schema import RegionEntry
from micbench.market.book import OrderBook, Region
from micbench.market.validation import Spot, check_limit, fault, period_indices


def zone_index(name: str, zones: Mapping[str, int], spot: Spot) -> int:
    if name not in zones:
        raise fault(spot, f"unknown zone {name!r}{suggestion(name, zones)}")
    return zones[name]


def region_of(raw: RegionEntry, index: int, zones: Mapping[str, int], periods: int) -> Region:
    members = [
        zone_index(name, zones, Spot("regions", index, "zones", k)) for k, name in enumerate(raw.zones)
    ]
    constraints, column = raw.constraints or [], {name: k for k, name in enumerate(raw.zones)}
    check_limit("PTDFs", len(constraints) * len(members), "regions")
    ptdf = np.zeros((len(constraints), len(members)))
    for row, constraint in enumerate(constraints):
        for name, factor in constraint.ptdf.items():
            if name not in column:
                zone_index(name, zones, spot := Spot("regions", index, f"ptdf.{name}", row))
                raise fault(spot, outside_the_region(name))
            ptdf[row, column[name]] = factor
    return Region(
        zones=tuple(members),
        ids=tuple(constraint.id for constraint in constraints),
        period=period_indices(np.array([c.period for c in constraints]), periods, Spot("regions", index)),
        ram=np.array([constraint.ram for constraint in constraints], np.float64),
        ptdf=ptdf,
    )


def outside_the_region(zone: str) -> str:
    return f"a PTDF for zone {zone!r}, which is outside this constraint's region"


def region_dict(book: OrderBook, region: Region) -> dict[str, Any]:
    zones = [book.zones[zone] for zone in region.zones]
    columns = (region.ids, (region.period + 1).tolist(), region.ram.tolist(), region.ptdf.tolist())
    constraints = [
        {"id": name, "period": t, "ram": ram, "ptdf": {z: f for z, f in zip(zones, row, strict=True) if f}}
        for name, t, ram, row in zip(*columns, strict=True)
    ]
    return {"zones": zones, "constraints": constraints}
