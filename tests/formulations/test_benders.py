"""The Benders method: where its strong cut holds, and that both forms find the optimum."""

import pyomo.core as pyo
import pytest
from support.books import block, book_of, buy, plant, sell, step
from support.methods import SOLVERS, assert_proved, context_for, run, solved_random_book, solved_stored_book
from support.what_ifs import best_that_obeys, random_restriction

from micbench.formulations.benders import beats_all_larger, has_strong_cut, strong_cut
from micbench.instances.library import best_known_welfare, load_book
from micbench.instances.random_books import european_book, mixed_book, random_book
from micbench.market.model import Market
from micbench.modelling import Solution, dispatch
from micbench.verify.enumeration import best_by_enumeration

CLASSIC = {"formulation_options": {"classic": True}}
BUYER = block("buyer", "buy", 50, [20])
# The plant lowers the price enough for the buyer, and the welfare too: its stop step sold without it.
STOP = book_of(
    sell(100, 60),
    blocks=[BUYER],
    complex=[plant(step(10, 0, scheduled_stop=True), step(15, 40), kind="scalable", fixed_term=350)],
)
# At the same prices and welfare, the rival takes over the MW that the plant sells below its variable term.
TIE = book_of(
    buy(50, 100),
    buy(20, 100, period=2),
    periods=2,
    blocks=[block("rival", "sell", 30, [0, 20])],
    complex=[plant(step(10, 10), step(30, 30, period=2), fixed_term=400, variable_term=50)],
)


def selections(ids):
    return [frozenset(name for k, name in enumerate(ids) if bits >> k & 1) for bits in range(2 ** len(ids))]


def strong_cuts_checked(book):
    """No cut removes a valid selection, but for one that accepts an order to no effect."""
    market, context = Market.from_book(book), context_for(book, "highs")
    master, welfare = dispatch(market), {}

    def choose(selection):
        for name in market.ids:
            master.accepted[name].fix(int(name in selection))

    for selection in selections(market.ids):
        choose(selection)
        if (objective := context.solve(master, subproblem=True).objective) is not None:
            welfare[selection] = objective
    valid = [each for each in welfare if context.settle(each) is not None]
    unbeaten = [
        failing
        for failing in welfare.keys() - valid
        if has_strong_cut(market, failing)
        and all(welfare[other] <= welfare[failing] + 1e-4 for other in welfare if other > failing)
    ]
    for failing in unbeaten:
        cut = strong_cut(master, market, failing)
        for selection in valid:
            choose(selection)
            is_needless = any(
                less < selection and welfare[less] >= welfare[selection] - 1e-4 for less in valid
            )
            assert pyo.value(cut) or is_needless, (book.name, failing, selection)
    return len(unbeaten)


def test_a_strong_cut_removes_no_valid_selection():
    books = (make(seed) for make in (random_book, european_book, mixed_book) for seed in range(10))
    assert sum(map(strong_cuts_checked, [STOP, TIE, *books])) > 5


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_larger_selection_passes_by_a_stop_or_a_tie(solver):
    for book, optimum in ((STOP, 250), (TIE, 2300)):
        assert best_by_enumeration(book)[0] == pytest.approx(optimum)
        for form in ({}, CLASSIC):
            assert_proved(run(book, "benders", solver, presolve=False, **form).record, optimum)


def test_a_larger_selection_inside_the_solvers_gap_prevents_the_strong_cut():
    helped = book_of(sell(100, 60), sell(10, 0), blocks=[BUYER, block("seller", "sell", 45, [10])])
    stopped_early = Solution("optimal", frozenset({"buyer"}), objective=400.0, bound=600.0)
    for book, is_best in ((helped, False), (STOP, True)):
        master = dispatch(Market.from_book(book))
        assert beats_all_larger(master, stopped_early, context_for(book, "highs")) == is_best


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_classic_form_agrees_with_enumeration(solver):
    for seed in range(12):
        book, optimum = solved_random_book(seed, (random_book, european_book, mixed_book)[seed % 3])
        record = run(book, "benders", solver, presolve=seed % 4 == 0, start=seed % 5 == 0, **CLASSIC).record
        assert_proved(record, optimum)


def test_the_classic_form_obeys_required_orders():
    statuses = set()
    for seed in range(16):
        book = european_book(seed)
        accept, reject = random_restriction(book, seed)
        record = run(book, "benders", "highs", accept=accept, reject=reject, presolve=False, **CLASSIC).record
        statuses.add(record.status)
        if (best := best_that_obeys(book, accept, reject)) is None:
            assert record.status == "infeasible", seed
        else:
            assert_proved(record, best)
    assert statuses == {"optimal", "infeasible"}


@pytest.mark.usefixtures("real_data")
@pytest.mark.parametrize("form", [{}, CLASSIC], ids=["modern", "classic"])
def test_real_scalable_books_are_proved(form):
    for name in ("madani-scalable/daminst-1", "madani-scalable/daminst-2"):
        record = run(load_book(name), "benders", "scip", **form).record
        assert_proved(record, best_known_welfare(name))
        assert record.cuts > 0


def test_scip_does_not_call_a_master_infeasible_whose_periods_fall_apart():
    book, optimum = solved_stored_book("mixed-gradients-244")
    assert_proved(run(book, "benders", "scip", formulation_options={"classic": True}).record, optimum)
