"""`verify`, with its default books, fails each formulation that has one classic mistake."""

import pytest
from support.methods import SOLVERS, need
from support.studies import ROOT, command, write_plugin

from micbench.cli.commands.verify import DEFAULT_BOOKS
from micbench.run.plugins import inspect_formulation
from micbench.run.spec import RunSpec
from micbench.verify import trials

SOUND = (ROOT / "examples/incremental.py").read_text()
INCOME = "implies(model, active, income >= plant.fixed_term + running)"
MISTAKES = {
    "a forgotten fixed term": ("plant.fixed_term + running", "running"),
    "a big-M that is too small": (
        INCOME,
        'require(model, "mic", income >= plant.fixed_term + running - 1e5 * (1 - active))',
    ),
    "ignored period_hours": ("market.period_hours * profit", "profit"),
    "ignored stop steps": (
        "        offer, active, cost =",
        "        for number, *_ in plant.inactive.steps:\n            model.step[number].fix(0)\n        "
        "offer, active, cost =",
    ),
    "a forgotten variable term": ("plant.variable_term * model.energy[plant.id] if", "0 if"),
    "scalable orders taken for MIC": (' if plant.kind == "mic" else cost', ""),
    "ignored exclusive groups": (
        "    add_prices(model, market)\n",
        "    add_prices(model, market)\n    model.exclusive_group.deactivate()\n",
    ),
}


def failure_of(plugin, solver, monkeypatch):
    need(solver)
    monkeypatch.setattr(trials, "SHRINK_SECONDS", 0)
    facts = inspect_formulation(str(plugin), solver=solver)
    request = RunSpec(instance="", formulation=str(plugin), solver="", time_limit=100)
    return trials.verify(request, facts, [solver], trials.trial_books(DEFAULT_BOOKS, 0)).failure


@pytest.mark.parametrize(("number", "mistake"), list(enumerate(MISTAKES)))
def test_a_planted_mistake_is_found(number, mistake, tmp_path, monkeypatch):
    right, wrong = MISTAKES[mistake]
    assert SOUND.count(right) == 1
    plugin = write_plugin(tmp_path, "mistaken", SOUND.replace(right, wrong))
    failure = failure_of(plugin, SOLVERS[number % len(SOLVERS)], monkeypatch)
    assert failure.fault.kind in ("claim", "invalid")


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_superset_cut_is_found_on_every_solver(solver, monkeypatch):
    failure = failure_of(ROOT / "tests/fixtures/mistakes/superset_cut.py", solver, monkeypatch)
    assert failure.fault.kind in ("cut", "claim")


def test_a_fault_in_the_price_windows_is_found(tmp_path):
    """Settle and the search share the windows, and so agree with each other on the wrong optimum."""
    planted = {"PYTHONPATH": str(ROOT / "tests/support/faulty_windows"), "NUMBA_DISABLE_JIT": "1"}
    done = command("verify", "selection-search", "--books", 0, "--out", tmp_path, env=planted)
    assert done.returncode == 1 and "is optimal, but enumeration finds" in done.stdout, done.stderr


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_the_local_cut_of_benders_is_found_when_it_is_added_to_the_whole_tree(solver, tmp_path, monkeypatch):
    source, cut = (ROOT / "formulations/benders.py").read_text(), "strong_cut(master, market, selection)"
    assert source.count(f"local({cut})") == 1
    plugin = write_plugin(tmp_path, "everywhere", source.replace(f"local({cut})", cut))
    assert failure_of(plugin, solver, monkeypatch).fault.kind in ("cut", "claim")
