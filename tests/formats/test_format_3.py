"""Books with losses, ramps and orders of several periods, in each form, and what is wrong with bad ones."""

import json
from dataclasses import fields, replace

import numpy as np
import pytest

import micbench
from micbench.formats.native.book import book_to_dict
from micbench.instances.random_books import mixed_book
from micbench.market.validation import LIMITS
from micbench.run.shuffle import shuffled

TYPED = """[book]
periods,4
min_price,-500
max_price,3000
zones,A,B,C

[lines]
from,to,loss,1,2,3,4
A,B,3.2%,90,90,90,90
C,A,,70,70,70,70

[orders]
zone,period,side,quantity,price,Length (periods)
A,1,sell,300,10,4
B,3,buy,50,100,2
B,2,buy,50,100,

[ramps]
id,from,to,1,2,3,4
cables,A,B,,20,0,25
cables,A,C,,,,
own,b,a,5,5,5,5

[end]
"""


def written(tmp_path, text, name="book.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
def test_a_book_comes_back_unchanged(tmp_path, suffix):
    books = [mixed_book(seed) for seed in range(14)]
    for book in books[:7]:
        ramps = tuple(
            replace(ramp, id=name) for ramp, name in zip(book.ramps, ("#1", "=1+1", "007"), strict=False)
        )
        books.append(replace(book, zones=("id", "loss", "[end]", "1")[: len(book.zones)], ramps=ramps))
    for book in books:
        micbench.write_book(book, path := tmp_path / f"book.{suffix}")
        assert micbench.read_book(path) == book


def test_a_typed_book(tmp_path):
    data = book_to_dict(micbench.read_book(written(tmp_path, TYPED)))
    assert data["format"] == 3 and [line.get("loss") for line in data["lines"]] == [0.032, None]
    assert [order.get("length") for order in data["orders"]] == [4, 2, None]
    assert data["ramps"] == [
        {"id": "cables", "borders": [["A", "B"], ["A", "C"]], "limit": [0, 20, 0, 25]},
        {"id": "own", "borders": [["B", "A"]], "limit": [5, 5, 5, 5]},
    ]


def test_the_periods_headings_may_have_their_columns_number_format(tmp_path):
    formatted = TYPED.replace("to,1,2,3,4", "to,1E+00,2.00E+00,3.0,4")
    assert micbench.read_book(written(tmp_path, formatted)) == micbench.read_book(written(tmp_path, TYPED))


def test_each_new_key_enters_the_checksum(tmp_path):
    changes = [
        ("", ""),
        ("3.2%", "3.3%"),
        ("3.2%", ""),
        ("100,2", "100,1"),
        (",25", ",26"),
        ("own,b,a", "own,a,c"),
    ]
    books = [micbench.read_book(written(tmp_path, TYPED.replace(*change))) for change in changes]
    assert len({book.checksum for book in books}) == len(changes)


@pytest.mark.parametrize(("name", "number"), [("congested", 1), ("region-and-line", 2)])
def test_the_defaults_of_the_new_keys_leave_format_and_checksum_alone(tmp_path, name, number):
    data = book_to_dict(book := micbench.read_book(f"cases/{name}")) | {"format": 3, "ramps": []}
    data["lines"][0]["loss"], data["orders"][0]["length"] = 0, 1
    spelt_out = micbench.read_book(written(tmp_path, json.dumps(data), "book.json"))
    assert spelt_out == book
    micbench.write_book(replace(spelt_out, description=""), path := tmp_path / "book.csv")
    text = path.read_text()
    assert f"format,{number}" in text and not any(word in text for word in ("loss", "length", "[ramps]"))


def test_a_program_that_knows_no_lengths_can_still_drop_orders():
    def first_two(orders):
        older = [field.name for field in fields(orders) if field.name != "length"]
        return replace(orders, **{name: getattr(orders, name)[:2] for name in older})

    book, longer = micbench.read_book("cases/merit-order"), micbench.read_book("cases/mean-price")
    assert first_two(book.orders).length.tolist() == [1, 1]
    with pytest.raises(micbench.InputError, match="the column length has 3 values, not 2"):
        micbench.solve(replace(longer, orders=first_two(longer.orders)))


def test_shuffling_keeps_each_order_with_its_length():
    def rows(book):
        return [json.dumps(order) for order in book_to_dict(book)["orders"]]

    book = mixed_book(6)
    other = shuffled(book, 1)
    assert rows(other) != rows(book) and sorted(rows(other)) == sorted(rows(book))
    assert book.has_long_orders and book.ramps and (other.ramps, other.lines) == (book.ramps, book.lines)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "3.2%",
            "3.2",
            "line 9, column loss: loss 3.2 must be below 1, since it is a share of the flow: "
            "for 3.2%, write 0.032",
        ),
        ("3.2%", "100%", "line 9, column loss: loss 1 must be below 1"),
        ("3.2%", "-0.1", "line 9, column loss: loss -0.1 is negative"),
        ("3.2%", "nan", "line 9, column loss: loss nan is not finite"),
        (",loss,", ",loss (%),", "line 8: column loss is given in '%', and takes no unit"),
        ("(periods)", "(min)", "line 13: column length is given in 'min', and must be in periods"),
        (
            "B,3,buy",
            "B,2,buy",
            "line 15, column length: the order of length 2 from period 2 starts off its grid",
        ),
        (
            "3,buy,50,100,2",
            "4,buy,50,100,3",
            "line 15, column length: the order of length 3 from period 4 runs past the day",
        ),
        (
            "10,4",
            "10,60",
            "runs past the day, which ends with period 4 (a length counts periods, not minutes)",
        ),
        ("10,4", "10,0", "line 14, column length: length 0 is not a whole number from 1"),
        ("10,4", "10,1.5", "line 14, column length: length 1.5 is not a whole number from 1"),
        ("10,4", "10,1e30", "line 14, column length: length 1e+30 is beyond the limit"),
        ("cables,A,C", "cables,B,C", "line 21, column to: ramp 'cables' is on a border without a line"),
        (
            "cables,A,C",
            "cables,B,A",
            "line 21, column to: ramp 'cables' has the border between 'B' and 'A' twice",
        ),
        ("cables,A,C", "cables,A,D", "line 21, column to: unknown zone 'D'"),
        (
            "C,,,,",
            "C,,20,1,",
            "line 21, column 3: ramp 'cables' has the limit 0 in its first row, and 1 here",
        ),
        ("20,0,25", "20,-1,25", "line 20, column 3: limit -1 is negative"),
        ("20,0,25", "20,,25", "line 20, column 3: ramp 'cables' needs a limit for period 3"),
        ("own,b", ",b", "line 22, column id: the ramp id is empty"),
        ("[book]\n", "[book]\nformat,2\n", "line 2: format 2 cannot hold a line's loss: set format to 3"),
    ],
)
def test_a_bad_table_is_refused_at_its_place(tmp_path, old, new, message):
    with pytest.raises(micbench.InputError) as refusal:
        micbench.read_book(written(tmp_path, TYPED.replace(old, new)))
    assert "book.csv" in str(refusal.value) and message in str(refusal.value)


