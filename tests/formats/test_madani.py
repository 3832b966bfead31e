import re

import pytest
from support.outside_formats import MADANI, micbench, write_madani

from micbench.errors import InputError
from micbench.formats.native.book import book_to_dict
from micbench.instances.library import load_book


def test_a_folder_is_read_with_its_gradients_and_without_zero_quantities(tmp_path):
    book = book_to_dict(load_book(write_madani(tmp_path / "day")))
    assert (book["name"], book["zones"], book["min_price"], book["max_price"]) == (
        "day",
        ["11", "12"],
        -500,
        3000,
    )
    assert book["lines"] == [
        {"from": "11", "to": "12", "capacity": [30, 35]},
        {"from": "12", "to": "11", "capacity": [10, 15]},
    ]
    assert book["orders"] == [
        {"zone": "11", "period": 1, "side": "buy", "quantity": 100.5, "price": 90},
        {"zone": "12", "period": 2, "side": "sell", "quantity": 80, "price": 20, "price_end": 40},
    ]
    first, second = book["complex"]
    assert first.pop("steps") == [{"period": 1, "quantity": 50, "price": 10.125, "min_ratio": 0.6}]
    assert first == {"id": "1", "zone": "11", "kind": "mic", "fixed_term": 700, "variable_term": 12.5}
    assert (second["ramp_up"], second["ramp_down"]) == (25, 0)


def test_convert_reads_the_orders_as_scalable(tmp_path):
    assert (
        micbench("convert", write_madani(tmp_path), tmp_path / "a.json", "--orders", "scalable").returncode
        == 0
    )
    order = load_book(tmp_path / "a.json").complex[0]
    assert (order.kind, order.fixed_term, order.variable_term, order.steps.min_ratio[0]) == (
        "scalable",
        700,
        0,
        0.6,
    )


def test_files_saved_by_a_spreadsheet_give_the_same_book(tmp_path):
    clean = load_book(write_madani(tmp_path))
    for name, text in MADANI.items():
        saved = "A title\n\n" + text.lower().replace('"', "").replace(",", "; ").replace(".", ",") + ";;\n"
        (tmp_path / f"{name}.csv").write_text(
            saved if "," in text else text, encoding="utf-16", newline="\r\n"
        )
    assert load_book(tmp_path) == clean


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("hourly_quad", "-80,12", "-80,13", "line 3, column LI: unknown zone '13'"),
        ("hourly_quad", "12,2", "12,3", "line 3, column TI: period 3 is out of range"),
        (
            "hourly_quad",
            "2,20,40",
            "2,20,4000",
            "line 3, column PI1: price_end 4000 is outside the price range",
        ),
        ("hourly_quad", "-80", "NaN", "line 3, column QI: quantity nan is not finite"),
        ("hourly_quad", "0,11,1\n", "0", "line 4: the row is cut off"),
        ("line_cap", "12,11,2,15\n", "", "line 3: this line has no capacity for period 2"),
        ("line_cap", "2,35", "2,-35", "line 4, column linecap: capacity -35 is negative"),
        ("mp_headers", "2,12,0", "1,12,0", "line 3, column MP: duplicate id"),
        ("mp_headers", '"RU"', '"RUP"', "line 1: unknown column 'RUP'; did you mean 'RU'?"),
        ("mp_hourly", "-20", "20", "line 4, column QH: a positive quantity buys"),
        ("mp_hourly", "0,12,1", "0,11,1", "line 4, column LH: the step is not in the zone of its order"),
        ("mp_hourly", "2,0,12", "2,2,12", "line 4, column AR: min_ratio 2 is outside 0 to 1"),
        ("mp_hourly", "3,12.75,-20,2,2,0,12,1\n", "", "line 3: the file is cut off"),
    ],
)
def test_a_fault_names_file_line_and_column(tmp_path, file, old, new, message):
    assert MADANI[file].count(old) == 1
    with pytest.raises(InputError, match=re.escape(f"{file}.csv: {message}")):
        load_book(write_madani(tmp_path, **{file: MADANI[file].replace(old, new)}))


def test_a_missing_file_is_named(tmp_path):
    (write_madani(tmp_path) / "line_cap.csv").unlink()
    with pytest.raises(InputError, match=r"also needs line_cap\.csv"):
        load_book(tmp_path)
