"""How fast OMIE days are read, and what a day ten times the size costs to read, presolve, settle and referee.

Run `micbench fetch omie`, then `python benchmarks/scripts/reading.py`. It exits with 1 if a target is missed.
"""

import logging
import multiprocessing
import resource
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from micbench.formats.omie.offers import LAYOUTS, Layout
from micbench.instances.catalogue import data_folder
from micbench.instances.library import load_book
from micbench.market.model import Market
from micbench.market.presolve import presolve
from micbench.market.referee import referee
from micbench.market.settle import settle
from micbench.run.spec import RunSpec
from micbench.run.steps import run_one

DAYS = {"20250318": LAYOUTS[169], "20250621": LAYOUTS[94]}
REPEATS = 5
COPIES = 10
MOST_GROWTH = 12
IDS_PER_COPY = 10_000
STAGES = ("read", "presolve", "settle", "referee")


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def ratio_to_read_fwf(day: str, layout: Layout) -> float:
    import pandas as pd

    det = data_folder() / "omie" / day / f"DET_{day}.1"
    spans = [layout.id, layout.period, layout.step, layout.price, layout.quantity]
    spans += filter(None, [layout.block, layout.group, layout.min_volume, layout.block_ratio])
    spans += [(column, column + 1) for column in (layout.divisible, layout.stop) if column]
    readers = (
        lambda: load_book(f"omie/{day}"),
        lambda: pd.read_fwf(det, colspecs=sorted(spans), header=None, encoding="latin-1"),
    )
    rounds = [[seconds(reader) for reader in readers] for _ in range(REPEATS)]
    ours, theirs = map(min, zip(*rounds, strict=True))
    print(
        f"omie/{day}: the whole day in {ours:.3f} s, read_fwf on DET in {theirs:.3f} s: {ours / theirs:.2f}"
    )
    return ours / theirs


def write_copies(day: str, layout: Layout, copies: int, folder: Path) -> Path:
    """Every offer `copies` times. Each copy asks 0.001 more, so that presolve cannot merge the copies."""
    source = data_folder() / "omie" / day
    max_price = load_book(source).max_price
    folder.mkdir()
    lines = {kind: (source / f"{kind}_{day}.1").read_bytes().splitlines() for kind in ("CAB", "DET")}
    width, (start, end) = layout.id[1], layout.price
    place = {line[:width]: index for index, line in enumerate(lines["CAB"])}
    for kind, rows in lines.items():
        with (folder / f"{kind}_{day}.1").open("wb") as stream:
            for copy in range(copies):
                for row in rows:
                    if kind == "DET":
                        price = min(float(row[start:end]) + 0.001 * copy, max_price)
                        row = b"%b%17.3f%b" % (row[:start], price, row[end:])
                    stream.write(b"%*d%b\n" % (width, copy * IDS_PER_COPY + place[row[:width]], row[width:]))
    for path in source.glob("capacidad*"):
        table = [line.split(";") for line in path.read_text("latin-1").splitlines()]
        for cells in table:
            if cells[0].isdigit():
                megawatts = (float(cell.replace(".", "").replace(",", ".")) for cell in cells[3:9])
                cells[3:9] = [f"{copies * value:.1f}".replace(".", ",") for value in megawatts]
        (folder / path.name).write_text("\n".join(map(";".join, table)), "latin-1")
    return folder


def in_every_copy(accepted: list[str], folder: Path) -> list[str]:
    """Ids are UNIT-OFFER or UNIT-OFFER-BLOCK."""

    def original(name: str) -> str:
        unit, offer, *block = name.split("-")
        return "-".join([unit, str(int(offer) % IDS_PER_COPY), *block])

    book = load_book(folder)
    return [order.id for order in (*book.blocks, *book.complex) if original(order.id) in accepted]


def through_all_stages(folder: Path, accepted: list[str]) -> list[float]:
    marks = [time.perf_counter()]
    book = load_book(folder)
    marks.append(time.perf_counter())
    presolve(Market.from_book(book))
    marks.append(time.perf_counter())
    clearing = settle(book, accepted)
    marks.append(time.perf_counter())
    if clearing is None or not referee(book, clearing).valid:
        raise SystemExit(f"the selection does not clear {folder.name}")
    marks.append(time.perf_counter())
    return [marks[index + 1] - marks[index] for index in range(len(STAGES))]


def costs(folder: Path, accepted: list[str]) -> dict[str, float]:
    """The best of several rounds, after one that loads the compiled code."""
    through_all_stages(folder, accepted)
    rounds = [through_all_stages(folder, accepted) for _ in range(REPEATS)]
    times = {
        f"{stage}, s": min(column) for stage, column in zip(STAGES, zip(*rounds, strict=True), strict=True)
    }
    resident = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    tracemalloc.start()
    through_all_stages(folder, accepted)
    traced = tracemalloc.get_traced_memory()[1] / 2**20
    return times | {
        "all, s": sum(times.values()),
        "peak allocated, MB": traced,
        "peak of the process, MB": resident,
    }


def best_selection(folder: Path) -> list[str]:
    spec = RunSpec(instance=folder.name, formulation="lazy-mic", solver="highs")
    return list(run_one(load_book(folder), spec).record.accepted or ())


def in_own_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def worst_growth(day: str, layout: Layout) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        one, many = (
            in_own_process(write_copies, day, layout, n, Path(scratch, f"x{n}")) for n in (1, COPIES)
        )
        accepted = in_own_process(best_selection, one)
        small = in_own_process(costs, one, accepted)
        large = in_own_process(costs, many, in_own_process(in_every_copy, accepted, many))
    print(f"\n{f'omie/{day}':26}{'as it is':>10}{f'× {COPIES}':>10}{'ratio':>8}")
    for key in small:
        print(f"{key:26}{small[key]:10.3f}{large[key]:10.3f}{large[key] / small[key]:8.1f}")
    return float(max(large[key] / small[key] for key in small if key.startswith(("all", "peak"))))


def main() -> None:
    logging.getLogger("micbench.formats").setLevel(logging.ERROR)
    slowest = max(in_own_process(ratio_to_read_fwf, day, layout) for day, layout in DAYS.items())
    growth = max(worst_growth(day, layout) for day, layout in DAYS.items())
    print(f"\nReading against read_fwf: {slowest:.2f} (target below 1)")
    print(f"Growth of time and memory: {growth:.1f} (target at most {MOST_GROWTH})")
    sys.exit(slowest >= 1 or growth > MOST_GROWTH)


if __name__ == "__main__":
    main()
