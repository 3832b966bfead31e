import gzip
import json
import os
import pickle
import re

import numpy as np
import pytest
from support.outside_formats import FIXTURES, micbench
from support.studies import posix_only

from micbench.errors import InputError
from micbench.formats.io import files
from micbench.formats.native.book import book_from_dict, book_to_dict, read_json_book, write_json_book
from micbench.instances.library import load_book

TEXT = (FIXTURES / "book.json").read_text(encoding="utf-8")


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
def test_files_of_format_1_still_open(suffix):
    book = load_book(FIXTURES / f"book.{suffix}")
    assert book_to_dict(book) == json.loads(TEXT) | {"blocks": book_to_dict(book)["blocks"]}
    assert [(block.id, block.sells, block.price, block.min_ratio, block.group) for block in book.blocks] == [
        ("=1+1", True, 30, 0.5, "unit 1"),
        ("pump", False, 55.5, 1, None),
    ]
    assert [block.quantities.tolist() for block in book.blocks] == [[10, 20, 0], [0, 5, 5]]
    assert book.checksum.startswith("02142275ee")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le", "cp1252"])
def test_other_encodings_give_the_same_book(tmp_path, encoding):
    (tmp_path / "book.json").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert read_json_book(tmp_path / "book.json") == load_book(FIXTURES / "book.json")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Север", "cp1251"), ("Łódź", "cp1250"), ("Peña", "mac-roman")]
)
def test_another_code_page_is_not_guessed(tmp_path, name, encoding):
    text = TEXT.encode("ascii", "ignore").decode().replace("North", name)
    (tmp_path / "book.json").write_bytes(text.encode(encoding))
    with pytest.raises(InputError, match=r"line 9: .*code page is ambiguous"):
        read_json_book(tmp_path / "book.json")


FAULTS = [
    (
        '"fixed_term": 1500',
        '"fixed_trem": 1500',
        "complex[0]",
        "unknown key 'fixed_trem'; did you mean 'fixed_term'",
    ),
    ('"scheduled_stop"', '"shceduled_stop"', "complex[0].steps[0]", "did you mean 'scheduled_stop'"),
    ('"periods": 3,', "", "top level", "'periods' is missing"),
    ('"price": 95', '"price": 95, "price": 9', "orders[4]", "'price' is given twice"),
    (
        '"North", "period": 3',
        '"Nort", "period": 3',
        "orders[4].zone",
        "unknown zone 'Nort'; did you mean 'North'",
    ),
    ('"period": 3, "side"', '"period": 4, "side"', "orders[4].period", "period 4 is out of range"),
    ('"period": 3, "side"', '"period": 1.5, "side"', "orders[4].period", "period 1.5 is out of range"),
    (
        '"period": 3, "quantity"',
        '"period": 0, "quantity"',
        "complex[0].steps[1].period",
        "period 0 is out of",
    ),
    ('"quantity": 70', '"quantity": -70', "orders[4].quantity", "quantity -70 is negative"),
    ('"quantity": 70', '"quantity": NaN', "orders[4].quantity", "not finite"),
    ('"quantity": 70', '"quantity": 1e999', "orders[4].quantity", "not finite"),
    ('"quantity": 70', '"quantity": 1e30', "orders[4].quantity", "beyond the limit"),
    ('"quantity": 70', '"quantity": true', "orders[4].quantity", "expected a number"),
    ('"price": 95', '"price": 3000.01', "orders[4].price", "outside the price range -500 to 3000"),
    ('"price_end": 80', '"price_end": 3001', "orders[1].price_end", "outside the price range"),
    ('"price_end": 80', '"price_end": 10', "orders[1].price_end", "a seller's price must rise"),
    ('"price_end": 61.125', '"price_end": 121', "orders[2].price_end", "a buyer's price must fall"),
    ('"price": 55.5', '"price": -501', "blocks[1].price", "outside the price range"),
    ('"price": 33.3', '"price": 4000', "complex[1].steps[0].price", "outside the price range"),
    (
        '"side": "buy", "quantity": 70',
        '"side": "bid", "quantity": 70',
        "orders[4].side",
        "not 'buy' or 'sell'",
    ),
    ('"id": "007"', '"id": "pump"', "complex[0].id", "'pump' is used twice"),
    ('"id": "007"', '"id": 7', "complex[0].id", "expected text"),
    ('"id": "007"', '"id": "\\u001b[2J"', "complex[0].id", "unprintable"),
    ('"min_ratio": 0.5', '"min_ratio": 1.5', "blocks[0].min_ratio", "outside 0 to 1"),
    ('"min_ratio": 0.6', '"min_ratio": -0.1', "complex[0].steps[0].min_ratio", "outside 0 to 1"),
    ("[0, 5, 5]", "[0, 0, 0]", "blocks[1].quantities", "no volume"),
    ("[0, 5, 5]", "[5, 5]", "blocks[1].quantities", "2 values for 3 periods"),
    ("[30, 30, 1200]", "[30, -1, 1200]", "lines[1].capacity[1]", "negative"),
    ('"to": "North"', '"to": "Cádiz"', "lines[1].to", "to itself"),
    ('"fixed_term": 200', '"fixed_term": -1', "complex[1].fixed_term", "negative"),
    ('"fixed_term": 200', '"variable_term": 2', "complex[1].variable_term", "has a variable term"),
    ('"ramp_up": 25', '"ramp_up": Infinity', "complex[0].ramp_up", "not finite"),
    ('"period_hours": 0.25', '"period_hours": 0', "period_hours", "above 0"),
    ('"periods": 3', '"periods": 1000000000000', "periods", "more than the limit of 2,000"),
    ('"format": 1', '"format": 4, "storage": []', "format", "format 4 is newer"),
]


