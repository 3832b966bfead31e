"""What orders lack at a selection's prices."""

import pytest

import micbench
from micbench.market.restriction import Restriction
from micbench.modelling import Shortfalls


def test_out_of_time_it_answers_without_its_linear_program():
    market = Restriction().market_of(micbench.read_book("europe-like/small-region"))
    in_time, late = Shortfalls(market)(()), Shortfalls(market, lambda: 0.0)(())
    assert late.keys() == in_time.keys() == set(market.ids)
    assert late != pytest.approx(in_time)
