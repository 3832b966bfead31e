"""Books with linked blocks and regions, in each form, and what is wrong with bad ones."""

import json
from dataclasses import replace

import pytest

import micbench
from micbench.formats.native.book import book_from_dict, book_to_dict
from micbench.formats.native.clearing import clearing_from_dict, clearing_to_dict
from micbench.instances.random_books import european_book
from micbench.market.settle import settle

TYPED = """[book]
periods,1
min_price,-500
max_price,3000
zones,A,B,C

[orders]
zone,period,side,quantity,price
A,1,sell,300,10
B,1,buy,50,100

[blocks]
id,zone,side,price,parent,1
start,A,sell,60,,10
more,A,sell,5,start,10

[regions]
zone
A
B

[constraints]
id,period,RAM (MW),A,PTDF_B
cut,1,20,50%,-0.25

[end]
"""


def written(tmp_path, text, name="book.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
def test_a_book_comes_back_unchanged(tmp_path, suffix):
    awkward = ("id", "note", "=1+1", " ptdf A")
    books = [european_book(seed) for seed in range(25)]
    for book in books + [replace(book, zones=awkward[: len(book.zones)]) for book in books[:10]]:
        micbench.write_book(book, path := tmp_path / f"book.{suffix}")
        assert micbench.read_book(path) == book


def test_a_book_without_the_new_keys_is_still_format_1(tmp_path):
    micbench.write_book(micbench.read_book("cases/exclusive-group"), path := tmp_path / "book.csv")
    text = path.read_text()
    assert "format,1" in text and not any(word in text for word in ("parent", "regions", "constraints"))


def test_links_and_regions_enter_the_checksum(tmp_path):
    changes = [("", ""), ("5,start", "5,"), ("1,20,", "1,21,"), ("-0.25", "-0.5")]
    assert len({micbench.read_book(written(tmp_path, TYPED.replace(*c))).checksum for c in changes}) == 4


def test_a_typed_book_needs_no_region_column(tmp_path):
    book = micbench.read_book(written(tmp_path, TYPED))
    assert book_to_dict(book)["regions"] == [
        {
            "zones": ["A", "B"],
            "constraints": [{"id": "cut", "period": 1, "ram": 20, "ptdf": {"A": 0.5, "B": -0.25}}],
        }
    ]
    assert [block.parent for block in book.blocks] == [None, "start"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("5,start", "5,strat", "line 15, column parent: unknown parent 'strat'; did you mean 'start'"),
        ("60,,", "60,more,", "line 14, column parent: the parents form a cycle: 'start' → 'more' → 'start'"),
        ("zone\nA\nB", "region,zone\n1,A\n1,B\n2,B", "column region: the region is missing"),
        ("A\nB\n", "A\nB\nA\n", "line 21, column zone: zone 'A' is twice in this region"),
        ("PTDF_B", "PTDF_C", "line 24, column ptdf C: a PTDF for zone 'C', which is outside"),
        ("PTDF_B", "PTDF_D", "line 23: unknown column 'ptdf D'"),
        ("1,20,", "1,-20,", "line 24, column ram: ram -20 is negative"),
        ("-0.25", "nan", "line 24, column ptdf B: ptdf.B nan is not finite"),
        ("cut,1,", "cut,2,", "line 24, column period: period 2 is out of range"),
        ("[book]\n", "[book]\nformat,1\n", "line 2: format 1 cannot hold a block's parent: set format to 2"),
    ],
)
def test_a_bad_table_is_refused_at_its_place(tmp_path, old, new, message):
    with pytest.raises(micbench.InputError) as refusal:
        micbench.read_book(written(tmp_path, TYPED.replace(old, new)))
    assert "book.csv" in str(refusal.value) and message in str(refusal.value)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            lambda d: d["regions"].append({"zones": ["B"]}),
            r"regions\[1\].zones\[0\]: zone 'B' is in two regions",
        ),
        (
            lambda d: d["blocks"][0].update(parent="plant"),
            r"blocks\[0\].parent: the parent 'plant' is a complex",
        ),
        (lambda d: d["blocks"][0].update(parent="cheap"), "the parents form a cycle: 'cheap' → 'cheap'"),
        (
            lambda d: d["regions"][0]["zones"].remove("B"),
            r"constraints\[0\].ptdf.B: a PTDF for zone 'B', which",
        ),
        (
            lambda d: d["regions"][0]["constraints"][0].update(ram=-1),
            r"constraints\[0\].ram: ram -1 is negative",
        ),
        (lambda d: (c := d["regions"][0]["constraints"]).append(c[0]), "duplicate constraint id: 'A-C'"),
        (lambda d: d.update(format=4), "format 4 is newer than this micbench"),
    ],
)
def test_bad_json_is_refused_at_its_place(tmp_path, edit, message):
    edit(data := book_to_dict(micbench.read_book("cases/supply-raises-a-price")))
    with pytest.raises(micbench.InputError, match=f"book.json: .*{message}"):
        micbench.read_book(written(tmp_path, json.dumps(data), "book.json"))


def test_a_book_that_cannot_be_priced_names_the_zone_and_the_period():
    data = book_to_dict(micbench.read_book("cases/supply-raises-a-price"))
    data["orders"].append({"zone": "A", "period": 1, "side": "sell", "quantity": 60, "price": 5})
    assert book_from_dict(data | {"max_price": 150})
    with pytest.raises(
        micbench.InputError, match=r"max_price: .* zone 'B' in period 1 to 150, and max_price is 120"
    ):
        book_from_dict(data | {"max_price": 120})


def test_a_clearing_has_net_positions_and_may_lack_shadow_prices():
    book = micbench.read_book("cases/region-and-line")
    data = clearing_to_dict(book, settle(book, []))
    assert list(data["net_positions"]) == ["A", "B", "C"] and [len(row) for row in data["shadow_prices"]] == [
        2
    ]
    assert micbench.check(book, clearing_from_dict(book, data)).valid
    del data["shadow_prices"]
    assert micbench.check(book, clearing_from_dict(book, data)).valid
    del data["net_positions"]["B"]
    with pytest.raises(micbench.InputError, match=r"net_positions: .*'B' is missing"):
        clearing_from_dict(book, data)
