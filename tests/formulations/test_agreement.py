"""Every method against known optima, enumeration and each other."""

from itertools import product

import pytest
from support.methods import (
    PAIRS,
    SOLVERS,
    assert_proved,
    bare,
    is_unsupported,
    run,
    solved_random_book,
    solved_stored_book,
)

from micbench.instances.iberian_like import Knobs, iberian_like
from micbench.instances.library import best_known_welfare, instance_names, load_book
from micbench.instances.random_books import european_book, mixed_book, random_book

CASES = [name for name in instance_names() if name.startswith("cases/")]


@pytest.mark.parametrize(("formulation", "solver"), PAIRS)
def test_every_case_reaches_its_welfare(formulation, solver):
    assert len(CASES) == 44
    for name in CASES:
        book = load_book(name)
        both = solver in ("highs", "scip", "none") or book.has_losses or book.ramps or book.has_long_orders
        for presolve in (True, False) if both else (len(name) % 2 == 0,):
            options = {} if presolve else bare(formulation)
            record = run(book, formulation, solver, presolve=presolve, **options).record
            if is_unsupported(formulation, solver):
                assert record.status == "unsupported", name
            else:
                assert_proved(record, best_known_welfare(name))


@pytest.mark.parametrize(("formulation", "solver"), PAIRS)
@pytest.mark.parametrize("make", [random_book, european_book, mixed_book])
def test_random_books_agree_with_brute_force(make, formulation, solver):
    for seed in range(150 if solver == "none" else 8):
        book, optimum = solved_random_book(seed, make)
        for presolve in (True, False):
            record = run(
                book, formulation, solver, presolve=presolve, seed=seed % 3, start=seed % 2 == 1
            ).record
            if is_unsupported(formulation, solver):
                assert record.status == "unsupported"
            elif record.status == "unavailable":
                assert solver in ("gurobi", "cplex", "xpress")
                assert "licence is too small" in record.message
            else:
                assert_proved(record, optimum)


@pytest.mark.parametrize(
    ("number", "formulation", "solver"),
    [
        *[(49, name, "xpress") for name in ("spatial", "bilinear")],  # its presolve of squares
        (51, "lazy-mic", "xpress"),  # the barrier's last point as a bound
        *[(number, "primal-dual", "xpress") for number in (45, 525)],
        (0, "bilinear", "xpress"),  # a partial start
        (248, "spatial", "xpress"),
        (16, "primal-dual", "cplex"),  # a start whose values the callback cannot read
        *[(number, "primal-dual", "cplex") for number in (250, 298, 462)],  # its barrier method
        (116, "indicator-split", "cplex"),  # a stale bound
    ],
)
def test_books_that_trip_a_solver_up(number, formulation, solver):
    book, optimum = solved_stored_book(f"random-{number}")
    for presolve, start in product((True, False), repeat=2):
        assert_proved(
            run(book, formulation, solver, presolve=presolve, start=start, **bare(formulation)).record,
            optimum,
        )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("formulation", "options"),
    [
        ("indicator-split", {"indicators": False}),
        ("spatial", {"indicators": True}),
        ("lazy-mic", {"strong_cuts": False}),
        ("benders", {"classic": True}),
    ],
)
def test_options_keep_the_optimum(formulation, options, solver):
    for name in CASES[SOLVERS.index(solver) % 2 :: 2]:
        book = load_book(name)
        if not is_unsupported(formulation, solver):
            record = run(book, formulation, solver, presolve=False, formulation_options=options).record
            assert_proved(record, best_known_welfare(name))


@pytest.mark.parametrize("zones", [1, 2, 4, 7, 10])
def test_the_search_agrees_with_primal_dual_on_mid_sized_books(zones):
    knobs = Knobs(
        seed=zones, zones=zones, periods=2, orders=6, complex=18, blocks=3, steps=2, tightness=0.7, stops=0.2
    )
    book = iberian_like(knobs)
    reference = run(book, "primal-dual", "highs", presolve=False).record
    assert reference.status == "optimal"
    assert_proved(run(book, "selection-search").record, reference.welfare)


@pytest.mark.usefixtures("real_data")
@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("formulation", ["primal-dual", "lazy-mic"])
@pytest.mark.parametrize("number", [1, 2, 4])
def test_real_mic_books_are_proved(number, formulation, solver):
    name = f"madani/daminst-{number}"
    assert_proved(run(load_book(name), formulation, solver).record, best_known_welfare(name))


@pytest.mark.usefixtures("real_data")
def test_scips_strong_branching_keeps_the_optimum():
    # With an iteration limit on those LPs, SCIP proves a clearing that is 158.52 EUR worse.
    name = "madani/daminst-2"
    assert_proved(
        run(load_book(name), "spatial", "scip", time_limit=600, **bare("spatial")).record,
        best_known_welfare(name),
    )


@pytest.mark.usefixtures("real_data")
@pytest.mark.parametrize("family", ["madani", "madani-scalable", "omie"])
def test_the_search_proves_every_real_book(family):
    names = [name for name in instance_names() if name.startswith(family + "/")]
    assert names
    for name in names:
        assert_proved(run(load_book(name), "selection-search").record, best_known_welfare(name))


@pytest.mark.parametrize("family", ["paper-week", "paper-week-linear"])
def test_the_search_proves_the_paper_weeks(family):
    for day in range(1, 8):
        name = f"{family}/day-{day}"
        assert_proved(run(load_book(name), "selection-search").record, best_known_welfare(name))


@pytest.mark.parametrize(
    ("number", "formulation", "solver"),
    [
        (93, "bilinear", "scip"),
        (333, "indicator-split", "cplex"),
        (343, "indicator-split", "cplex"),
        (354, "primal-dual", "highs"),
        (450, "lazy-mic", "xpress"),
        (913, "primal-dual", "gurobi"),
        (1930, "curve-hull", "gurobi"),
        (60, "curve-hull", "cplex"),
        (1730, "curve-hull", "cplex"),
        (1305, "curve-hull", "scip"),
        (913, "curve-hull", "xpress"),
        (1433, "curve-hull", "xpress"),
        (1080, "selection-search", "none"),
    ],
)
def test_european_books_that_trip_a_solver_up(number, formulation, solver):
    book, optimum = solved_stored_book(f"european-{number}")
    for presolve in (True, False):
        assert_proved(run(book, formulation, solver, presolve=presolve, **bare(formulation)).record, optimum)


def test_a_hull_of_linear_orders_on_xpress():
    # Without presolve, this model is too large for the free licence.
    book, optimum = solved_stored_book("european-1607")
    assert_proved(run(book, "curve-hull", "xpress").record, optimum)


@pytest.mark.parametrize("make", [random_book, european_book])
def test_a_staircase_in_pieces_bounds_the_surplus_as_its_steps_do(make, monkeypatch):
    monkeypatch.setattr("micbench.modelling.duality._LONG_STAIRCASE", 1)
    for seed in range(25):
        book, optimum = solved_random_book(seed, make)
        assert_proved(run(book, "primal-dual", "highs", presolve=seed % 2 == 0).record, optimum)


@pytest.mark.parametrize("formulation", ["lazy-mic", "curve-hull"])
def test_lazy_cuts_on_scip_at_nodes_without_a_solved_lp(formulation):
    for number in (2, 4):  # books with few orders, since this search has no bounds
        book, optimum = solved_stored_book(f"european-{number}")
        record = run(book, formulation, "scip", presolve=False, solver_options={"lp/solvefreq": -1}).record
        assert_proved(record, optimum)
        assert record.nodes > 5
