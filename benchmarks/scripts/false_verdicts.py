"""How often a report holds a false verdict, and how often it finds a true one, on simulated records.

    python benchmarks/scripts/false_verdicts.py

Twelve contestants (six formulations on two solvers) run 40 books in four families. A book's typical time
is log-uniform from 0.5 to 30 s, each run's differs from it by log-normal noise, and the limit is 60 s.
Exits with 1 if clearly more than 5% of the reports on equals hold a verdict, or under 90% find the slow one.
"""

import argparse
import sys

import numpy as np

from micbench.analysis.choice import choice_by_family
from micbench.report.contents import Analysis
from micbench.report.findings import as_data
from micbench.run.record import RunRecord, Seconds

BOOKS, LIMIT, WELFARE = 40, 60.0, 1e6
CONTESTANTS = [(f"f{number}", solver) for number in range(6) for solver in ("highs", "scip")]


def simulated(seed: int, noise: float, slowdown: float) -> Analysis:
    """The first contestant is `slowdown` times slower than the others."""
    dice = np.random.default_rng(seed)
    typical = np.exp(dice.uniform(np.log(0.5), np.log(30), BOOKS))
    times = typical * dice.lognormal(0, noise, (len(CONTESTANTS), BOOKS))
    times[0] *= slowdown
    return Analysis(
        RunRecord(
            instance=f"family-{book % 4}/{book}",
            formulation=formulation,
            solver=solver,
            status="optimal" if seconds < LIMIT else "time_limit",
            welfare=WELFARE,
            bound=WELFARE + 100 * (seconds >= LIMIT),
            seconds=Seconds(total=min(seconds, LIMIT)),
            time_limit=LIMIT,
        )
        for (formulation, solver), row in zip(CONTESTANTS, times.tolist(), strict=True)
        for book, seconds in enumerate(row)
    )


def holds_a_verdict(analysis: Analysis) -> bool:
    choices = [
        choice_by_family(each, analysis.evidence) for each in (analysis.rankings[0], *analysis.solvers)
    ]
    return (
        any(each["verdict"] in ("slower", "faster") for each in as_data(analysis)["verdicts"])
        or any(choice and choice.is_clear for choice in choices)
        or any(not analysis.as_close_as_the_leader(found[0]) for found in analysis.families.values())
    )


def finds_the_slow_one(analysis: Analysis) -> bool:
    verdicts, leader = as_data(analysis)["verdicts"], str(analysis.rankings[0].leader)
    return any(
        (each["a"], each["b"], each["verdict"]) == ("f0 / highs", leader, "slower") for each in verdicts
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--reports", type=int, default=200)
    parser.add_argument("--noise", type=float, default=0.3, help="the standard deviation of log(time)")
    options = parser.parse_args()
    count = options.reports
    false = sum(holds_a_verdict(simulated(seed, options.noise, 1.0)) for seed in range(count))
    found = sum(finds_the_slow_one(simulated(count + seed, options.noise, 1.5)) for seed in range(count))
    print(f"Equal contestants: {false} of {count} reports hold a false verdict ({false / count:.1%}).")
    print(f"One is 1.5 times slower: {found} of {count} reports find it ({found / count:.1%}).")
    two_standard_errors = 2 * (0.05 * 0.95 / count) ** 0.5
    sys.exit(false / count > 0.05 + two_standard_errors or found / count < 0.9)


if __name__ == "__main__":
    main()
