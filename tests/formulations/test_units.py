"""No answer depends on a book's currency, or on its unit of power."""

from functools import cache

import pytest
from support.methods import PAIRS, assert_proved, run, solved_random_book, solved_stored_book

from micbench.instances.random_books import (
    OTHER_UNITS,
    european_book,
    in_other_units,
    mixed_book,
    random_book,
)
from micbench.verify.trials import find_fault, trial_books

FREE_PAIRS = [
    pair for pair in PAIRS if pair[1] in ("highs", "scip", "none") and pair != ("bilinear", "highs")
]


@cache
def solved_in_other_units(seed):
    """The optimum is that of the book as it was, times the factor. Twelve seeds give every combination."""
    book, optimum = solved_random_book(seed // 3, (random_book, european_book, mixed_book)[seed % 3])
    units = list(OTHER_UNITS)[seed % 4]
    (factor,) = OTHER_UNITS[units].values()
    return in_other_units(book, units), factor * optimum


@pytest.mark.parametrize(("formulation", "solver"), FREE_PAIRS)
def test_random_books_in_other_units(formulation, solver):
    for seed in range(60 if solver == "none" else 12):
        book, optimum = solved_in_other_units(seed)
        record = run(book, formulation, solver, presolve=seed // 4 % 2 == 0).record
        assert (record.status, find_fault(record, optimum, book)) == ("optimal", None), book.name


@pytest.mark.parametrize(("formulation", "solver"), FREE_PAIRS)
@pytest.mark.parametrize(
    ("name", "welfare"),
    [("other-currency-1", 4_607_583_326.53), ("other-currency-2", 1_182_862_034.90), ("tiny-slope", 327.657)],
)
def test_books_whose_units_once_changed_the_answer(name, welfare, formulation, solver):
    book, optimum = solved_stored_book(name)
    assert optimum == pytest.approx(welfare, rel=0, abs=0.005)
    for presolve in (True, False):
        assert_proved(run(book, formulation, solver, presolve=presolve).record, optimum)


@pytest.mark.parametrize(("formulation", "solver"), [("selection-search", "none"), ("bilinear", "scip")])
@pytest.mark.parametrize("name", ["wide-range-1", "wide-range-2"])
def test_a_price_range_far_wider_than_the_prices_is_not_taken_for_a_currency(name, formulation, solver):
    book, optimum = solved_stored_book(name)
    record = run(book, formulation, solver).record
    assert find_fault(record, optimum, book) is None and record.welfare == pytest.approx(optimum)


def test_verify_tries_each_of_the_other_units():
    names = [name for name, _ in trial_books(20, seed=0)]
    assert all(any(name.endswith(units) for name in names) for units in OTHER_UNITS)
