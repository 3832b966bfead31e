"""How the default method's time grows with each knob, and how far it gets on very large books."""

import argparse
from dataclasses import replace
from math import inf
from pathlib import Path
from statistics import median

import micbench
from micbench.instances.europe_like import ON_DEMAND, europe_like
from micbench.instances.iberian_like import Knobs, iberian_like
from micbench.instances.library import resolve
from micbench.instances.rewriting import in_quarter_hours

KNOBS = {
    "zones": (1, 2, 5, 10),
    "periods": (6, 24, 48, 96),
    "orders": (30, 116, 460, 1160),
    "blocks": (0, 10, 30, 100),
    "complex": (22, 44, 88, 176),
    "tightness": (0.4, 0.7, 1.0, 1.3),
    "gradients": (0.0, 0.1, 0.3, 1.0),
    "linear": (0.0, 0.1, 0.3, 1.0),
    "kind": ("scalable", "mixed", "mic"),
}
_GROWS_WITH_ZONES = ("blocks", "scalable", "region", "second_region", "constraints", "ramps", "losses")
BLOCK_MARKETS = ("ceyhan/*", "europe-like/lines-*", "europe-like/region-*", "europe-like/day")
SEEDS = (0, 1, 2)
LARGE = Knobs(zones=10, periods=96, complex=900)


def show_growth(limit: float) -> None:
    print(f"| knob | value: median seconds of seeds {SEEDS} (runs stopped at {limit:g} s) |\n|---|---|")
    known: dict[Knobs, micbench.RunRecord] = {}
    for knob, values in KNOBS.items():
        cells = []
        for value in values:
            records = []
            for knobs in (Knobs(seed=seed, **{knob: value}) for seed in SEEDS):
                if knobs not in known:
                    known[knobs] = micbench.solve(iberian_like(knobs), time_limit=limit).record
                records.append(known[knobs])
            stopped = sum(record.status != "optimal" for record in records)
            seconds = median(record.seconds.total for record in records)
            cells.append(f"{value}: {seconds:.2f}" + (f" ({stopped})" if stopped else ""))
        print(f"| `{knob}` | {' · '.join(cells)} |", flush=True)


def show_large_books() -> None:
    print("| kind | status | seconds | peak MB | covered |\n|---|---|---|---|---|")
    for kind in KNOBS["kind"]:
        book = iberian_like(replace(LARGE, kind=kind))
        rejected = micbench.solve(replace(book, complex=())).record.welfare
        record = micbench.solve(book, time_limit=60).record
        covered = (record.welfare - rejected) / (record.bound - rejected)
        cells = f"{record.status} | {record.seconds.total:.1f} | {record.peak_memory_mb:.0f} | {covered:.1%}"
        print(f"| {kind} | {cells} |", flush=True)


def show_growth_to_a_european_day() -> None:
    print("| Zones | In regions | Periods | Blocks | Status | First clearing, s | Total, s | Peak MB |")
    print("|---" * 8 + "|")
    day = ON_DEMAND["today"]
    for zones, periods in ((15, 24), (30, 24), (15, 96), (30, 96), (60, 96)):
        counts = {knob: getattr(day, knob) * zones // day.zones for knob in _GROWS_WITH_ZONES}
        knobs = replace(day, zones=zones, periods=periods, **counts)
        record = micbench.solve(europe_like(knobs), time_limit=600).record
        first = next(seconds for seconds, welfare, _ in record.trace if welfare is not None)
        size = f"{zones} | {knobs.region + knobs.second_region} | {periods} | {knobs.blocks:,}"
        cost = f"{first:.1f} | {record.seconds.total:.1f} | {record.peak_memory_mb:.0f}"
        print(f"| {size} | `{record.status}` | {cost} |", flush=True)


def show_block_markets() -> None:
    def seconds(book: micbench.OrderBook | str) -> float:
        record = micbench.solve(book, time_limit=60).record
        return record.seconds.total if record.status == "optimal" else inf

    print("| Books | Proved | Median, s | Slowest, s |\n|---|---|---|---|")
    for pattern in BLOCK_MARKETS:
        times = list(map(seconds, resolve(pattern, Path())))
        proved = f"{sum(each < inf for each in times)} of {len(times)}"
        print(f"| `{pattern}` | {proved} | {median(times):.2f} | {max(times):.2f} |", flush=True)
    print("\n| Day | In hours, s | In quarter-hours, s | Ratio |\n|---|---|---|---|")
    for name in resolve("gme/2025040[1-6]", Path()):
        books = (hourly := micbench.read_book(name)), in_quarter_hours(hourly, long_share=0.5)
        hours, quarters = (median(seconds(book) for _ in range(3)) for book in books)
        print(f"| `{name}` | {hours:.3f} | {quarters:.3f} | {quarters / hours:.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["knobs", "large", "europe", "blocks"])
    parser.add_argument("--time-limit", type=float, default=5, help="seconds a run, for the knobs")
    options = parser.parse_args()
    if options.part == "knobs":
        show_growth(options.time_limit)
    elif options.part == "large":
        show_large_books()
    elif options.part == "blocks":
        show_block_markets()
    else:
        show_growth_to_a_european_day()


if __name__ == "__main__":
    main()