@pytest.mark.parametrize(
    ("old", "new", "place", "cause"), FAULTS, ids=[fault[1] or "missing" for fault in FAULTS]
)
def test_a_fault_names_file_place_and_cause(tmp_path, old, new, place, cause):
    assert TEXT.count(old) == 1
    path = tmp_path / "bad.json"
    path.write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=re.escape(cause)) as caught:
        load_book(path)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.file, error.place) == (str(path), place)


def test_a_file_cut_off_anywhere_says_so(tmp_path):
    data = TEXT.rstrip().encode()
    for name, whole in (("cut.json", data), ("cut.json.gz", gzip.compress(data))):
        for length in range(2, len(whole), 7):
            (tmp_path / name).write_bytes(whole[:length])
            with pytest.raises(InputError, match=rf"{name}: (line|byte) \d+.*cut off"):
                load_book(tmp_path / name)


def test_solve_exits_with_2_on_a_bad_book(tmp_path):
    (tmp_path / "bad.json").write_text(TEXT.replace('"ramp_up"', '"rampup"'), encoding="utf-8")
    done = micbench("solve", "bad.json", cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr == "micbench: bad.json: complex[0]: unknown key 'rampup'; did you mean 'ramp_up'?\n"


def test_a_dict_may_hold_numpy_values():
    data = json.loads(TEXT)
    data["periods"] = np.int64(3)
    data["lines"][0]["capacity"] = np.array([40, 40.5, 0])
    data["orders"][0]["price"] = np.float64(3000)
    assert book_from_dict(data) == load_book(FIXTURES / "book.json")


def test_gzip_gives_the_same_bytes_each_time(tmp_path):
    book = load_book(FIXTURES / "book.json")
    write_json_book(book, tmp_path / "book.json.gz")
    data = (tmp_path / "book.json.gz").read_bytes()
    assert data[4:8] == bytes(4), "the header must hold no time"
    assert json.loads(gzip.decompress(data)) == book_to_dict(book)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "book.json"
    path.write_text("precious")
    with pytest.raises(KeyboardInterrupt), files.atomic_path(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert os.listdir(tmp_path) == ["book.json"]
    assert path.read_text() == "precious"


@posix_only
def test_a_write_goes_through_a_link_and_keeps_the_mode(tmp_path):
    (tmp_path / "real").write_text("old")
    (tmp_path / "real").chmod(0o600)
    (tmp_path / "link").symlink_to("real")
    files.write_atomically(tmp_path / "link", "new")
    assert (tmp_path / "real").read_text() == "new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600
