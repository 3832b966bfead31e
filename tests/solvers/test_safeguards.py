"""Each safeguard is in the manual, and each that guards against a bug is still needed."""

import subprocess
import sys

import pytest
from packaging.version import Version
from support import solver_bugs
from support.methods import need
from support.studies import ROOT

from micbench.solvers.highs import fix_threads
from micbench.solvers.registry import solver_version
from micbench.solvers.safeguards import SAFEGUARDS

STORED = sorted((ROOT / "tests/fixtures/solver-bugs").iterdir())
each_bug = pytest.mark.parametrize("file", STORED, ids=lambda file: file.name.partition(".")[0])
NO_BUG = ("_TOLERANCES", "_LAZY", "_CUTS", "_CTRL_C", "_DUALS", "_CUTOFFS", "_MAIN_THREAD", "HIGHS_START")
NOT_STORED = {"SCIP_STRONG_BRANCHING", "SCIP_METIS", "SCIP_LP_TOLERANCE"}
"""docs/solvers.md says why."""


def test_the_manual_lists_the_safeguards_as_they_are_declared():
    yields_to = {"default": "a preset", "forced": "the switch", "required": "nothing"}
    rows = ["| solver | when | what micbench does | why | yields to |", "|---|---|---|---|---|"]
    for guard in SAFEGUARDS.values():
        what = guard.action or "`" + guard.words(guard.options).replace(", ", "`, `") + "`"
        lifted_by = yields_to[guard.strength if guard.options or guard.strength == "required" else "forced"]
        rows.append(f"| `{guard.solver}` | {guard.when} | {what} | {guard.reason} | {lifted_by} |")
    table = "\n".join(rows)
    if f"\n\n{table}\n\n" not in (ROOT / "docs/solvers.md").read_text(encoding="utf-8"):
        pytest.fail(f"docs/solvers.md needs this table:\n\n{table}", pytrace=False)


def test_each_bug_has_its_model():
    stored = {solver_bugs.read(file)["safeguard"] for file in STORED}
    assert stored == {name for name in SAFEGUARDS if not name.endswith(NO_BUG)} - NOT_STORED


@each_bug
def test_with_the_safeguard_the_optimum_is_proved(file):
    case = solver_bugs.read(file)
    need(case["solver"])
    fix_threads(1)
    assert solver_bugs.fault(case) is None


@each_bug
def test_without_it_the_solver_still_fails(file, tmp_path):
    case = solver_bugs.read(file)
    need(solver := case["solver"])
    script = [sys.executable, solver_bugs.__file__, file]
    done = subprocess.run(script, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert "solving" in done.stdout, done.stderr
    if done.returncode == 0 and Version(solver_version(solver)) <= Version(case["version"]):
        pytest.skip("only a newer version can have mended it: an older one, or other round-off, may hide it")
    assert done.returncode != 0, f"{solver} {solver_version(solver)} may no longer need {case['safeguard']}"
