"""The asv suite, run by asv itself: a wrong answer fails, and what is missing is skipped."""

import importlib.util
import json
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
LIAR = '''
"""Rejects everything, and calls that optimal."""

def search(market, context):
    context.report([], context.settle([]))
'''


def test_a_wrong_answer_fails_and_a_missing_book_is_skipped(require, tmp_path):
    require(importlib.util.find_spec("asv"), "asv")
    config = json.loads((ROOT / "asv.conf.json").read_text()) | {"benchmark_dir": str(ROOT / "benchmarks")}
    (tmp_path / "asv.conf.json").write_text(json.dumps(config))
    (tmp_path / "liar.py").write_text(LIAR)
    environment = os.environ | {
        "HOME": str(tmp_path),
        "MICBENCH_DATA": str(tmp_path / "nothing fetched"),
        "MICBENCH_ASV_FORMULATIONS": f"primal-dual,{tmp_path / 'liar.py'}",
        "MICBENCH_ASV_SOLVERS": "highs",
        "MICBENCH_ASV_BOOKS": "cases/income-met,madani/daminst-1",
        "MICBENCH_ASV_TIME_LIMIT": "60",
        "MICBENCH_ASV_REPEAT": "2",
    }

    def asv(*arguments):
        command = [sys.executable, "-m", "asv", *arguments]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    asv("machine", "--yes")
    done = asv("run", "--python=same", "--quick", "--show-stderr", "--bench", "track_gap")
    assert done.returncode == 2, done.stdout + done.stderr
    assert "cases/income-met: refuted: its bound is 2,400.00 EUR below" in done.stdout
    outcomes = dict(re.findall(r"For parameters: (.*)\n\s*(asv: skipped|Traceback)", done.stdout))
    assert outcomes["'primal-dual', 'highs', 'madani/daminst-1'"] == "asv: skipped"
    assert [case for case, outcome in outcomes.items() if outcome == "Traceback"] == [
        f"'{tmp_path / 'liar.py'}', 'highs', 'cases/income-met'"
    ]
    assert re.search(r"primal-dual +highs .* 0\.0001\S* ", done.stdout), done.stdout
