"""The default method against the others, on a book of middle size for each combination of features."""

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from math import inf
from pathlib import Path
from typing import Any

from micbench.instances.europe_like import Knobs, europe_like
from micbench.market.book import OrderBook
from micbench.run.record import HEURISTIC, NO_SOLVER
from micbench.run.spec import RunSpec
from micbench.run.steps import run_one

MIDDLE = Knobs(zones=7, periods=24, orders=40, blocks=100)
NETWORKS = {"lines": {}, "region": {"region": 4}}
CURVES = {"steps": {}, "linear": {"linear": 0.6}}
ORDERS = {"blocks": {"blocks": 300}, "scalable": {"scalable": 30}, "MIC": {"mic": 20}}
RULES: dict[str, dict[str, Any]] = {
    "none": {},
    "losses": {"losses": 2},
    "ramps": {"ramps": 2},
    "long orders": {"long": 1 / 3},
}
RULES["all three"] = RULES["losses"] | RULES["ramps"] | RULES["long orders"]
DEFAULT, RIVALS = "selection-search", ("lazy-mic", "primal-dual", "curve-hull", "benders")
Run = dict[str, Any]


def run(book: OrderBook, formulation: str, limit: float) -> Run:
    is_linear = (book.orders.price != book.orders.price_end).any()
    solver = NO_SOLVER if formulation in (DEFAULT, HEURISTIC) else "scip" if is_linear else "highs"
    record = run_one(
        book, RunSpec(instance=book.name, formulation=formulation, solver=solver, time_limit=limit)
    ).record
    if record.status in ("invalid", "error"):
        sys.exit(f"{formulation} on {book.description}: {record.status}, {record.message}")
    welfare, bound = -inf if record.welfare is None else record.welfare, record.bound or inf
    is_proved = record.status == "optimal"
    return {
        "seconds": record.seconds.total,
        "proved": is_proved,
        "welfare": welfare,
        "doubt": 0 if is_proved else bound - welfare,
    }


def runs_of(book: OrderBook, limit: float, rivals: list[str]) -> dict[str, Run]:
    """A rival that is slower than the default cannot beat it, so it gets only that long, or 1 s."""
    ours = run(book, DEFAULT, limit)
    theirs = {
        name: run(book, name, max(ours["seconds"], 1.0) if ours["proved"] else limit) for name in rivals
    }
    return {DEFAULT: ours, **theirs, HEURISTIC: run(book, HEURISTIC, limit)}


def cell(runs: dict[str, Run]) -> str:
    ours, rivals = runs[DEFAULT], [runs[name] for name in RIVALS if name in runs]
    quickest = min((each["seconds"] for each in rivals if each["proved"]), default=inf)
    least_doubt = min((each["doubt"] for each in rivals), default=inf)
    is_beaten = ours["seconds"] > 2 * quickest + 1 or ours["doubt"] > least_doubt
    is_beaten |= runs[HEURISTIC]["welfare"] > ours["welfare"] + 1e-6 * abs(ours["welfare"])
    if ours["proved"]:
        words = f"{ours['seconds']:.2f} s" + (f" ({quickest:.2f} s)" if quickest < inf else "")
    else:
        words = f"{ours['doubt']:,.0f} EUR" + (f" ({least_doubt:,.0f} EUR)" if least_doubt < inf else "")
    return f"**{words}**" if is_beaten else words


def rows(options: argparse.Namespace) -> Iterator[str]:
    lines = options.log.read_text().splitlines() if options.log and options.log.exists() else []
    known = dict(json.loads(line) for line in lines)
    for network, curves, orders in product(options.networks, CURVES, ORDERS):
        cells = []
        for rule, knobs in RULES.items():
            if (key := f"{options.seed} {network} {curves} {orders} {rule}") not in known:
                knobs = NETWORKS[network] | CURVES[curves] | ORDERS[orders] | knobs
                known[key] = runs_of(
                    europe_like(replace(MIDDLE, seed=options.seed, **knobs)),
                    options.time_limit,
                    options.rivals,
                )
                if options.log:
                    with options.log.open("a") as log:
                        print(json.dumps([key, known[key]]), file=log)
            cells.append(cell(known[key]))
        yield " | ".join([network, curves, orders, *cells])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--networks", nargs="+", default=list(NETWORKS), choices=NETWORKS)
    parser.add_argument("--rivals", nargs="*", default=list(RIVALS), choices=RIVALS)
    parser.add_argument("--log", type=Path, help="a file of runs to resume from and add to")
    options = parser.parse_args()
    print(f"| Network | Curves | Orders | {' | '.join(rule[0].upper() + rule[1:] for rule in RULES)} |")
    print("|---" * (3 + len(RULES)) + "|")
    for row in rows(options):
        print(f"| {row} |", flush=True)


if __name__ == "__main__":
    main()
