import random
import re
import zipfile

import pytest
from support.outside_formats import (
    cab,
    det,
    micbench,
    old_cab,
    old_det,
    write_french_prices,
    write_omie,
    write_small_day,
)

from micbench.errors import InputError
from micbench.formats.io.fixed_columns import FixedColumns
from micbench.formats.native.book import book_to_dict
from micbench.formats.omie.day import read_omie
from micbench.instances.library import load_book, resolve


def quarter_labels(hours):
    return [f"H{hour + 1}Q{quarter + 1}" for hour in range(hours) for quarter in range(4)]


def test_numbers_in_columns_are_those_that_float_reads():
    rng = random.Random(0)
    fields = [f"{rng.uniform(-1, 1) * 10 ** rng.randint(0, 9):17.{rng.randint(0, 3)}f}" for _ in range(2000)]
    columns = FixedColumns("\n".join(fields).encode(), "file", [17])
    assert columns.numbers((0, 17), "price").tolist() == list(map(float, fields))


def test_the_old_layout_gives_mic_orders_in_one_zone(tmp_path):
    offers = [old_cab(1, "C", border=2), old_cab(2, fixed=5000, variable=31.5, up=2.5), old_cab(3, down=1)]
    rows = [
        old_det(1, 24, 180.3, 99.9),
        old_det(2, 1, 5, 40, flags="SN"),
        old_det(2, 2, 6, 50),
        old_det(3, 1, 7, 9),
    ]
    book = book_to_dict(load_book(write_omie(tmp_path, "20240610", offers, rows)))
    assert (book["zones"], book["periods"], book["min_price"], book["max_price"]) == (["MI"], 24, -500, 4000)
    assert book["orders"] == [{"zone": "MI", "period": 24, "side": "buy", "quantity": 99.9, "price": 180.3}]
    first, second = book["complex"]
    assert first.pop("steps") == [
        {"period": 1, "quantity": 40, "price": 5, "scheduled_stop": True},
        {"period": 2, "quantity": 50, "price": 6},
    ]
    terms = {"fixed_term": 5000, "variable_term": 31.5, "ramp_up": 150}
    assert first == {"id": "U2-2", "zone": "MI", "kind": "mic"} | terms
    assert (second.get("ramp_up"), second["ramp_down"]) == (None, 60)


def test_the_new_layout_gives_scalable_orders_blocks_and_two_zones(tmp_path):
    book = book_to_dict(load_book(write_small_day(tmp_path)))
    assert book["lines"] == [
        {"from": "ES", "to": "PT", "capacity": [3000.5] * 24},
        {"from": "PT", "to": "ES", "capacity": [2000] * 24},
    ]
    assert book["orders"][24] == {"zone": "PT", "period": 1, "side": "sell", "quantity": 60, "price": -1.25}
    assert book["orders"][48:50] == [
        {"zone": "ES", "period": 1, "side": "sell", "quantity": 100, "price": -500},
        {"zone": "ES", "period": 2, "side": "buy", "quantity": 50, "price": 4000},
    ]
    assert [
        (b["id"], b["price"], b["quantities"][:4], b["min_ratio"], b["group"]) for b in book["blocks"]
    ] == [
        ("U3-3-B1", 50, [0, 30, 30, 0], 1, "U3-3-G1"),
        ("U3-3-B2", 55, [0, 0, 35, 0], 0.4, "U3-3-G1"),
    ]
    (order,) = book["complex"]
    assert (order["kind"], order["fixed_term"]) == ("scalable", 900)
    assert [step.get("min_ratio") for step in order["steps"]] == [0.25, None]


def test_a_minimum_volume_may_span_steps(tmp_path):
    rows = [det(1, 1, 10, 20, minimum=35), det(1, 1, 30, 50, step=2), det(1, 1, 20, 30, step=3)]
    (order,) = load_book(write_omie(tmp_path, "20250610", [cab(1)], rows)).complex
    assert order.steps.min_ratio.tolist() == [1, 0, 0.5]


@pytest.mark.parametrize(
    ("day", "labels", "period_hours"),
    [
        ("20250330", range(1, 24), 1),
        ("20250323", range(1, 25), 1),
        ("20241027", range(1, 26), 1),
        ("20250930", range(1, 25), 1),
        ("20251001", quarter_labels(24), 0.25),
        ("20251026", quarter_labels(25), 0.25),
        ("20260329", quarter_labels(23), 0.25),
    ],
)
def test_the_date_sets_the_periods_and_french_prices_follow_the_clock(tmp_path, day, labels, period_hours):
    book = read_omie(
        write_small_day(tmp_path, day, labels), None, write_french_prices(tmp_path / "fr.csv", day)
    )
    periods = len(labels)
    assert (book.periods, book.period_hours) == (periods, period_hours)
    prices = [4 * period + 1.5 if period_hours == 1 else period for period in range(periods)]
    assert book.orders.price[-2 * periods :].tolist() == prices * 2
    assert book.orders.quantity[-2 * periods :].tolist() == [700] * periods + [900] * periods
    assert book.orders.sells[-2 * periods :].tolist() == [True] * periods + [False] * periods


