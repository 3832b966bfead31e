"""The CSV files that Ceyhan, Köksalan and Lokman published: one zone, with linked and flexible blocks."""

import re
from pathlib import Path

import numpy as np

from micbench.errors import InputError
from micbench.formats.io.csv_table import read_table
from micbench.formats.io.grid import InputTable, Row
from micbench.formats.io.text import read_text
from micbench.market.book import Block, Floats, HourlyOrders, Ints, OrderBook
from micbench.market.validation import BookError, check_limit, validate

PERIODS, MIN_PRICE, MAX_PRICE = 24, 0.0, 2000.0
_REQUIRED = ("bid_id", "period", "bid_type", "quantity", "price", "num_periods", "link")
_OPTIONAL = ("row", "bucket_id", "zone")
_CURVE, _BLOCK, _FLEXIBLE = range(3)


def is_ceyhan_file(path: Path) -> bool:
    start = read_text(path)[:5000]
    return "[book]" not in start.lower() and bool(re.search(r"(?i)bid.id.*bid.type|bid.type.*bid.id", start))


def read_ceyhan(path: Path) -> OrderBook:
    table = read_table(path, _REQUIRED, _OPTIONAL, adjust_headings=_name_the_row_numbers)
    if not len(table):
        raise InputError("the file has headings and no bids", path)
    kind = table.indices(
        "bid_type", _texts(table, "bid_type"), {"S": _CURVE, "B": _BLOCK, "F": _FLEXIBLE}, "bid type"
    )
    zones = _texts(table, "zone")
    for row in [row for row, zone in enumerate(zones) if zone != zones[0]][:1]:
        raise table.error(row, "zone", f"a second zone, {zones[row]!r}: these files have one, and no lines")
    price, quantity, period = table.numbers("price"), table.numbers("quantity"), table.numbers("period")
    in_range = (price >= MIN_PRICE) & (price <= MAX_PRICE)
    for column, good, cause in (
        ("price", in_range, f"is outside the price range {MIN_PRICE:g} to {MAX_PRICE:g}"),
        ("quantity", np.isfinite(quantity), "is not finite"),
        (
            "period",
            np.isin(period, range(1, PERIODS + 1)) | (kind == _FLEXIBLE),
            f"is not one of 1 to {PERIODS}",
        ),
    ):
        for row in np.flatnonzero(~good)[:1].tolist():
            raise table.error(row, column, f"{column} {table.cells(column)[row]} {cause}")
    blocks = _blocks(table, kind, period, quantity, price)
    name = Path(path.name.removesuffix(".gz")).stem
    try:
        return validate(
            OrderBook(
                name=f"ceyhan-{name}",
                description=(
                    "In the layout of Ceyhan, Köksalan and Lokman, with the hourly bids read as steps."
                ),
                periods=PERIODS,
                min_price=MIN_PRICE,
                max_price=MAX_PRICE,
                zones=(zones[0] or "1",),
                orders=_steps(table, np.flatnonzero(kind == _CURVE), period, quantity, price),
                blocks=tuple(block for _, block in blocks),
            )
        )
    except BookError as error:
        spot = error.spot
        at = blocks[spot.entry][0] if spot.section == "blocks" and spot.entry is not None else None
        heading = {"parent": "link", "id": "bid_id", "quantities": "quantity"}.get(spot.key or "")
        raise table.error(at, heading, error.cause) from None


def _name_the_row_numbers(headings: Row) -> Row:
    """The authors' first column has no heading."""
    cells = list(headings.cells)
    if "" in cells:
        cells[cells.index("")] = "row"
    return Row(headings.line, cells)


def _texts(table: InputTable, column: str) -> list[str]:
    """An id may have come back from a spreadsheet or from pandas as 2818.0."""
    cells = table.cells(column)
    plain = {cell: re.sub(r"^(\d+)[.,]0+$", r"\1", str(cell)) for cell in set(cells)}
    return [plain[cell] for cell in cells]


def _steps(table: InputTable, rows: Ints, period: Floats, quantity: Floats, price: Floats) -> HourlyOrders:
    """Each point gives a bid's net demand at a price.

    What a buyer drops before the next point is bought up to this point's price. What a seller adds since the
    last point is sold from this point's price.
    """
    ids = _texts(table, "bid_id")
    for row in [row for row in rows.tolist() if not ids[row]][:1]:
        raise table.error(row, "bid_id", "the id is missing")
    bid = np.unique(np.array(ids)[rows], return_inverse=True)[1] * PERIODS + period[rows]
    order = np.lexsort((-quantity[rows], price[rows], bid))
    rows, bid = rows[order], bid[order]
    goes_on = bid[1:] == bid[:-1]
    for row in rows[1:][goes_on & (np.diff(quantity[rows]) > 0)][:1].tolist():
        raise table.error(row, "quantity", f"bid {ids[row]} buys more, or sells less, at a higher price")
    demand, supply = quantity[rows].clip(min=0), (-quantity[rows]).clip(min=0)
    demand[:-1] -= demand[1:] * goes_on
    supply[1:] -= supply[:-1] * goes_on
    volume, sells, rows = (
        np.append(demand, supply).round(9),
        np.repeat([False, True], len(rows)),
        np.tile(rows, 2),
    )
    kept = np.flatnonzero(volume > 0)
    # In one order, however the file's rows are sorted.
    kept = kept[np.lexsort((volume[kept], price[rows[kept]], sells[kept], period[rows[kept]]))]
    at = rows[kept]
    return HourlyOrders(
        np.zeros(len(at), np.int64),
        period[at].astype(np.int64) - 1,
        sells[kept],
        volume[kept],
        price[at],
        price[at],
    )


def _blocks(
    table: InputTable, kind: Ints, period: Floats, quantity: Floats, price: Floats
) -> list[tuple[int, Block]]:
    """Each with its row. A flexible order is an exclusive group, with one block for each start."""
    ids, links, lengths = _texts(table, "bid_id"), _texts(table, "link"), table.numbers("num_periods", 1.0)
    rows = np.flatnonzero(kind != _CURVE).tolist()
    check_limit("blocks and complex orders", len(rows), "blocks")
    blocks = []
    for row in rows:
        is_flexible, length = kind[row] == _FLEXIBLE, lengths[row]
        first = 0 if is_flexible else int(period[row]) - 1
        if length not in range(1, PERIODS - first + 1):
            cause = f"{length:g} periods from period {first + 1} do not fit into the day's {PERIODS}"
            raise table.error(row, "num_periods", cause)
        for start in range(PERIODS - int(length) + 1) if is_flexible else [first]:
            quantities = np.zeros(PERIODS)
            quantities[start : start + int(length)] = abs(quantity[row])
            name, group = (f"{ids[row]}@{start + 1}", ids[row]) if is_flexible else (ids[row], None)
            sells = bool(quantity[row] < 0)
            blocks.append(
                (row, Block(name, 0, sells, float(price[row]), quantities, 1.0, group, links[row] or None))
            )
    return blocks
