"""The books that join real parts, and real hourly days rewritten in quarter-hours."""

import json

import numpy as np
import pytest
from support.methods import assert_proved, run
from support.studies import ROOT

from micbench.instances.catalogue import real_books
from micbench.instances.coupled import coupled_book
from micbench.instances.fetch import downloads_for
from micbench.instances.library import NotFetchedError, best_known_welfare, load_book
from micbench.instances.random_books import unchecked_mixed_book
from micbench.instances.rewriting import in_quarter_hours
from micbench.instances.summary import shape_of, summarise
from micbench.market.validation import validate
from micbench.verify.enumeration import best_by_enumeration, selection_welfare

CHECKSUMS = json.loads((ROOT / "tests/fixtures/coupled-checksums.json").read_text())


def test_a_coupled_book_fetches_its_parts_and_the_domains(tmp_path, monkeypatch):
    assert set(CHECKSUMS) == {name for name in real_books() if name.startswith("coupled/")}
    folders = {file.path.split("/")[0] for file in downloads_for(["coupled/all-mic"])}
    assert folders == {"cwe", "madani", "gme"}
    monkeypatch.setenv("MICBENCH_DATA", str(tmp_path))
    with pytest.raises(NotFetchedError, match="run `micbench fetch coupled/mic-1`"):
        load_book("coupled/mic-1")


@pytest.mark.parametrize("name", CHECKSUMS)
def test_each_book_has_its_checksum_and_its_listed_shape(real_data, name):
    shape = shape_of(book := coupled_book(name))
    assert {key: getattr(summarise(name), key) for key in shape} == shape
    assert book.checksum == CHECKSUMS[name]


def test_the_real_parts_are_whole_but_for_their_trade_with_the_region(real_data):
    book, iberia = load_book("coupled/mic-1-steps"), load_book("madani/daminst-1")
    assert book.zones == ("FR", "DE", "AT", "BE", "NL", "ES", "PT") and len(book.regions[0].ram) == 4183
    assert np.array_equal(book.orders.price[book.orders.zone >= 5], iberia.orders.price)
    assert [order.zone - 5 for order in book.complex] == [order.zone for order in iberia.complex]

    def sold_at_any_price(book):
        orders = book.orders
        at = (orders.zone == book.zones.index("NORD")) & (orders.period == 0) & (orders.price == -500)
        return orders.quantity[at & orders.sells].sum()

    # In its first hour the north imported 3,919 MW by market coupling.
    alone, joined = load_book("gme/20250401"), coupled_book("coupled/italy-1")
    assert sold_at_any_price(alone) - sold_at_any_price(joined) == pytest.approx(3919)


def test_a_random_book_keeps_its_welfare_in_quarter_hours():
    books = [
        book for book in map(unchecked_mixed_book, range(70)) if not book.complex and len(book.blocks) < 4
    ]
    books = [book for book in books if selection_welfare(book, []) is not None]
    assert len(books) > 3
    for number, book in enumerate(books):
        finer = validate(in_quarter_hours(book, long_share=(1, 0.5)[number % 2]))
        assert finer.has_long_orders
        assert best_by_enumeration(finer)[0] == pytest.approx(best_by_enumeration(book)[0]), book.name


@pytest.mark.parametrize("name", ["gme/20250401", "gme/20250416", "ceyhan/r2", "ceyhan/r11"])
def test_a_real_day_keeps_its_welfare_in_quarter_hours(real_data, name):
    finer = validate(in_quarter_hours(load_book(name)))
    assert (finer.periods, set(finer.orders.length)) == (96, {4})
    assert_proved(run(finer, "selection-search", time_limit=300).record, best_known_welfare(name))