@pytest.mark.parametrize(
    ("offers", "rows", "remark"),
    [
        ([cab(1)], [det(1, 25, 1, 1)], "dropped 1 stray rows for period 25"),
        ([cab(1)], [det(1, 1, 1, 0)], "dropped 1 rows of 0 MW"),
        ([cab(1), cab(2)], [det(2, 1, 1, 1)], "1 offers have no rows"),
        ([cab(1, "C", fixed=5)], [det(1, 1, 1, 1)], "1 buy offers have conditions"),
        ([cab(1, "C")], [det(1, 1, 1, 2, minimum=1)], "1 buy offers have conditions"),
        ([cab(1, fixed=5)], [det(1, 1, 1, 1, block=1)], "1 offers have conditions but no steps"),
        ([cab(1)], [det(1, 1, 1, 2, block=1, minimum=1)], "1 minimum volumes of blocks are ignored"),
        ([cab(1)], [det(1, 1, 1, 1, group=1)], "1 exclusive groups or minimum ratios outside any block"),
        ([old_cab(1)], [old_det(1, 1, 1, 1, flags="NS")], "1 indivisible steps are read as divisible"),
        ([old_cab(1, start_up=3)], [old_det(1, 1, 1, 1)], "1 lines have values in columns 140 to 153"),
    ],
)
def test_what_cannot_be_modelled_is_reported(tmp_path, caplog, offers, rows, remark):
    book = load_book(write_omie(tmp_path, "20250610", offers, rows))
    assert f"_20250610.1: line 1: {remark}" in caplog.text
    assert remark in book.description


@pytest.mark.parametrize(
    ("offers", "second_row", "message"),
    [
        ([cab(1)], det(1, 26, 1, 1), "DET_20250610.1: line 2: period 26 is out of range"),
        ([cab(1)], det(1, 2, 1, -1), "DET_20250610.1: line 2: quantity -1 is negative"),
        (
            [cab(1)],
            det(1, 2, 1, float("nan")),
            "line 2: the quantity in columns 42 to 48, 'nan', is not a number",
        ),
        ([cab(1)], det(1, 1, 1, 1, block=1), "DET_20250610.1: line 2: duplicate step"),
        ([cab(1)], det(2, 1, 1, 1), "DET_20250610.1: line 2: offer 2 is not in the CAB file"),
        ([cab(1)], det(1, 2, 1, 1)[:45], "DET_20250610.1: line 2: the file is cut off"),
        ([cab(1), cab(2)], det(1, 2, 1, 1), "DET_20250610.1: line 2: the file is cut off"),
        ([cab(1)], det(1, 2, 9, 1, block=1), "line 2: block 1 of offer U1-1 has a second price"),
        ([cab(1)], det(1, 2, 1, 1, minimum=2), "line 2: the minimum volume 2 MW is more than the offer has"),
        ([cab(1), cab(1)], det(1, 2, 1, 1), "CAB_20250610.1: line 2: duplicate id"),
        ([cab(1, "X")], det(1, 2, 1, 1), "CAB_20250610.1: line 1: the side in column 53 is 'X', not V or C"),
        ([old_cab(1)], det(1, 2, 1, 1), "line 1: the line has 60 characters, but its CAB goes with 57"),
    ],
)
def test_a_fault_names_file_line_and_cause(tmp_path, offers, second_row, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_book(write_omie(tmp_path, "20250610", offers, [det(1, 1, 1, 1, block=1), second_row]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            b"24;10/06/2025;3;-700,0;0;-750,0;900,0;50,0;850,0;",
            b"",
            "line 50: frontier 3 has no row for period 24",
        ),
        (
            b"\n7;10/06/2025;2",
            b"\n7;11/06/2025;2",
            "line 10, column date: '11/06/2025' is not the book's day",
        ),
        (b"\n7;10/06/2025;2;-", b"\n7;10/06/2025;2;", "line 10, column import capacity: 2000 is impossible"),
    ],
)
def test_a_fault_in_the_capacity_file(tmp_path, old, new, message):
    path = write_small_day(tmp_path) / "capacidad_inter_pbc_20250610.1"
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(InputError, match=re.escape(f"{path}: {message}")):
        load_book(tmp_path)


