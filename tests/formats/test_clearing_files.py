import json
import re

import pytest
from support.outside_formats import FIXTURES

from micbench.errors import InputError
from micbench.formats.native.clearing import clearing_to_dict, read_clearing
from micbench.instances.library import load_book

CLEARING = {
    "prices": {"Cádiz": [4, 5, 6], "North": [1.5, 2, 3]},
    "flows": [[0, 0, 0], [1, 2, 3]],
    "orders": [1, 0.5, 0, 0, 1],
    "blocks": {"=1+1": 0, "pump": 1},
    "complex": {"007": {"active": True, "steps": [1, 0.25]}, "Peñalara": {"active": False, "steps": [0]}},
}


def read(tmp_path, data):
    (tmp_path / "clearing.json").write_text(json.dumps(data), encoding="utf-16")
    book = load_book(FIXTURES / "book.json")
    return book, read_clearing(book, tmp_path / "clearing.json")


@pytest.mark.parametrize("data", [CLEARING, {"format": 1, "status": "optimal", "clearing": CLEARING}])
def test_a_clearing_or_a_record_is_read_in_the_order_of_the_book(tmp_path, data):
    book, clearing = read(tmp_path, data)
    assert clearing.prices.tolist() == [[1.5, 2, 3], [4, 5, 6]]
    assert clearing.accepted == ["pump", "007"]
    assert clearing_to_dict(book, clearing) == CLEARING


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"orders": [1]}, "orders: 1 values for the book's 5 hourly orders"),
        ({"orders": [1, float("nan"), 0, 0, 1]}, "orders[1]: nan is not finite"),
        ({"flows": [[0, 0, 0]]}, "flows: 1 lists for the book's 2 lines"),
        ({"prices": {"North": [1, 2, 3]}}, "prices: zone 'Cádiz' is missing"),
        ({"blocks": {"=1+1": 0, "pumps": 1}}, "blocks: the book has no block 'pumps'; did you mean 'pump'?"),
        ({"price": {}}, "top level: unknown key 'price'; did you mean 'prices'?"),
        ({"status": "error", "clearing": None}, "clearing: the run has no clearing: its status is error"),
    ],
)
def test_a_clearing_of_another_shape_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=re.escape(f"clearing.json: {message}")):
        read(tmp_path, CLEARING | change)
