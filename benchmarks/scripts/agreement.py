"""Check the exact methods on random books against the tests' brute force, which shares no code with settle,
and on mid-sized books against primal-dual."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from random import Random

from micbench.instances import europe_like
from micbench.instances.iberian_like import Knobs, iberian_like
from micbench.instances.random_books import european_book, random_book
from micbench.market.book import OrderBook
from micbench.run.formulation import formulation_names, takes_no_solver
from micbench.run.record import HEURISTIC, NO_SOLVER, RunRecord, bound_is_refuted, welfare_matches
from micbench.run.spec import RunSpec
from micbench.run.steps import run_one

Comparison = tuple[RunRecord, float | None]
EXACT = [name for name in formulation_names() if name != HEURISTIC]


def run(book: OrderBook, formulation: str, solver: str, limit: float = 20, **switches: bool) -> RunRecord:
    spec = RunSpec(instance=book.name, formulation=formulation, solver=solver, time_limit=limit, **switches)
    return run_one(book, spec).record


def on_random_books(seeds: range, options: argparse.Namespace) -> Iterator[Comparison]:
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
    from support.oracle import brute_force

    pairs = [
        (name, solver)
        for name in options.formulations
        for solver in ([NO_SOLVER] if takes_no_solver(name) else options.solvers)
    ]
    for seed in seeds:
        book = (european_book if options.european else random_book)(seed)
        optimum = brute_force(book)[0]
        for (formulation, solver), presolve, start in product(pairs, (True, False), {False, options.start}):
            yield run(book, formulation, solver, presolve=presolve, start=start), optimum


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


def on_mid_sized_books(seeds: range, limit: float) -> Iterator[Comparison]:
    for seed in seeds:
        book = mid_sized_book(seed)
        reference = run(book, "primal-dual", "highs", limit=limit)
        optimum = reference.welfare if reference.status == "optimal" else None
        yield reference, None
        yield run(book, "selection-search", "none", limit=limit), optimum
        yield run(book, "curve-hull", "scip", limit=limit), optimum


def outcome(record: RunRecord, optimum: float | None) -> str:
    if optimum is not None and record.bound is not None and bound_is_refuted(record.bound, optimum):
        return "WRONG"
    if record.status == "optimal" and optimum is not None and record.welfare is not None:
        return "agrees" if welfare_matches(record.welfare, optimum) else "WRONG"
    return "WRONG" if record.status in ("invalid", "error", "feasible") else record.status


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--random", type=int, default=1000, help="how many random books")
    parser.add_argument("--mid-sized", type=int, default=60, help="how many mid-sized books")
    parser.add_argument("--formulations", nargs="+", default=EXACT, help="for the random books")
    parser.add_argument("--solvers", nargs="+", default=["highs", "scip"], help="for the random books")
    parser.add_argument("--start", action="store_true", help="with the heuristic's start too")
    parser.add_argument("--european", action="store_true", help="random books with links and regions")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=5, help="seconds a run on a mid-sized book")
    options = parser.parse_args()
    first, wrong = options.first_seed, False
    for title, comparisons in {
        "random": on_random_books(range(first, first + options.random), options),
        "mid-sized": on_mid_sized_books(range(first, first + options.mid_sized), options.time_limit),
    }.items():
        tally: Counter[tuple[str, str, str]] = Counter()
        for record, optimum in comparisons:
            verdict = outcome(record, optimum)
            tally[record.formulation, record.solver, verdict] += 1
            if verdict == "WRONG":
                wrong = True
                ran = (
                    f"{record.formulation} on {record.solver}, presolve {record.presolve}, start "
                    f"{record.start}"
                )
                found = f"{record.status}, welfare {record.welfare}, bound {record.bound}, not {optimum}"
                print(f"{record.instance}: {ran}: {found}: {record.message}", flush=True)
        for key, runs in sorted(tally.items()):
            print(title, *key, runs, flush=True)
    sys.exit(wrong)


if __name__ == "__main__":
    main()
