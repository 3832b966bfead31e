"""What the suite runs. Each setting has an environment variable, MICBENCH_ASV_ and its name."""

import filecmp
import os
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path

# asv finds a case by its place in a list, so the list may not depend on the commit that is installed.
WITH_SOLVER = ["benders", "bilinear", "curve-hull", "indicator-split", "lazy-mic", "primal-dual", "spatial"]
WITHOUT_SOLVER = ["iterative", "selection-search"]
BUILT_IN = [*WITH_SOLVER, *WITHOUT_SOLVER]
_FOLDERS = {"": "src/micbench", "formulations": "formulations", "instances": "instances"}


def listed(name: str, default: list[str]) -> list[str]:
    given = os.environ.get(f"MICBENCH_ASV_{name}", "")
    return [item.strip() for item in given.split(",") if item.strip()] or default


def number(name: str, default: float) -> float:
    return float(os.environ.get(f"MICBENCH_ASV_{name}") or default)


def contestants() -> dict[str, tuple[str, str | None]]:
    """Each formulation with each solver, or alone if it needs none."""
    plugins = {point.name for point in entry_points(group="micbench.formulations")} - set(BUILT_IN)
    # Commercial solvers only on request: their free licences forbid publishing timings.
    solvers = listed("SOLVERS", ["highs", "scip"])
    return {
        f"{name} / {solver}" if solver else name: (name, solver)
        for name in listed("FORMULATIONS", [*BUILT_IN, *sorted(plugins)])
        for solver in (solvers if _needs_solver(name) else [None])
    }


def _needs_solver(name: str) -> bool:
    if name in BUILT_IN:
        return name in WITH_SOLVER
    from micbench.run.formulation import load_formulation

    return load_formulation(name).needs_solver


def refuse_other_code() -> None:
    """With --python=same, asv files whatever is installed under the clone's commit."""
    is_built_by_asv = "ASV_ENV_DIR" in os.environ
    if is_built_by_asv or not (package := find_spec("micbench")):
        return
    clone, installed = Path(__file__).resolve().parents[1], Path(package.origin or "").resolve().parent
    if installed == clone / _FOLDERS[""]:
        return
    for inside, folder in _FOLDERS.items():
        # An editable install of another clone has these folders where this clone has them.
        theirs = installed / inside if (installed / inside).is_dir() else installed.parents[1] / folder
        for path in (clone / folder).rglob("*.py"):
            twin = theirs / path.relative_to(clone / folder)
            if not (twin.is_file() and filecmp.cmp(path, twin, shallow=False)):
                raise SystemExit(
                    f"--python=same would measure the micbench in {installed}, which differs from this clone "
                    f"in {path.relative_to(clone)}. Install the clone with: python -m pip install -e ."
                )


refuse_other_code()
