"""Take better clearings and bounds of the library's books from results folders into the library."""

import argparse
import json
import sys
from math import ceil, inf
from pathlib import Path

import micbench
from micbench.analysis.runs import Results, Run, natural_order
from micbench.market.settle import settle
from micbench.run.record import DEFAULT_GAP, bound_is_refuted, relative_gap

LIBRARY = Path(__file__).parents[2] / "instances"
WELFARES, BOUNDS = "best-known.json", "open-bounds.json"


def checked_welfare(book: micbench.OrderBook, run: Run) -> float:
    """Worked out anew from the selection, since anyone can write a record."""
    clearing = settle(book, run.record.accepted or ())
    if clearing is None or not (verdict := micbench.check(book, clearing)).valid:
        sys.exit(f"{run.book.name}: the selection of {run.contestant} has no valid clearing")
    return round(verdict.welfare, 2)


def update(name: str, runs: list[Run], welfares: dict[str, float], bounds: dict[str, float]) -> None:
    book = micbench.read_book(name)
    if runs[0].book.checksum != book.checksum:
        sys.exit(f"{name}: the runs are of another book than the library's")
    was_proved = name in welfares and name not in bounds
    known_bound = welfares[name] * (1 + DEFAULT_GAP) if was_proved else bounds.get(name, inf)
    if cleared := [run for run in runs if run.record.welfare is not None]:
        found = checked_welfare(book, max(cleared, key=lambda run: run.record.welfare))
        if bound_is_refuted(known_bound, found):
            sys.exit(f"{name}: a clearing of {found:,.2f} EUR refutes the library's bound. Find out why")
        if found > welfares.get(name, -inf) + 0.01:
            welfares[name] = found
    claims = [run.record.bound for run in runs if not run.faulty and run.record.bound is not None]
    bound = min([known_bound, *claims])
    if name not in welfares or bound == inf:
        sys.exit(f"{name}: a new book needs both a clearing and a bound")
    if was_proved or relative_gap(welfares[name], bound) <= DEFAULT_GAP:
        bounds.pop(name, None)
    elif bound < known_bound:
        bounds[name] = ceil(100 * bound) / 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument(
        "--library", type=Path, default=LIBRARY, help=f"the folder of {WELFARES} and {BOUNDS}"
    )
    options = parser.parse_args()
    before = {file: json.loads((options.library / file).read_bytes()) for file in (WELFARES, BOUNDS)}
    after = {file: dict(figures) for file, figures in before.items()}
    results, library = Results(micbench.read_records(options.folders)), set(micbench.list_instances())
    for book in results.books:
        runs = [run for run in results.runs if run.book is book and not run.record.accept + run.record.reject]
        if not runs or (name := runs[0].record.instance) not in library:
            print(f"{book.name}: left out, as it is no book of the library")
        else:
            update(name, runs, after[WELFARES], after[BOUNDS])
    for file, figures in after.items():
        for name in sorted({*figures, *before[file]}, key=natural_order):
            if (old := before[file].get(name, "none")) != (new := figures.get(name, "none")):
                print(f"{file}: {name}: from {old} to {new}")
        in_order = {name: figures[name] for name in sorted(figures, key=natural_order)}
        (options.library / file).write_text(json.dumps(in_order, indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
