"""Each hook changes the search on each solver that has it. Elsewhere it is made up for, or leaves a note."""

from functools import cache
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from support.books import block, book_of, sell
from support.methods import PYOMO_SOLVERS, SOLVERS, assert_proved, need, run
from support.studies import write_plugin

from micbench.market.model import Market
from micbench.modelling import dispatch, forbid, local
from micbench.run.clock import Clock
from micbench.run.context import RunContext
from micbench.run.spec import RunSpec
from micbench.solvers import Settings
from micbench.solvers.highs import fix_threads
from micbench.verify.cuts import false_cut

WITH_NODES = ["scip", "gurobi", "cplex", "xpress"]
WITH_LOCAL_CUTS = ["scip", "cplex", "xpress"]
PLAIN_SEARCH = {
    "highs": {"mip_heuristic_effort": 0.0},
    "scip": dict.fromkeys(["heuristics/emphasis", "separating/emphasis", "presolving/emphasis"], "off"),
    "gurobi": {"Heuristics": 0, "Cuts": 0},
    "cplex": {"mip.strategy.heuristicfreq": -1, "mip.limits.cutsfactor": 0},
    "xpress": {
        "heuremphasis": 0,
        **dict.fromkeys(["covercuts", "gomcuts", "treecovercuts", "treegomcuts"], 0),
    },
}
"""Without heuristics and cuts of the solver's own, a small model shows what a hook is worth."""


@cache
def knapsack(large=18, small=0, periods=4, seed=1):
    """A book whose buy blocks compete for free supply, so that whatever fits is valid. And its best."""
    dice = np.random.default_rng(seed)
    sizes = np.vstack([dice.integers(300, 1000, (large, periods)), dice.integers(10, 40, (small, periods))])
    prices, room = dice.integers(90, 110, len(sizes)), sizes.sum(axis=0) // 2 + 0.5
    ids = [f"large-{k}" for k in range(large)] + [f"small-{k}" for k in range(small)]
    book = book_of(
        *(sell(quantity, 0, period + 1) for period, quantity in enumerate(room.tolist())),
        periods=periods,
        blocks=[
            block(*each)
            for each in zip(ids, ["buy"] * len(ids), prices.tolist(), sizes.tolist(), strict=True)
        ],
    )
    every = np.array(list(product((0, 1), repeat=len(ids))), dtype=np.int8)
    welfare = np.where((every @ sizes <= room).all(axis=1), every @ (prices * sizes.sum(axis=1)), 0)
    return book, frozenset(np.compress(every[welfare.argmax()], ids).tolist()), float(welfare.max())


BOOK, BEST, OPTIMUM = knapsack()


def prepared(solver, book=BOOK, options=None, threads=1, gap=1e-9):
    need(solver)
    fix_threads(threads)
    market, settings = (
        Market.from_book(book),
        Settings(gap, threads=threads, options=options or PLAIN_SEARCH.get(solver, {})),
    )
    return RunContext(market, solver, settings, Clock(100, 0.0), lambda: None), dispatch(market)


@cache
def unaided(solver, *hooks):
    """The search with hooks that do nothing, since merely to have one can change a solver's options."""
    context, model = prepared(solver)
    context.solve(model, **dict.fromkeys(hooks, lambda *selection: None))
    return context


def assert_optimal(solution, optimum=OPTIMUM):
    assert solution.status == "optimal"
    assert (solution.objective, solution.bound) == pytest.approx((optimum, optimum), rel=1e-7)


def is_fractional(model):
    return any(1e-6 < each.value < 1 - 1e-6 for each in model.accepted.values())


def with_priority_for(kind, solver):
    book, _, optimum = knapsack(10, 5, seed=2)
    context, model = prepared(solver, book)
    model.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for name, binary in model.accepted.items():
        model.priority[binary] = 1e12 if name.startswith(kind) else -0.5
    assert_optimal(context.solve(model), optimum)
    return context


@pytest.mark.parametrize("solver", WITH_NODES)
def test_the_highest_priority_is_branched_on_first(solver):
    wise, foolish = with_priority_for("large", solver), with_priority_for("small", solver)
    assert wise.nodes < foolish.nodes
    assert wise.notes == []


@pytest.mark.parametrize("solver", ["highs", *PYOMO_SOLVERS])
def test_a_solver_without_priorities_says_so(solver):
    note = f"{solver} takes no branching priorities, so the suffix `priority` was left out."
    assert note in with_priority_for("large", solver).notes


def test_any_other_suffix_leaves_a_note_in_the_record(tmp_path):
    source = """
        import pyomo.environ as pyo
        from micbench.formulations import primal_dual

        def build(market):
            model = primal_dual.build(market)
            model.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
            model.direction = pyo.Suffix(direction=pyo.Suffix.EXPORT)
            model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
            model.priority[model.price] = model.direction[model.accepted] = 1
            return model
        """
    book, _, optimum = knapsack(4)
    record = run(book, write_plugin(tmp_path, "suffixes", source), "scip", presolve=False).record
    assert_proved(record, optimum)
    assert record.notes == [
        "Priorities of anything but integer variables were left out.",
        "The suffix `direction` was left out: only `priority` reaches a solver.",
        "The suffix `rc` was not filled: `solve` returns the duals.",
    ]


