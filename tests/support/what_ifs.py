"""What-ifs by enumeration, with the oracle."""

from dataclasses import replace
from itertools import combinations
from random import Random

import pytest
from support.oracle import selection_welfare

from micbench.cli.day_search import ready_search
from micbench.day.explanation import explanation
from micbench.day.what_if import WhatIf
from micbench.market.restriction import Restriction


def ids_of(book):
    return [order.id for order in (*book.blocks, *book.complex)]


def random_restriction(book, seed):
    dice = Random(seed)
    names = dice.sample(ids_of(book), min(len(ids_of(book)), dice.randint(1, 3)))
    cut = dice.randint(0, len(names))
    return tuple(names[:cut]), tuple(names[cut:])


def best_that_obeys(book, accept=(), reject=()):
    book, free = Restriction(accept).applied_to(book), set(ids_of(book)) - {*accept, *reject}
    selections = (chosen for size in range(len(free) + 1) for chosen in combinations(sorted(free), size))
    welfares = [selection_welfare(book, [*accept, *chosen]) for chosen in selections]
    return max((welfare for welfare in welfares if welfare is not None), default=None)


def check_explanation(book, seed):
    """Of one order. Returns whether it had a threshold to check."""
    case = WhatIf(book, name := Random(seed).choice(ids_of(book)), ready_search())
    forced_in, forced_out = (case.today, case.otherwise) if case.is_accepted else (case.otherwise, case.today)
    without = best_that_obeys(book, reject=(name,))
    assert forced_out.welfare == pytest.approx(without, abs=1e-3), book.name
    assert forced_in.welfare == pytest.approx(best_that_obeys(book, (name,)), abs=1e-3), book.name
    found = None if case.is_accepted else case.threshold()
    assert all(paragraph.endswith(".") for paragraph in explanation(case, found))
    if found is None or not case.is_monotone or found.taken_at == found.refused_at:
        return False

    def is_taken(value):
        blocks = tuple(replace(b, price=value) if b.id == name else b for b in book.blocks)
        plants = tuple(replace(o, fixed_term=value) if o.id == name else o for o in book.complex)
        welfare = best_that_obeys(replace(book, blocks=blocks, complex=plants), (name,))
        return welfare is not None and welfare >= without - 1e-6

    assert found.is_certain and not is_taken(found.refused_at), book.name
    if found.taken_at is not None:
        assert abs(found.refused_at - found.taken_at) == pytest.approx(found.precision), book.name
        # Settle lets an order miss its need by less than the precision, and the oracle does not.
        easier = found.taken_at + (found.taken_at - found.refused_at)
        assert is_taken(found.taken_at) or is_taken(easier), book.name
    return True