@pytest.mark.parametrize(
    ("section", "change", "message"),
    [
        ("lines", {"loss": 3.2}, r"lines\[0\].loss: .* for 3.2%, write 0.032"),
        ("lines", {"loss": "3.2%"}, r"lines\[0\].loss: "),
        ("orders", {"length": 5}, r"orders\[0\].length: .* runs past the day"),
        (
            "orders",
            {"period": 2, "length": 2},
            r"orders\[0\].length: .* must start in period 1, 3, 5 and so on",
        ),
        ("ramps", {"borders": [["B", "C"]]}, r"ramps\[0\].borders\[0\]: .* none runs between 'B' and 'C'"),
        ("ramps", {"borders": [["A", "A"]]}, r"ramps\[0\].borders\[0\]: .* without a line"),
        (
            "ramps",
            {"borders": [["A", "B", "C"]]},
            r"ramps\[0\].borders\[0\]: a border is a pair of zones, not 3",
        ),
        ("ramps", {"borders": ["A", "B"]}, r"ramps\[0\].borders\[0\]: "),
        ("ramps", {"borders": []}, r"ramps\[0\].borders: a ramp needs at least one border"),
        ("ramps", {"limit": [1, -2, 1, 1]}, r"ramps\[0\].limit\[1\]: limit -2 is negative"),
        ("ramps", {"limit": [1, 1, 1]}, r"ramps\[0\].limit: 3 values for 4 periods"),
        ("ramps", {"id": "own"}, r"ramps\[1\].id: duplicate ramp id"),
        ("ramps", {"limits": []}, r"ramps\[0\]: unknown key 'limits'; did you mean 'limit'"),
    ],
)
def test_bad_json_is_refused_at_its_place(tmp_path, section, change, message):
    data = book_to_dict(micbench.read_book(written(tmp_path, TYPED)))
    data[section][0].update(change)
    with pytest.raises(micbench.InputError, match=f"book.json: {message}"):
        micbench.read_book(written(tmp_path, json.dumps(data), "book.json"))


@pytest.mark.parametrize(
    ("what", "count"),
    [("borders of ramps", 3), ("periods of hourly orders", 7), ("periods of long orders' curves", 8)],
)
def test_the_limits_of_the_new_sizes(tmp_path, monkeypatch, what, count):
    monkeypatch.setitem(LIMITS, what, count)
    book = micbench.read_book(path := written(tmp_path, TYPED))
    monkeypatch.setitem(LIMITS, what, count - 1)
    for attempt in (lambda: micbench.read_book(path), lambda: micbench.solve(book)):
        with pytest.raises(micbench.InputError, match=f"{count} {what} are more than the limit"):
            attempt()


def test_lengths_from_python_must_be_integers():
    book = micbench.read_book("cases/mean-price")
    with pytest.raises(micbench.InputError, match="the column length must hold integers, not float64"):
        micbench.solve(replace(book, orders=replace(book.orders, length=np.array([1.0, 1.0, 2.0]))))
