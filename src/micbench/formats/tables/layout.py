"""The tables of a book in CSV and xlsx, and how text is kept safe in their cells."""

import re
from typing import NamedTuple


class Columns(NamedTuple):
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    by_period: bool = False
    """Whether the columns 1, 2, ... hold MW for each period."""


SETTINGS = ("format", "periods", "period_hours", "min_price", "max_price", "zones", "name", "description")
TABLES = {
    "lines": Columns(("from", "to"), ("loss",), by_period=True),
    "orders": Columns(("zone", "period", "side", "quantity", "price"), ("price_end", "length")),
    "blocks": Columns(("id", "zone", "side", "price"), ("min_ratio", "group", "parent"), by_period=True),
    "complex": Columns(("id", "zone"), ("kind", "fixed_term", "variable_term", "ramp_up", "ramp_down")),
    "steps": Columns(("id", "period", "quantity", "price"), ("min_ratio", "scheduled_stop")),
    "regions": Columns(("zone",), ("region",)),
    "constraints": Columns(("id", "period", "ram"), ("region",)),
    "ramps": Columns(("id", "from", "to"), by_period=True),
}
SINCE_FORMAT = {"parent": 2, "regions": 2, "constraints": 2, "loss": 3, "ramps": 3, "length": 3}
"""The tables and columns that format 1 lacks."""
NAME_COLUMNS = frozenset({"from", "to", "zone", "id", "group", "parent", "region"})
TEXT_COLUMNS = NAME_COLUMNS | {"side", "kind", "scheduled_stop"}
PTDF = "ptdf "
"""With a zone's name after it, the heading of that zone's column in the table `constraints`."""
UNITS = (
    dict.fromkeys(("price", "price_end", "variable_term", "min_price", "max_price"), "EUR/MWh")
    | dict.fromkeys(("quantity", "ram", "ramp_up", "ramp_down"), "MW")
    | {"fixed_term": "EUR", "period_hours": "h", "length": "periods"}
)
"""The unit that a heading may state. The columns of the periods are in MW."""

CELL_ERRORS = ("#FORMULA without", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#N/A", "#NUM!", "#NULL!")

# What a spreadsheet would take for a formula, a number, a date or a truth value when it opens a CSV file.
_REINTERPRETED = re.compile(r"(?is)[=+\-@].*|(?![1-9]\d{0,14}$|0$)[\d.,][\d.,:/%e+\- ]*|true|false")


def protect(text: str, in_csv: bool) -> str:
    """The cell for a text. Apostrophes guard it where it would not come back as it is."""
    # XlsxWriter takes <r>...</r> for markup of its own.
    guard = _REINTERPRETED.fullmatch(text) if in_csv else text.startswith("<r>")
    for cell in (f"'{text}",) if guard or text.startswith("#") else (text, f"'{text}"):
        if text and unprotect(cell.strip()) == text:
            return cell
    return f"'{text}'"


def unprotect(cell: str) -> str:
    if len(cell) > 1 and cell[0] == cell[-1] == "'":
        return cell[1:-1]
    # An apostrophe before a word belongs to the name, as in 't Hof.
    guarded = cell.startswith("'") and (not cell[1:2].isalpha() or cell[1:].lower() in ("true", "false"))
    return cell[1:] if guarded else cell
