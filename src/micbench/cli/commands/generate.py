"""`micbench generate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from micbench.errors import InputError, suggestion
from micbench.formats.native.book import read_json_book, write_json_book
from micbench.instances.iberian_like import SIZES, Knobs, iberian_like
from micbench.instances.paper_week import DAYS, paper_day
from micbench.market.book import OrderBook

FAMILIES = ("paper-week", "paper-week-linear", "iberian-like")


def _knob(name: str, text: str) -> Any:
    default = str(getattr(Knobs(), name))
    return typer.Option(help=text, show_default=default, rich_help_panel="Knobs of iberian-like")


def command(
    family: Annotated[str, typer.Argument(help="paper-week, paper-week-linear or iberian-like.")],
    out: Annotated[Path, typer.Option(help="The folder to write to.", metavar="DIR")],
    seed: Annotated[
        int | None, typer.Option(help="A seed gives the same books on any machine.", show_default="0")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", metavar="", help="Replace files that hold something else.")
    ] = False,
    size: Annotated[
        str | None, typer.Option(help=f"Start from a shipped iberian-like book: {', '.join(SIZES)}.")
    ] = None,
    zones: Annotated[int | None, _knob("zones", "Zones, in a meshed network.")] = None,
    periods: Annotated[int | None, _knob("periods", "Periods in the day; 96 gives quarter-hours.")] = None,
    orders: Annotated[int | None, _knob("orders", "Hourly orders in each zone and period.")] = None,
    blocks: Annotated[int | None, _knob("blocks", "Blocks in the book.")] = None,
    complex: Annotated[int | None, _knob("complex", "Complex orders in the book.")] = None,
    kind: Annotated[str | None, _knob("kind", "Their kind: mic, scalable or mixed.")] = None,
    tightness: Annotated[float | None, _knob("tightness", "Multiplies fixed and variable terms.")] = None,
    steps: Annotated[int | None, _knob("steps", "The most steps of a complex order in a period.")] = None,
    stops: Annotated[float | None, _knob("stops", "Share of complex orders with a scheduled stop.")] = None,
    gradients: Annotated[float | None, _knob("gradients", "Share of complex orders with gradients.")] = None,
    linear: Annotated[float | None, _knob("linear", "Share of hourly orders that are linear.")] = None,
) -> None:
    """Generate order books: the paper's week, or an Iberian-like day of any size."""
    knobs = {"zones": zones, "periods": periods, "orders": orders, "blocks": blocks, "complex": complex}
    options = knobs | {"kind": kind, "tightness": tightness, "steps": steps, "stops": stops}
    options |= {"gradients": gradients, "linear": linear, "seed": seed, "size": size}
    if family not in FAMILIES:
        raise InputError(f"unknown family {family!r}{suggestion(family, FAMILIES)}")
    if out.exists() and not out.is_dir():
        raise InputError("--out must be a folder, and this is a file", out)
    given = {name: value for name, value in options.items() if value is not None}
    books = _iberian_day(given) if family == "iberian-like" else _week(family, given)
    files = {out / f"{stem}.json.gz": book for stem, book in books.items()}
    for path, book in files.items():
        if not force and path.exists() and not _holds(path, book):
            raise InputError("exists and holds something else: choose another --out, or add --force", path)
    for path, book in files.items():
        write_json_book(book, path)
        counts = f"{len(book.orders):,} hourly orders, {len(book.blocks):,} blocks"
        typer.echo(f"{path}: {counts}, {len(book.complex):,} complex orders")


def _week(family: str, given: dict[str, Any]) -> dict[str, OrderBook]:
    if foreign := [name for name in given if name != "seed"]:
        raise InputError(f"is a knob of iberian-like; {family} takes only --seed", place=f"--{foreign[0]}")
    return {f"day-{day}": paper_day(day, linear=family == "paper-week-linear", **given) for day in DAYS}


def _iberian_day(given: dict[str, Any]) -> dict[str, OrderBook]:
    """The file is named after the options, so that a sweep can write to one folder."""
    size = given.pop("size", None)
    if size is not None and size not in SIZES:
        raise InputError(f"unknown size {size!r}{suggestion(size, SIZES)}", place="--size")
    knobs = replace(SIZES[size] if size else Knobs(), **given)
    stem = "-".join([size or "iberian-like", *(f"{name}-{value}" for name, value in given.items())])
    return {stem: iberian_like(knobs, f"iberian-like-{stem}" if size else stem)}


def _holds(path: Path, book: OrderBook) -> bool:
    try:
        return read_json_book(path) == book
    except InputError:
        return False
