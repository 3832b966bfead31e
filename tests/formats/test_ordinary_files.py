"""Ordinary files and edits that must be neither refused nor misread in silence."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
import xlsxwriter

import micbench

BOOK = """[book]
periods,1
min_price,-500
max_price,3000
zones,ES,PT

[lines]
from,to,1
ES,PT,10

[orders]
zone,period,side,quantity,price
ES,1,buy,300,180
ES,1,sell,400,60

[complex]
id,zone,fixed_term
plant,ES,20000

[steps]
id,period,quantity,price,min_ratio
plant,1,200,45,50%

[end]
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "book.csv").write_text(text, encoding="utf-8")
        return micbench.read_book(tmp_path / "book.csv")

    return read


@pytest.mark.parametrize(("delimiter", "number"), [(";", "20,000"), (",", "20.000"), (";", "1,250")])
def test_a_number_that_only_the_delimiter_decides_is_refused(read, delimiter, number):
    with pytest.raises(micbench.InputError, match=f"line 18, column fixed_term: '{number}' is ambiguous"):
        read(BOOK.replace(",", delimiter).replace("20000", number))


def test_one_that_convert_could_have_written_is_read_with_a_note(read, caplog):
    assert read(BOOK.replace("20000", "20.125")).complex[0].fixed_term == 20.125
    assert "line 18, column fixed_term: '20.125' is read as 20.125, not as thousands" in caplog.text


def test_per_cent_is_for_ratios(read):
    assert read(BOOK).complex[0].steps.min_ratio.tolist() == [0.5]
    with pytest.raises(micbench.InputError, match="line 14, column price: '95%' is in per cent"):
        read(BOOK.replace("400,60", "400,95%"))


@pytest.mark.parametrize("price_in_per_cent", [False, True])
def test_a_workbook_cell_in_per_cent_is_for_ratios_too(tmp_path, price_in_per_cent):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as workbook:
        sheet, per_cent = workbook.add_worksheet(), workbook.add_format({"num_format": "0.0%"})
        for number, line in enumerate(BOOK.splitlines()):
            sheet.write_row(number, 0, line.split(","))
        sheet.write_number("E22", 0.5, per_cent)
        sheet.write_number("E13", 0.95)
        sheet.write_number("E14", 0.95, per_cent if price_in_per_cent else None)
    if price_in_per_cent:
        with pytest.raises(micbench.InputError, match="row 14, column price: 95% is in per cent"):
            micbench.read_book(path)
    else:
        assert micbench.read_book(path).complex[0].steps.min_ratio.tolist() == [0.5]


def test_a_doubled_line_counts_twice_with_a_note(read, caplog):
    assert len(read(BOOK.replace("ES,PT,10\n", "ES,PT,10\n" * 2)).lines) == 2
    assert "line 10: a second line from ES to PT" in caplog.text


def test_comments_and_units_are_read(read):
    text = "# periods; 2, says the title\n" + BOOK + "# the end, really\n"
    text = text.replace("quantity,price\n", "Quantity (MW),Price [€/MWh]\n# cheap, dear\n#ES,1,buy,5,5\n")
    text = text.replace("min_price,", "# a remark, with a comma\nmin_price (EUR/MWh),")
    text = text.replace("[steps]\n", "[steps]\n# id, period and so on, in MW\n")
    assert read(text) == read(BOOK)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "side,quantity",
            "side,Quantity (kW)",
            "line 12: column quantity is given in 'kW', and must be in MW",
        ),
        (
            "max_price",
            "max_price [USD/MWh]",
            "line 4: max_price is given in 'USD/MWh', and must be in EUR/MWh",
        ),
    ],
)
def test_another_unit_is_refused_by_name(read, old, new, message):
    with pytest.raises(micbench.InputError, match=message):
        read(BOOK.replace(old, new))


def test_names_that_the_first_release_wrote_with_a_hash_stay_names(read, caplog, tmp_path):
    book = read(BOOK.replace("plant", "#1").replace("ES", "#ES"))
    assert (len(book.orders), len(book.lines), book.complex[0].id, len(book.complex[0].steps)) == (
        2,
        1,
        "#1",
        1,
    )
    assert "'#1' is read as an id" in caplog.text
    caplog.clear()
    micbench.write_book(book, tmp_path / "again.csv")
    assert micbench.read_book(tmp_path / "again.csv") == book and not caplog.text


def test_a_book_that_was_edited_in_python_is_checked(read):
    book = read(BOOK)
    with pytest.raises(micbench.InputError, match=r"complex\[0\].fixed_term: fixed_term nan is not finite"):
        micbench.solve(replace(book, complex=(replace(book.complex[0], fixed_term=float("nan")),)))
    with pytest.raises(micbench.InputError, match="the column price has 1 values, not 2"):
        micbench.solve(replace(book, orders=replace(book.orders, price=np.zeros(1))))


def test_steps_stay_steps_and_the_checksum_follows_an_edit(read):
    book, dearer = read(BOOK), read(BOOK.replace("400,60", "400,70"))
    assert replace(book, orders=replace(book.orders, price=np.array([180.0, 70.0]))) == dearer
    for edited in (copy.deepcopy(book), book):
        assert edited.checksum != dearer.checksum
        edited.orders.price[1] = 70
        record = micbench.solve(edited).record
        assert (record.welfare, record.book_checksum) == (300 * 110, dearer.checksum)
    book.orders.price_end[1] = 80
    assert book.has_linear_orders


def test_reading_a_property_leaves_a_book_as_it_is(read):
    book, dearer = read(BOOK), read(BOOK.replace("400,60", "400,70"))
    book.orders.price[1] = 70
    before = pickle.dumps(book)
    assert (book.checksum, book.has_linear_orders) == (dearer.checksum, False)
    assert pickle.dumps(book) == before
