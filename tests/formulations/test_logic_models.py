"""The paper's models under load gradients, and with the help that their options give the solver."""

import pytest
from support.books import book_of, buy, plant, sell, step
from support.methods import (
    BARE,
    SOLVERS,
    assert_proved,
    is_unsupported,
    run,
    solved_random_book,
    solved_stored_book,
)
from support.studies import ROOT, write_plugin

from micbench.formulations import spatial
from micbench.instances.library import best_known_welfare, load_book
from micbench.instances.random_books import gradient_book
from micbench.run.record import bound_is_refuted

MODELS = ["bilinear", "indicator-split", "spatial"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("formulation", MODELS)
def test_the_bare_models_agree_with_enumeration_under_gradients(formulation, solver):
    first = 4 * SOLVERS.index(solver)
    for seed in range(first, first + 4):
        book, optimum = solved_random_book(seed, gradient_book)
        record = run(book, formulation, solver, presolve=seed % 2 == 0, formulation_options=BARE).record
        if is_unsupported(formulation, solver):
            assert record.status == "unsupported"
        elif "licence is too small" not in record.message:
            assert_proved(record, optimum)


def flat_plant_book(fixed_term, prices, ramp=0):
    """The plant sells the same MW in each period, at prices that deep markets hold."""
    periods = range(1, len(prices) + 1)
    orders = [side(500, prices[t - 1], period=t) for t in periods for side in (buy, sell)]
    steps = [step(10, 50, period=t) for t in periods]
    flat = plant(*steps, fixed_term=fixed_term, ramp_up=ramp, ramp_down=ramp)
    return book_of(*orders, periods=len(prices), complex=[flat])


@pytest.mark.parametrize("formulation", MODELS)
@pytest.mark.parametrize("prices", [[3000, 3000, -500, -500, -500], [-500, -500, -500, 3000, 3000]])
def test_a_multiplier_can_be_wider_than_the_price_range(formulation, prices):
    for fixed_term, optimum in ((45_000, 42_500), (45_001, 0)):
        book = flat_plant_book(fixed_term, prices)
        assert_proved(run(book, formulation, "scip", formulation_options=BARE).record, optimum)


def test_spatial_branches_on_a_plants_own_price(monkeypatch):
    # It sells 10 and 6 MW for 1,240 EUR. The envelope of the second step allows it far more.
    book, cut, narrowed = flat_plant_book(1241, [100, 40], ramp=4), [], spatial.narrowed
    monkeypatch.setattr(spatial, "narrowed", lambda box, *how: cut.append(how[0]) or narrowed(box, *how))
    assert_proved(run(book, "spatial", "highs", presolve=False, formulation_options=BARE).record, 0)
    assert ("plant", 1) in cut


def test_spatial_meets_a_partly_accepted_step_in_one_half_only(monkeypatch):
    # The gradients hold four steps at 6 MW. Halves that overlap would take 2**4 - 1 cuts.
    book, cuts, split = flat_plant_book(4961, [100, 40] * 4, ramp=4), [], spatial.split
    monkeypatch.setattr(spatial, "split", lambda *box: cuts.append(box) or split(*box))
    assert_proved(run(book, "spatial", "highs", presolve=False, formulation_options=BARE).record, 0)
    assert 0 < len(cuts) <= 4


@pytest.mark.parametrize("name", ["bilinear", "indicator_split", "spatial"])
@pytest.mark.parametrize("flag", ["LOAD_GRADIENTS = False", ""], ids=["as released", "without its flag"])
def test_a_released_logic_model_still_declines_gradients(name, flag, tmp_path):
    source = (ROOT / f"tests/fixtures/released-plugins/second/{name}.py").read_text()
    plugin = write_plugin(tmp_path, "old", source.replace("LOAD_GRADIENTS = False", flag))
    record = run(load_book("cases/load-gradient"), plugin, "scip", presolve=False).record
    assert record.status == "unsupported" and "load gradients" in record.message


@pytest.mark.parametrize("formulation", MODELS)
def test_each_option_reaches_the_solver_or_is_noted(formulation):
    solver = "scip" if formulation == "bilinear" else "highs"
    for option in (None, *BARE):
        options = BARE | ({option: True} if option else {})
        record = run(
            load_book("cases/either-not-both"),
            formulation,
            solver,
            presolve=False,
            formulation_options=options,
        ).record
        assert_proved(record, 6600)
        assert (record.seconds.callback > 0) == (option == "proposals")
        assert ("priorities" in " ".join(record.notes)) == (option == "priorities" and solver == "highs")


@pytest.mark.parametrize(
    ("solver", "no_search"),
    [("highs", {"mip_max_nodes": 0}), ("scip", {"limits/nodes": 1, "heuristics/emphasis": "off"})],
)
def test_a_proposal_gives_a_clearing_before_the_solver_has_one(solver, no_search):
    book, optimum = load_book(name := "iberian-like/short-2"), best_known_welfare(name)
    bare, helped = (
        run(book, "indicator-split", solver, solver_options=no_search, formulation_options=options).record
        for options in (BARE, {})
    )
    assert bare.welfare is None and helped.welfare > 0.98 * optimum
    assert not bound_is_refuted(helped.bound, optimum)


def test_cplex_survives_a_proposal_in_a_model_with_indicators():
    book, optimum = solved_stored_book("random-105001")
    assert_proved(run(book, "indicator-split", "cplex", presolve=False).record, optimum)


def test_gurobis_presolve_keeps_the_optimum_of_a_model_with_indicators():
    book, optimum = solved_stored_book("gradients-279")
    assert_proved(run(book, "indicator-split", "gurobi", presolve=False).record, optimum)


def test_spatial_keeps_the_optimum_of_the_book_on_which_highs_loses_it():
    book, optimum = solved_stored_book("mixed-gradients-565")
    assert_proved(run(book, "spatial", "gurobi", presolve=False).record, optimum)