def test_french_prices_must_fit_the_day(tmp_path):
    write_small_day(tmp_path)
    with pytest.raises(InputError, match=r"no French prices .* for 2025-06-10"):
        read_omie(tmp_path, None, write_french_prices(tmp_path / "fr.csv", "20250701"))
    (tmp_path / "capacidad_inter_pbc_20250610.1").unlink()
    with pytest.raises(InputError, match="French prices need the capacities"):
        read_omie(tmp_path, None, write_french_prices(tmp_path / "fr.csv", "20250610"))


def test_a_det_without_its_cab_exits_with_2(tmp_path):
    done = micbench("convert", write_omie(tmp_path, "20250610", None, [det(1, 1, 1, 1)]), tmp_path / "a.json")
    assert done.returncode == 2
    assert done.stderr == f"micbench: {tmp_path}/DET_20250610.1: its CAB file, CAB_20250610.1, is missing\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_saved_again_give_the_same_book(tmp_path, encoding):
    clean = load_book(write_small_day(tmp_path))
    for path in list(tmp_path.iterdir()):
        text = "\n" + path.read_text(encoding="latin-1").replace("\n", "  \n\n")
        path.unlink()
        path.with_name(path.name.lower()).write_text(text, encoding=encoding)
    assert load_book(tmp_path) == clean


def test_monthly_zip_files(tmp_path):
    loose, month = tmp_path / "loose", tmp_path / "month"
    month.mkdir()
    for day in ("20250610", "20250611"):
        write_small_day(loose, day)
    for name, pattern in [("cab_202506", "CAB*"), ("det_202506", "DET*"), ("../all", "*")]:
        with zipfile.ZipFile(month / f"{name}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for path in loose.glob(pattern):
                archive.write(path, path.name)
    for path in loose.glob("capacidad*"):
        (month / path.name).write_bytes(path.read_bytes())
    wanted = load_book(loose / "DET_20250611.1")
    assert wanted.name == "omie-20250611"
    for source in (loose, month, month / "det_202506.zip", tmp_path / "all.zip"):
        assert load_book(source / "20250611") == wanted
        with pytest.raises(InputError, match="holds 2 days, 20250610 to 20250611: choose one"):
            load_book(source)
    assert resolve("all.zip/20250611", tmp_path) == [str(tmp_path / "all.zip/20250611")]
    assert micbench("convert", "all.zip", "a.json", "--day", "2025-06-11", cwd=tmp_path).returncode == 0
    assert load_book(tmp_path / "a.json") == wanted


def test_the_latest_version_of_a_file_is_read(tmp_path, caplog):
    write_omie(tmp_path, "20250610", [cab(1)], [det(1, 1, 1, 1)])
    (tmp_path / "DET_20250610.2").write_text(det(1, 1, 2, 1))
    assert load_book(tmp_path).orders.price.tolist() == [2]
    assert "DET_20250610.1: not read" in caplog.text


@pytest.mark.parametrize(
    ("day", "price", "price_range", "is_noted"),
    [
        ("20260528", -500, (-500, 4000), False),
        ("20260529", -600, (-600, 4000), False),
        ("20260528", -550, (-550, 4000), True),
        ("20260529", 4500, (-600, 4500), True),
    ],
)
def test_the_price_range_is_that_of_the_date_or_wider(tmp_path, caplog, day, price, price_range, is_noted):
    book = load_book(write_omie(tmp_path, day, [cab(1)], [det(1, 2, price, 1)]))
    assert (book.min_price, book.max_price) == price_range
    assert (f"line 1: price {price} is outside the known range" in caplog.text) == is_noted


def test_a_note_says_how_france_was_taken(tmp_path, caplog):
    read_omie(folder := write_small_day(tmp_path), None, write_french_prices(tmp_path / "fr.csv", "20250610"))
    assert "French prices" not in caplog.text
    read_omie(folder)
    assert "without French prices, the recorded exchange with France is fixed" in caplog.text


def test_another_zones_prices_are_not_taken_for_french_ones(tmp_path):
    folder, path = write_small_day(tmp_path), write_french_prices(tmp_path / "de.csv", "20250610")
    hours = [f'"10.06.2025 {h:02}:00 - 10.06.2025 {h + 1:02}:00","150.00","EUR"' for h in range(24)]
    older = "\n".join(['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"', *hours, ""])
    for text in (path.read_text().replace("BZN|FR", "BZN|DE-LU"), older):
        path.write_text(text)
        with pytest.raises(InputError, match="of zone DE-LU"):
            read_omie(folder, None, path)
