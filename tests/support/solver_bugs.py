"""`python solver_bugs.py FILE` solves a stored model without one safeguard, and exits with 0 if all is well.

A solver's bug shows only on one very model, so each is stored as matrices, with the name of its book.
"""

import gzip
import json
import sys
from dataclasses import replace
from pathlib import Path

from micbench.solvers import Callbacks, Program, Row, Settings
from micbench.solvers.driver import Driver
from micbench.solvers.program import Indicator
from micbench.solvers.safeguards import SAFEGUARDS, Safeguard

MOST_BYTES = 4 * 2**30


def read(file):
    return json.loads(gzip.decompress(Path(file).read_bytes()))


def as_row(fields):
    return replace(Row(**fields), products=tuple(map(tuple, fields["products"])))


def fault(case):
    """In words, or None if the solver proves the optimum."""
    stored, optimum = case["program"], case["optimum"]
    program = replace(
        Program(**stored),
        products=tuple(map(tuple, stored["products"])),
        rows=list(map(as_row, stored["rows"])),
        indicators=[Indicator(**each | {"row": as_row(each["row"])}) for each in stored["indicators"]],
        start={int(column): level for column, level in stored["start"].items()},
    )
    pool = list(map(as_row, case["lazy_rows"] or ()))

    def separate(values):
        return [
            row
            for row in pool
            if sum(values[j] * a for j, a in zip(row.columns, row.values, strict=True)) > row.upper + 1e-4
        ]

    callbacks = (
        Callbacks()
        if case["lazy_rows"] is None
        else Callbacks(separate=separate, lazy_columns=range(len(program.cost)))
    )
    outcome = Driver(case["solver"], program, Settings(0.95e-6, case["seed"]), callbacks).solve(20)
    room = 1e-6 * max(abs(optimum), 1)
    if outcome.ending == "optimal" and optimum - room / 10 - 0.01 <= outcome.bound <= optimum + room:
        return None
    return f"{outcome.ending} at {outcome.objective} with the bound {outcome.bound}, not at {optimum}"


def lift(name):
    is_on = Safeguard.is_on
    Safeguard.is_on = lambda guard, settings: guard is not SAFEGUARDS[name] and is_on(guard, settings)


if __name__ == "__main__":
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    case = read(sys.argv[1])
    lift(case["safeguard"])
    print("solving", flush=True)
    sys.exit(fault(case))
