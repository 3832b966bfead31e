"""Check the exact methods on random books against the brute force, which shares no code with settle,
and on mid-sized books against primal-dual."""

import argparse
import json
import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, product
from pathlib import Path
from random import Random
from typing import Any

from msgspec.structs import replace

from micbench.instances import europe_like
from micbench.instances.iberian_like import Knobs, iberian_like
from micbench.instances.random_books import (
    OTHER_UNITS,
    european_book,
    gradient_book,
    in_other_units,
    joined_book,
    mixed_book,
    padded,
    random_book,
)
from micbench.market.book import OrderBook
from micbench.run.formulation import formulation_names, takes_no_solver
from micbench.run.record import HEURISTIC, NO_SOLVER, RunRecord
from micbench.run.spec import RunSpec
from micbench.run.steps import run_one
from micbench.verify.enumeration import best_by_enumeration
from micbench.verify.trials import find_fault

Key = tuple[str, int, str, str, bool, bool]
"""A run: the book's kind and seed, the formulation, the solver, and whether it had presolve and a start."""
Row = tuple[Key, str, str]
MAKERS = {
    "random": random_book,
    "european": european_book,
    "mixed": mixed_book,
    "gradients": gradient_book,
    "mixed-gradients": lambda seed: gradient_book(3 * seed + 2),
    "joined": joined_book,
}
EXACT = [name for name in formulation_names() if name != HEURISTIC]


def with_options(text: str) -> tuple[str, dict[str, Any]]:
    """From NAME:OPTION=VALUE:OPTION=VALUE. A solver's name may have a colon of its own."""
    name = ":".join(part for part in text.split(":") if "=" not in part)
    settings = (part.split("=") for part in text.split(":") if "=" in part)
    return name, {key: json.loads(value) for key, value in settings}


def run(book: OrderBook, formulation: str, solver: str, limit: float, **switches: bool) -> RunRecord:
    (name, options), (solver_name, solver_options) = with_options(formulation), with_options(solver)
    spec = RunSpec(
        instance=book.name,
        formulation=name,
        solver=solver_name,
        time_limit=limit,
        formulation_options=options,
        solver_options=solver_options,
        **switches,
    )
    return replace(run_one(book, spec).record, formulation=formulation, solver=solver)


def on_a_random_book(kind: str, seed: int, options: argparse.Namespace, done: set[Key]) -> Iterator[Row]:
    make, _, units = kind.partition(":")
    pairs = [
        (name, solver)
        for name in options.formulations
        for solver in ([NO_SOLVER] if takes_no_solver(name) else options.solvers)
    ]
    presolves = [seed % 2 == 0] if options.alternate else [True, False]
    keys = [(kind, seed, *pair, *how) for pair in pairs for how in product(presolves, {False, options.start})]
    if not (keys := [key for key in keys if key not in done]):
        return
    book = in_other_units(MAKERS[make](seed), units) if units else MAKERS[make](seed)
    optimum = best_by_enumeration(book)[0]
    if options.pad and seed % 3 == 0:
        book, more = padded(book)
        optimum += more
    for *_, formulation, solver, presolve, start in keys:
        record = run(book, formulation, solver, options.random_time_limit, presolve=presolve, start=start)
        yield judged(kind, seed, book, record, optimum)


def mid_sized_book(seed: int) -> OrderBook:
    dice = Random(seed)
    if seed % 2:
        zones = dice.randint(2, 4)
        european = europe_like.Knobs(
            seed=seed,
            zones=zones,
            periods=dice.randint(2, 4),
            orders=dice.randint(8, 30),
            blocks=dice.randint(50, 70),
            lumpiness=dice.choice([1.0, 4.0, 10.0]),
            scalable=dice.choice([0, 2]),
            region=dice.choice([0, zones]),
            constraints=4,
        )
        return europe_like.europe_like(european, f"mid-sized-{seed}")
    knobs = Knobs(
        seed=seed,
        zones=1 + seed // 2 % 10,
        periods=dice.randint(1, 3),
        orders=dice.randint(4, 10),
        complex=dice.randint(14, 26),
        blocks=dice.choice([0, 4, 8]),
        steps=2,
        kind=dice.choice(["mic", "mic", "mixed"]),
        tightness=dice.choice([0.6, 0.8, 1.0]),
        stops=dice.choice([0, 0.3]),
        gradients=dice.choice([0, 0, 0.3]),
        linear=dice.choice([0, 0, 0.3]),
    )
    return iberian_like(knobs, f"mid-sized-{seed}")


