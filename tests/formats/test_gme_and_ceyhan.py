"""The two layouts, on small made-up files."""

import pytest

import micbench
from micbench.formats.native.book import book_to_dict

CEYHAN = """,bid_id,bucket_id,period,bid_type,zone,quantity,price,num_periods,link
0,1,1,1,S,1,50,0.0,1,
1,1,2,1,S,1,20,100.0,1,
2,1,3,1,S,1,-10,150.0,1,
3,1,4,1,S,1,-10,2000.0,1,
4,2,1,3,B,1,-40,90.5,2,
5,3,1,5,B,1,-5,60.0,1,2.0
6,4,1,0,F,1,-7,200.0,23,
"""
HOURS = range(1, 25)
GME = {
    "simple-bid-curves": [
        "zone,side,price_eur_per_mwh,quantity_mwh",
        "NORD,demand,300.0,50.0",
        "SUD,supply,20.0,90.0",
    ],
    "block-orders": [
        "block_id,zone,side,quantity_mwh,price_eur_per_mwh,published_status",
        "B1,SUD,supply,5.0,10.0,ACC",
    ],
    "internal-transfer-capacities": [
        "from_zone,to_zone,forward_capacity_mwh,reverse_capacity_mwh",
        "NORD,SUD,1.0,30.0",
    ],
    "published-exchanges": ["zone,external_zone,exchange_mwh", "NORD,FRAN,-12.0", "NORD,SLOV,2.0"],
}


def read_ceyhan(tmp_path, text):
    (tmp_path / "r.csv").write_text(text)
    return micbench.read_book(tmp_path / "r.csv")


def read_gme(tmp_path, old="", new="", day="20250402"):
    for name, (headings, *rows) in GME.items():
        lines = [f"2025-04-0{d},{t},{row}\n" for d in (1, 2) for t in HOURS for row in rows]
        (tmp_path / f"{name}.csv").write_text(
            (f"delivery_day,period,{headings}\n" + "".join(lines)).replace(old, new)
        )
    return micbench.read_book(tmp_path / day)


def test_ceyhans_points_become_steps_and_flexible_orders_groups(tmp_path):
    data = book_to_dict(read_ceyhan(tmp_path, CEYHAN))
    steps = [(order["side"], order["quantity"], order["price"]) for order in data["orders"]]
    assert steps == [("buy", 30, 0), ("buy", 20, 100), ("sell", 10, 150)]
    blocks = [(b["id"], b.get("parent"), b.get("group"), b["quantities"][:5]) for b in data["blocks"]]
    assert blocks == [
        ("2", None, None, [0, 0, 40, 40, 0]),
        ("3", "2", None, [0, 0, 0, 0, 5]),
        ("4@1", None, "4", [7, 7, 7, 7, 7]),
        ("4@2", None, "4", [0, 7, 7, 7, 7]),
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1,2.0", "1,9", "line 7, column link: unknown parent '9'"),
        ("90.5,2", "90.5,23", "line 6, column num_periods: 23 periods from period 3 do not fit"),
        (",20,100", ",60,100", "line 3, column quantity: bid 1 buys more, or sells less, at a higher price"),
        (",F,", ",X,", "line 8, column bid_type: unknown bid type 'X'"),
        ("90.5", "2500", "line 6, column price: price 2500 is outside the price range"),
    ],
)
def test_a_bad_ceyhan_file_is_refused_at_its_place(tmp_path, old, new, message):
    with pytest.raises(micbench.InputError, match=f"r.csv: {message}"):
        read_ceyhan(tmp_path, CEYHAN.replace(old, new))


def test_an_italian_day_has_its_imports_fixed(tmp_path):
    result = micbench.solve(book := read_gme(tmp_path))
    assert (book.name, len(book.orders), [len(b.quantities) for b in book.blocks]) == (
        "gme-20250402",
        72,
        [24],
    )
    assert result.record.welfare == pytest.approx(24 * (40 * 300 + 10 * 500 - 5 * 10 - 25 * 20))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("02,3,SUD,supply", "02,3,SDU,supply", "curves.csv: line 55, column zone: unknown zone 'SDU'"),
        ("2025-04-02,24,NORD,SUD,1.0,30.0\n", "", "capacities.csv: .*NORD to SUD has no row for period 24"),
        ("02,2,B1,SUD,supply,5.0,10.0", "02,2,B1,SUD,supply,5.0,11.0", "line 27: block 'B1' has a second"),
        ("2025-04-02,7,NORD,FRAN", "02/04/2025,7,NORD,FRAN", "line 62, column delivery_day: .* YYYY-MM-DD"),
    ],
)
def test_a_bad_italian_table_is_refused_at_its_place(tmp_path, old, new, message):
    with pytest.raises(micbench.InputError, match=message):
        read_gme(tmp_path, old, new)


@pytest.mark.parametrize(("day", "message"), [("20250403", "no bids for 2025-04-03"), ("", "name one")])
def test_an_italian_day_must_be_named_and_present(tmp_path, day, message):
    with pytest.raises(micbench.InputError, match=message):
        read_gme(tmp_path, day=day)
