"""`micbench generate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from micbench.errors import InputError, suggestion
from micbench.formats.native.book import read_json_book, write_json_book
from micbench.instances import europe_like
from micbench.instances.iberian_like import SIZES, Knobs, iberian_like
from micbench.instances.paper_week import DAYS, paper_day
from micbench.market.book import OrderBook
from micbench.market.validation import BookError

FAMILIES = ("paper-week", "paper-week-linear", "iberian-like", "europe-like")


_GENERATORS: dict[str, tuple[Any, Any, Any]] = {
    "iberian-like": (Knobs, SIZES, iberian_like),
    "europe-like": (europe_like.Knobs, europe_like.SIZES, europe_like.europe_like),
}


def _knob(name: str, text: str) -> Any:
    defaults = {
        family: getattr(knobs(), name)
        for family, (knobs, _, _) in _GENERATORS.items()
        if hasattr(knobs, name)
    }
    shown = " or ".join(dict.fromkeys(str(value) for value in defaults.values() if value is not None))
    return typer.Option(
        help=text, show_default=shown or False, rich_help_panel=f"Knobs of {' and '.join(defaults)}"
    )


def command(
    family: Annotated[
        str, typer.Argument(help="paper-week, paper-week-linear, iberian-like or europe-like.")
    ],
    out: Annotated[Path, typer.Option(help="The folder to write to.", metavar="DIR")],
    seed: Annotated[
        int | None, typer.Option(help="A seed gives the same books on any machine.", show_default="0")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", metavar="", help="Replace files that hold something else.")
    ] = False,
    size: Annotated[
        str | None, typer.Option(help="Start from the knobs of a library book, such as small or day.")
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
    linear: Annotated[
        float | None, _knob("linear", "Share of hourly orders, or for europe-like of zones, that are linear.")
    ] = None,
    links: Annotated[int | None, _knob("links", "Blocks with a parent. By default a tenth.")] = None,
    groups: Annotated[
        int | None, _knob("groups", "Exclusive groups of three. By default 1 for 30 blocks.")
    ] = None,
    lumpiness: Annotated[float | None, _knob("lumpiness", "Multiplies the MW of every block.")] = None,
    scalable: Annotated[int | None, _knob("scalable", "Scalable complex orders in the book.")] = None,
    region: Annotated[int | None, _knob("region", "Zones in the flow-based region.")] = None,
    constraints: Annotated[
        int | None, _knob("constraints", "The region's constraints in each period.")
    ] = None,
    second_region: Annotated[int | None, _knob("second_region", "Zones in a second region.")] = None,
    mic: Annotated[int | None, _knob("mic", "MIC orders in the book.")] = None,
    long: Annotated[float | None, _knob("long", "Share of the volume in orders of several periods.")] = None,
    length: Annotated[int | None, _knob("length", "Their periods. By default an hour's, or 2.")] = None,
    ramps: Annotated[int | None, _knob("ramps", "Borders that are cables with a ramp.")] = None,
    losses: Annotated[int | None, _knob("losses", "Borders that lose 2 to 4% of their flow.")] = None,
) -> None:
    """Generate order books: the paper's week, or an Iberian-like or Europe-like day of any size."""
    knobs = {"zones": zones, "periods": periods, "orders": orders, "blocks": blocks, "complex": complex}
    options = knobs | {"kind": kind, "tightness": tightness, "steps": steps, "stops": stops}
    options |= {"gradients": gradients, "linear": linear, "seed": seed, "size": size}
    options |= {
        "links": links,
        "lumpiness": lumpiness,
        "groups": groups,
        "scalable": scalable,
        "region": region,
        "constraints": constraints,
    }
    options |= {"second_region": second_region, "mic": mic, "long": long, "length": length}
    options |= {"ramps": ramps, "losses": losses}
    if family not in FAMILIES:
        raise InputError(f"unknown family {family!r}{suggestion(family, FAMILIES)}")
    if out.exists() and not out.is_dir():
        raise InputError("--out must be a folder, and this is a file", out)
    given = {name: value for name, value in options.items() if value is not None}
    books = _day(family, given) if family in _GENERATORS else _week(family, given)
    files = {out / f"{stem}.json.gz": book for stem, book in books.items()}
    for path, book in files.items():
        if not force and path.exists() and not _holds(path, book):
            raise InputError("exists and holds something else: choose another --out, or add --force", path)
    for path, book in files.items():
        try:
            write_json_book(book, path)
        except BookError as error:
            raise InputError(f"{error.cause}; try another seed", place="--seed") from None
        counts = f"{len(book.orders):,} hourly orders, {len(book.blocks):,} blocks"
        typer.echo(f"{path}: {counts}, {len(book.complex):,} complex orders")


def _week(family: str, given: dict[str, Any]) -> dict[str, OrderBook]:
    if foreign := [name for name in given if name != "seed"]:
        raise InputError(f"is a knob of another family; {family} takes only --seed", place=_flag(foreign[0]))
    return {f"day-{day}": paper_day(day, linear=family == "paper-week-linear", **given) for day in DAYS}


def _day(family: str, given: dict[str, Any]) -> dict[str, OrderBook]:
    """The file is named after the options, so that a sweep can write to one folder."""
    defaults, sizes, generate = _GENERATORS[family]
    size = given.pop("size", None)
    if size is not None and size not in sizes:
        raise InputError(f"unknown size {size!r}{suggestion(size, sizes)}", place="--size")
    if foreign := [name for name in given if not hasattr(defaults, name)]:
        raise InputError(f"is not a knob of {family}", place=_flag(foreign[0]))
    knobs = replace(sizes[size] if size else defaults(), **given)
    stem = "-".join([size or family, *(f"{name}-{value}" for name, value in given.items())])
    return {stem: generate(knobs, f"{family}-{stem}" if size else stem)}


def _flag(knob: str) -> str:
    return "--" + knob.replace("_", "-")


def _holds(path: Path, book: OrderBook) -> bool:
    try:
        return read_json_book(path) == book
    except InputError:
        return False
