"""A solved day's tables and picture, and the published prices beside ours."""

import json
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from support.methods import run
from support.outside_formats import micbench as command
from support.outside_formats import write_french_prices, write_small_day

import micbench
from micbench.day.curves import curve
from micbench.day.published import PublishedPrices
from micbench.day.tables import DayTables
from micbench.instances.random_books import european_book, random_book


@pytest.mark.parametrize("make", [random_book, european_book])
def test_volumes_balance_and_surpluses_sum_to_the_welfare(make):
    for book in map(make, range(40)):
        result = replace(run(book, "selection-search"), book=book)
        t = result.tables()
        money = [t[name].surplus_eur for name in ("orders", "blocks", "complex")]
        money += [t[name].congestion_rent_eur for name in ("flows", "constraints")]
        assert sum(column.sum() for column in money) == pytest.approx(result.record.welfare, abs=1e-3), (
            book.name
        )
        orders, flows = t["orders"], t["flows"]
        sold = orders.accepted_mw * np.where(orders.side == "sell", 1, -1)
        for row in t["volumes"].itertuples():

            def total(values, table, zone="zone", row=row):
                return values[(table[zone] == row.zone) & (table.period == row.period)].sum()

            supply = total(sold, orders) + total(t["schedules"].supply_mw, t["schedules"])
            export = total(flows.flow_mw, flows, "from") - total(flows.flow_mw, flows, "to")
            export += total(flows.loss_mw, flows, "to")
            export += total(t["net_positions"].net_position_mw, t["net_positions"])
            assert (supply, export) == pytest.approx((row.net_export_mw,) * 2, abs=1e-5), book.name


def solved_day(book):
    book = micbench.read_book(book) if isinstance(book, str) else book
    return DayTables(book, run(book, "selection-search").clearing)


def test_a_lossy_line_that_is_not_full_earns_nothing_though_the_prices_differ():
    day = solved_day("cases/lossy-line")
    assert day.flows.rows == [["A", "B", 1, 100, 150, 5, 0, 10]]
    assert day.volumes.select("net_export_mw") == [[100], [-90]]


def test_published_prices_may_be_rounded_apart_across_a_lossy_line():
    day = solved_day("cases/lossy-line")
    for price, is_valid in ((50.01, True), (50.02, False)):
        assert PublishedPrices(day.book, day.clearing, np.array([[45], [price]])).verdict.valid == is_valid


def test_the_curves_pass_through_the_clearing_point():
    for book in map(european_book, range(20)):
        day = DayTables(book, run(book, "selection-search").clearing)
        price, volume = day.clearing.prices[0, 0], max(side[0, 0] for side in day.traded)
        for sells, sign in ((True, 1), (False, -1)):
            volumes, prices = curve(day, 0, 0, sells)
            least, most = (np.interp(sign * price + nudge, sign * prices, volumes) for nudge in (-1e-6, 1e-6))
            assert least - 1e-3 <= volume <= most + 1e-3, book.name


@pytest.mark.parametrize("out", ["day.xlsx", "day"])
def test_saved_tables_keep_ids_as_text_and_serve_as_published_prices(tmp_path, out):
    book = micbench.read_book("cases/congested")
    book = replace(book, zones=("007", "B"), complex=(replace(book.complex[0], id="=1+1"),))
    micbench.write_book(book, path := tmp_path / "book.json")
    assert command("solve", path, "--out", tmp_path / out).returncode == 0
    if out == "day":
        prices = tmp_path / "day/prices.csv"
        assert prices.read_text().splitlines() == ["period,'007,B", "1,20,70"]
        assert (tmp_path / "day/complex.csv").read_text().splitlines()[1].startswith("'=1+1,")
    else:
        workbook = openpyxl.load_workbook(prices := tmp_path / out)
        assert list(workbook["prices"].values) == [("period", "007", "B"), (1, 20, 70)]
        assert (workbook["complex"]["A2"].value, workbook["complex"]["A2"].data_type) == ("=1+1", "s")
    answer = json.loads(command("solve", path, "--published", prices, "--json").stdout)
    assert answer["published"] == {"prices": 2, "equal": 2, "valid": True}


def test_other_prices_are_counted_and_refereed(tmp_path):
    (path := tmp_path / "prices.csv").write_text("period;A;B\n1;20,00;75,5\n")
    done = command(
        "solve", "cases/congested", "--published", path, "--picture", tmp_path / "day.svg", "--zone", "B"
    )
    assert "75.50*" in done.stdout and "1 of 2 prices match" in done.stdout and "hourly-order" in done.stdout
    assert (tmp_path / "day.svg").stat().st_size > 1000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--published"], "no published prices are known for this book"),
        (["--out", "tables.csv"], "into an .xlsx workbook, or into a folder"),
        (["--picture", "day.svg", "--zone", "C"], "--zone: the book has no zone 'C'"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused_before_solving(tmp_path, arguments, message):
    done = command("solve", "cases/congested", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "") and message in done.stderr


def test_solve_takes_french_prices(tmp_path):
    folder, prices = write_small_day(tmp_path), write_french_prices(tmp_path / "fr.csv", "20250610")
    plain, french = (command("solve", folder, "--json", *more) for more in ([], ["--france-prices", prices]))
    assert json.loads(plain.stdout)["book_checksum"] != json.loads(french.stdout)["book_checksum"]


@pytest.mark.parametrize(
    ("name", "prices", "equal"), [("omie/20250621", 48, 48), ("omie/20250318-coupled", 24, 16)]
)
def test_real_days_against_their_published_prices(real_data, name, prices, equal):
    answer = json.loads(command("solve", name, "--published", "--json").stdout)
    assert answer["published"] == {"prices": prices, "equal": equal, "valid": True}