def on_a_mid_sized_book(seed: int, limit: float, done: set[Key]) -> Iterator[Row]:
    if ("mid-sized", seed, "curve-hull", "scip", True, False) in done:
        return
    book = mid_sized_book(seed)
    reference = run(book, "primal-dual", "highs", limit=limit)
    optimum = reference.welfare if reference.status == "optimal" else None
    yield judged("mid-sized", seed, book, reference, None)
    for formulation, solver in (("selection-search", NO_SOLVER), ("curve-hull", "scip")):
        yield judged("mid-sized", seed, book, run(book, formulation, solver, limit=limit), optimum)


def judged(kind: str, seed: int, book: OrderBook, record: RunRecord, optimum: float | None) -> Row:
    fault = None if optimum is None else find_fault(record, optimum, book)
    verdict = "agrees" if record.status == "optimal" and optimum is not None else record.status
    if fault or record.status in ("invalid", "error", "feasible"):
        verdict = "WRONG"
    key = (kind, seed, record.formulation, record.solver, record.presolve, record.start)
    return key, verdict, fault.words if fault else f"{record.status}: {record.message}"


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--random", type=int, default=1000, help="how many random books of each kind")
    parser.add_argument("--mid-sized", type=int, default=60, help="how many mid-sized books")
    parser.add_argument(
        "--kinds",
        nargs="+",
        default=["random"],
        choices=[*MAKERS, *map(":".join, product(MAKERS, OTHER_UNITS))],
        metavar="KIND[:UNITS]",
        help="random, european (links and regions), mixed (losses, ramps and long orders too), gradients "
        "(those three in turn, always with load gradients), mixed-gradients or "
        "joined (MIC orders beside a region), and "
        f"optionally one of {', '.join(OTHER_UNITS)}",
    )
    parser.add_argument(
        "--european", dest="kinds", action="store_const", const=["european"], help="that kind"
    )
    parser.add_argument(
        "--formulations", nargs="+", default=EXACT, metavar="NAME[:OPTION=VALUE]", help="for the random books"
    )
    parser.add_argument(
        "--solvers",
        nargs="+",
        default=["highs", "scip"],
        metavar="NAME[:OPTION=VALUE]",
        help="for the random books",
    )
    parser.add_argument("--start", action="store_true", help="with the heuristic's start too")
    parser.add_argument(
        "--alternate", action="store_true", help="presolve on every other book, not both ways"
    )
    parser.add_argument(
        "--pad", action="store_true", help="give every third book many more blocks, on an island"
    )
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--random-time-limit", type=float, default=20, help="seconds a run on a random book")
    parser.add_argument("--time-limit", type=float, default=5, help="seconds a run on a mid-sized book")
    parser.add_argument(
        "--log",
        type=Path,
        help="a file of verdicts to resume from; wrong runs, and random books left open, are repeated",
    )
    return parser.parse_args()


def read_log(path: Path | None) -> dict[Key, str]:
    verdicts = {}
    for line in path.read_text().splitlines() if path and path.exists() else ():
        with suppress(ValueError):  # a line that an interruption cut off
            key, verdict, _ = json.loads(line)
            verdicts[tuple(key)] = verdict
    return verdicts


def main() -> None:
    options = parse_options()
    verdicts, first = read_log(options.log), options.first_seed
    left_open = {
        key for key, verdict in verdicts.items() if verdict == "time_limit" and key[0] != "mid-sized"
    }
    done = {key for key, verdict in verdicts.items() if verdict != "WRONG"} - left_open
    small = product(range(first, first + options.random), options.kinds)
    books = chain(
        (on_a_random_book(kind, seed, options, done) for seed, kind in small),
        (on_a_mid_sized_book(first + k, options.time_limit, done) for k in range(options.mid_sized)),
    )
    with open(options.log or os.devnull, "a") as log:
        for key, verdict, words in chain.from_iterable(books):
            verdicts[key] = verdict
            print("\n" + json.dumps([key, verdict, words]), end="", file=log, flush=True)
            if verdict == "WRONG":
                print("{} {}: {} on {}, presolve {}, start {}:".format(*key), words, flush=True)
    tally = Counter((key[0], key[2], key[3], verdict) for key, verdict in verdicts.items())
    for group, runs in sorted(tally.items()):
        print(*group, runs)
    sys.exit("WRONG" in verdicts.values())


if __name__ == "__main__":
    main()
