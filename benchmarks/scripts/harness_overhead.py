"""What the harness adds to each run of a study of small books, and whether its memory grows.

    python benchmarks/scripts/harness_overhead.py [RUNS ...]

The overhead is all of the command's wall time that is not on a run's clock: start-up, planning,
starting processes, the referee and the results folder. MICBENCH_START chooses the start method.
Exits with 1 if a target is missed; the one for time is for fork.
"""

import contextlib
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil

import micbench
from micbench.process.environment import start_method

MOST_SECONDS_A_RUN = 0.06
MOST_GROWTH = 1.15
CASES = ["income-met", "either-not-both", "congested", "scheduled-stop", "exclusive-group"]


class Measure(NamedTuple):
    runs: int
    on_clock: float
    overhead: float
    command_mb: float
    server_mb: float


def measure(runs: int, folder: Path) -> Measure:
    study = folder / "study.toml"
    study.write_text(
        f"instances = {[f'cases/{name}' for name in CASES]}\n"
        "formulations = ['primal-dual', 'lazy-mic']\n"
        "solvers = ['highs', 'scip']\n"
        f"seeds = {list(range(max(1, runs // (4 * len(CASES)))))}\n"
    )
    command = [sys.executable, "-m", "micbench", "run", str(study), "--out", str(folder), "--no-report"]
    command_bytes = server_bytes = 0
    started = time.perf_counter()
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                command_bytes = max(command_bytes, process.memory_info().rss)
                server_bytes = max([server_bytes, *(child.memory_info().rss for child in process.children())])
            time.sleep(0.05)
    wall = time.perf_counter() - started
    records = micbench.read_records(folder)
    if process.returncode or any(record.status != "optimal" for record in records):
        sys.exit("The study failed, so its times mean nothing.")
    on_clock, count = sum(record.seconds.total for record in records), len(records)
    return Measure(
        count, on_clock / count, (wall - on_clock) / count, command_bytes / 2**20, server_bytes / 2**20
    )


def main() -> None:
    micbench.solve("cases/income-met", formulation="primal-dual")  # Fills numba's cache after an install.
    print(" runs  on the clock s/run  overhead s/run  command MB  fork server MB")
    measures = []
    for runs in sorted(map(int, sys.argv[1:])) or [100, 1000]:
        with TemporaryDirectory() as folder:
            measures.append(measure(runs, Path(folder)))
        print("{:5}  {:18.3f}  {:14.3f}  {:10.0f}  {:14.0f}".format(*measures[-1]), flush=True)
    first, last = measures[0], measures[-1]
    growth = (last.command_mb + last.server_mb) / (first.command_mb + first.server_mb)
    worst = max(each.overhead for each in measures)
    print(
        f"Worst overhead {worst:.3f} s a run with {start_method()} (target with fork: {MOST_SECONDS_A_RUN})."
    )
    print(f"Memory grew {growth - 1:.1%} (target: under {MOST_GROWTH - 1:.0%}).")
    sys.exit((start_method() == "fork" and worst > MOST_SECONDS_A_RUN) or growth >= MOST_GROWTH)


if __name__ == "__main__":
    main()
