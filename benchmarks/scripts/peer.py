"""Time micbench and a peer package, as whole processes on one core, from OMIE's files to prices."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryFile
from time import perf_counter

from platformdirs import user_cache_path

PEER = "iberian-day-ahead-market-simulator==0.2.0"
PEER_PROGRAM = """
import json, sys
from iberian_day_ahead_market_simulator.clearing_process import run_iberian_day_ahead_market_simulator
from iberian_day_ahead_market_simulator.parse_omie_files import parse_price_france_from_entsoe_file

day = sys.argv[1] + "/20250621/{}_20250621.1"
france = parse_price_france_from_entsoe_file(sys.argv[1] + "/ENTSOE_FR_Clearing_prices.csv")
result = run_iberian_day_ahead_market_simulator(
    *map(day.format, ["DET", "CAB", "capacidad_inter_pbc"]),
    france[france["date_sesion"] == "2025-06-21"],
    spain_as_default_bidding_zone=True,
    solver_factory_type="highs",
)
print(json.dumps(result["clearing_prices"]["float_cleared_price"].tolist()))
"""


def timed(command: list[str]) -> tuple[float, float, str]:
    """Seconds, the peak MB of its largest process, and its last line."""
    with TemporaryFile("w+") as output, TemporaryFile("w+") as errors:
        start = perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if status:
            sys.exit(f"{command[0]} failed:\n{errors.read()[-2000:]}")
        return seconds, usage.ru_maxrss / 1024, output.read().splitlines()[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("environment", type=Path, help="a folder for the peer's own virtual environment")
    environment = parser.parse_args().environment
    python = str(environment / "bin/python")
    if not environment.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", PEER, "highspy"], check=True)
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    ours = [sys.executable, "-m", "micbench", "solve", "omie/20250621", "--json"]
    timed(ours)  # the first call after an install compiles
    runs = [timed(ours) for _ in range(5)]
    seconds, memory = median(run[0] for run in runs), max(run[1] for run in runs)
    print(f"micbench  {seconds:6.2f} s  {memory:5.0f} MB  {json.loads(runs[0][2])['status']}", flush=True)
    data = Path(os.environ.get("MICBENCH_DATA") or user_cache_path("micbench"))
    peer_seconds, peer_memory, prices = timed([python, "-c", PEER_PROGRAM, str(data / "omie")])
    print(f"peer      {peer_seconds:6.2f} s  {peer_memory:5.0f} MB  {len(json.loads(prices))} prices")
    print(f"micbench is {peer_seconds / seconds:.0f} times faster")


if __name__ == "__main__":
    main()