@pytest.mark.parametrize("solver", [*SOLVERS, *PYOMO_SOLVERS])
def test_a_cut_at_a_fractional_node_lowers_the_bound(solver):
    context, model = prepared(solver)
    ceiling, bounds = OPTIMUM + 500, []

    def tighten():
        assert is_fractional(model)
        bounds.append(pyo.value(model.welfare))
        return [model.welfare <= ceiling]

    assert_optimal(context.solve(model, tighten=tighten))
    assert context.cuts > 0 and bounds[0] > ceiling + 1000
    if solver in WITH_NODES:
        assert context.root_bound <= ceiling + 1 < unaided(solver, "tighten").root_bound
        assert len(bounds) > 10 and context.notes == []
    else:
        assert max(bounds[1:]) <= ceiling + 1
        assert "saw only the relaxation at the root" in context.notes[0]


@pytest.mark.parametrize(
    ("solver", "options"),
    [("xpress", {"cutstrategy": 0}), ("scip", {"separating/maxrounds": 0, "separating/maxroundsroot": 0})],
)
def test_a_preset_that_silences_the_hooks_leaves_a_note(solver, options):
    context, model = prepared(solver, options=options)
    assert_optimal(context.solve(model, tighten=lambda: 1 / 0))
    assert "never called `tighten` or `propose`" in context.notes[0]


def pruned_where_hopeless(solver):
    """Its cut leaves nothing of a node whose bound is below the optimum, and holds nowhere else."""
    context, model = prepared(solver)

    def tighten():
        return [local(model.welfare <= 1)] * (pyo.value(model.welfare) < OPTIMUM - 1)

    return context, context.solve(model, tighten=tighten)


@pytest.mark.parametrize("solver", WITH_LOCAL_CUTS)
def test_a_local_cut_at_a_fractional_node_holds_below_it_alone(solver):
    context, solution = pruned_where_hopeless(solver)
    assert_optimal(solution)
    assert context.cuts > 0 and context.nodes != unaided(solver, "tighten").nodes
    assert context.notes == []


def test_gurobi_leaves_a_local_cut_at_a_fractional_node_out():
    context, solution = pruned_where_hopeless("gurobi")
    assert_optimal(solution)
    assert (context.cuts, context.nodes) == (0, unaided("gurobi", "tighten").nodes)
    assert context.notes == ["gurobi has no local cuts, so they were left out."]


