"""Italy's and Iberia's published results, and the reference values of Ceyhan's books."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from support.methods import assert_proved, run

from micbench.formats.gme import day_table
from micbench.instances.library import load_book, published_prices
from micbench.instances.summary import shape_of, summarise
from micbench.market.referee import Tolerances, referee

pytestmark = pytest.mark.usefixtures("real_data")
TO_THE_CENT = Tolerances(price=0.0051)


def loaded(name):
    shape = shape_of(book := load_book(name))
    assert {key: getattr(summarise(name), key) for key in shape} == shape
    return book


def test_the_italian_days_have_gmes_block_decisions_and_fit_its_prices(real_data):
    agree, failed_days = [], []
    for day in range(1, 31):
        book = loaded(name := f"gme/202504{day:02}")
        result = run(book, "selection-search", gap=1e-9)
        assert result.record.status == "optimal"
        table = day_table(real_data / "gme/2025-04/block-orders.csv.gz", "block-orders", date(2025, 4, day))
        status = dict(zip(table.cells("block_id"), table.cells("published_status"), strict=True))
        agree += [
            (status[block.id] == "ACC") == (block.id in result.record.accepted) for block in book.blocks
        ]
        at_published = replace(result.clearing, prices=published_prices(name, book))
        failed_days += [day] * (not referee(book, at_published, TO_THE_CENT).valid)
    assert len(agree) == 1116 and sum(agree) >= 1113
    assert failed_days == [5, 16, 24]  # GME accepted blocks in part


def test_the_last_day_of_mic_orders_fits_all_24_published_prices():
    book = loaded(name := "omie/20250318-coupled")
    clearing, prices = run(book, "selection-search", gap=1e-9).clearing, published_prices(name, book)
    assert referee(book, replace(clearing, prices=prices), TO_THE_CENT).valid
    assert (np.abs(clearing.prices - prices) < 0.005).sum() >= 16


@pytest.mark.parametrize(
    ("name", "welfare"), [("r1", 5_043_357_481.79), ("r6", 5_563_707_463.64), ("r11", 5_772_571_423.06)]
)
def test_ceyhans_books_reach_their_reference_values(name, welfare):
    record = run(loaded(f"ceyhan/{name}"), "selection-search", gap=1e-9).record
    assert_proved(record, welfare)
    assert record.welfare == pytest.approx(welfare, rel=1e-9)


def test_r1_without_its_links_has_the_optimum_that_its_authors_find():
    book = load_book("ceyhan/r1")
    book = replace(book, blocks=tuple(replace(block, parent=None) for block in book.blocks))
    assert run(book, "selection-search", gap=1e-9).record.welfare == pytest.approx(5_043_801_869.25, rel=1e-9)