def refusals_of_one_order(solver, with_local_cut):
    """No selection may hold the first order, which a no-good cut says one selection at a time."""
    book, best, _ = knapsack(7, periods=1)
    context, model = prepared(solver, book)
    unwanted, refused = min(best), set()
    model.objective.expr = model.welfare + 1e6 * model.accepted[unwanted]

    def separate(selection):
        if unwanted not in selection:
            return []
        refused.add(selection)
        no_good = forbid(model, selection, set(model.accepted) - selection)
        return [no_good, *[local(model.accepted[unwanted] <= 0)] * with_local_cut]

    solution = context.solve(model, separate=separate, selection_only=True, subproblem=True)
    assert solution.status == "optimal" and unwanted not in solution.selection
    return len(refused), solution.objective, context.notes


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_local_cut_against_an_integral_solution_saves_its_subtree_or_leaves_a_note(solver):
    (without, optimum, _), (refused, found, notes) = (
        refusals_of_one_order(solver, on) for on in (False, True)
    )
    assert found == pytest.approx(optimum)
    if solver in WITH_LOCAL_CUTS:
        assert refused < without and notes == []
    else:
        assert (refused, notes) == (without, [f"{solver} has no local cuts, so they were left out."])


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_local_cut_alone_still_keeps_an_invalid_selection_out(solver):
    book = book_of(
        sell(50, 10), sell(100, 60), blocks=[block("a", "buy", 50, [55]), block("b", "buy", 30, [20])]
    )
    context, model = prepared(solver, book)

    def separate(selection):
        return [local(forbid(model, selection))] * (context.settle(selection) is None)

    solution = context.solve(model, separate=separate)
    assert (solution.status, solution.selection, context.best_welfare) == (
        "optimal",
        {"b"},
        pytest.approx(400),
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_proposal_prunes_the_search(solver):
    context, model = prepared(solver)

    def propose():
        assert is_fractional(model)
        return sorted(BEST)

    solution = context.solve(model, propose=propose)
    assert_optimal(solution)
    assert solution.selection == BEST == {name for name, each in model.accepted.items() if each.value > 0.5}
    assert context.nodes < unaided(solver, "propose").nodes


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("share_of_root_gap", [1.01, 0.6])
def test_the_search_ends_once_its_bound_proves_a_proposal_that_the_solver_lacks(
    solver, share_of_root_gap, monkeypatch
):
    from micbench.solvers.base import Watcher

    monkeypatch.setattr("micbench.solvers.highs._completed_start", lambda *arguments: {})
    monkeypatch.setattr(Watcher, "clearing", lambda watcher, incumbent: None)
    relaxed, model = prepared(solver)
    for binary in model.accepted.values():
        binary.domain = pyo.UnitInterval
    gap = share_of_root_gap * (relaxed.solve(model, subproblem=True).bound / OPTIMUM - 1)
    context, model = prepared(solver, gap=gap)
    solution = context.solve(model, propose=lambda: BEST)
    assert (solution.status, solution.selection) == ("optimal", BEST)
    assert 1.0001 * OPTIMUM < solution.bound <= (1 + gap) * OPTIMUM
    assert context.nodes <= 1 if share_of_root_gap > 1 else context.nodes >= 1


@pytest.mark.parametrize("solver", WITH_NODES)
@pytest.mark.parametrize("hook", ["separate", "tighten"])
def test_a_clearing_that_a_callback_settles_prunes_the_search(hook, solver):
    context, model = prepared(solver)

    def settle_the_best(*selection):
        context.settle(BEST)

    solution = context.solve(model, **{hook: settle_the_best})
    assert_optimal(solution)
    assert solution.selection == BEST and pyo.value(model.welfare) == pytest.approx(OPTIMUM)
    assert context.nodes < unaided(solver, hook).nodes


def test_on_highs_a_clearing_that_separate_settles_begins_the_next_round(monkeypatch):
    from micbench.solvers import highs

    context, model = prepared("highs")
    starts, hand_over = [], highs._handed_over
    monkeypatch.setattr(highs, "_handed_over", lambda p, s: starts.append(p.start) or hand_over(p, s))
    model.bonus = pyo.Var(bounds=(0, 1e4))
    model.objective.expr = model.welfare + model.bonus

    def separate(selection):
        context.settle(BEST)
        return [model.bonus <= 0]

    assert_optimal(context.solve(model, separate=separate))
    assert [sum(start.values()) for start in starts] == [0, len(BEST)]


@pytest.mark.parametrize("solver", PYOMO_SOLVERS)
def test_a_solver_that_takes_no_clearing_says_so_and_the_run_keeps_it(solver):
    context, model = prepared(solver)
    assert_optimal(context.solve(model, propose=lambda: BEST))
    assert f"{solver} takes no clearing from a callback, so only the run kept those." in context.notes
    assert next(welfare for _, welfare, _ in context.trace if welfare) == pytest.approx(OPTIMUM)


@pytest.mark.parametrize("solver", SOLVERS)
def test_invalid_proposals_do_no_harm(solver):
    context, model = prepared(solver)
    assert_optimal(context.solve(model, propose=lambda: list(model.accepted), selection_only=True))


@pytest.mark.parametrize("solver", WITH_NODES)
def test_a_clearing_that_the_model_forbids_does_not_pass_for_its_optimum(solver):
    plain, model = prepared(solver)
    model.not_the_best = pyo.Constraint(expr=forbid(model, BEST))
    second_best = plain.solve(model).objective
    context, _ = prepared(solver)
    solution = context.solve(model, separate=lambda selection: context.settle(BEST) and [], relaxation=True)
    assert second_best < OPTIMUM
    assert_optimal(solution, second_best)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("hook", ["tighten", "propose"])
def test_an_exception_at_a_node_comes_out(hook, solver):
    context, model = prepared(solver)
    with pytest.raises(ZeroDivisionError):
        context.solve(model, **{hook: lambda: 1 / 0})


@pytest.mark.parametrize("solver", SOLVERS)
def test_all_hooks_together_on_two_threads(solver):
    context, model = prepared(solver, threads=2)
    model.priority = pyo.Suffix()
    model.priority[model.accepted[min(BEST)]] = 1

    def tighten():
        hopeless = pyo.value(model.welfare) < OPTIMUM - 1
        return [model.welfare <= OPTIMUM + 500, *[local(model.welfare <= 1)] * hopeless]

    def separate(selection):
        return [forbid(model, selection, BEST - selection)] * (selection != BEST)

    def propose():
        return [name for name, each in model.accepted.items() if each.value > 0.99]

    solution = context.solve(model, separate=separate, tighten=tighten, propose=propose)
    assert_optimal(solution)
    assert solution.selection == BEST


@pytest.mark.parametrize(("scope", "is_found"), [("", True), ("local", False)])
def test_verify_finds_a_cut_at_a_node_that_forbids_the_optimum(scope, is_found, tmp_path):
    book, best, _ = knapsack(4)
    source = f"""
        from micbench.modelling import dispatch, forbid, local

        def search(market, context):
            model = dispatch(market)
            context.solve(model, tighten=lambda: [{scope}(forbid(model, {sorted(best)}))])
        """
    spec = RunSpec(instance="", formulation=str(write_plugin(tmp_path, "cutting", source)), solver="scip")
    assert ("its cut against the relaxation also forbids" in (false_cut(book, spec) or "")) == is_found
