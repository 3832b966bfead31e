"""A solved day's tables and picture, and the published prices beside ours."""

import json
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from support.books import block, book_of, buy, sell
from support.methods import run
from support.outside_formats import micbench as command
from support.outside_formats import write_french_prices, write_small_day
from support.what_ifs import check_explanation

import micbench
from micbench.cli.day_search import ready_search
from micbench.day.curves import curve
from micbench.day.explanation import explanation
from micbench.day.picture import Day, market_figure
from micbench.day.published import PublishedPrices
from micbench.day.tables import DayTables
from micbench.day.what_if import WhatIf
from micbench.instances.random_books import (
    OTHER_UNITS,
    european_book,
    in_other_units,
    mixed_book,
    random_book,
    rescaled,
)

MAKERS = [(random_book, 30), (european_book, 30), (mixed_book, 49)]


def check_tables(book):
    result = replace(run(book, "selection-search"), book=book)
    t, welfare = result.tables(), result.record.welfare
    scale = book.largest_quantity * max(book.max_price, -book.min_price)
    money = [t[name].surplus_eur for name in ("orders", "blocks", "complex")]
    money += [t[name].congestion_rent_eur for name in ("flows", "constraints")]
    exactly = pytest.approx(welfare, abs=1e-8 * scale + 1e-7)
    assert sum(column.sum() for column in money) == exactly, book.name
    assert Day(book, result.clearing).welfare == exactly, book.name
    orders, flows = t["orders"], t["flows"]
    sold = orders.accepted_mw * np.where(orders.side == "sell", 1, -1)
    for row in t["volumes"].itertuples():

        def total(values, table, zone="zone", row=row):
            return values[(table[zone] == row.zone) & (table.period == row.period)].sum()

        covers = (orders.period <= row.period) & (row.period < orders.period + orders.length_periods)
        supply = sold[covers & (orders.zone == row.zone)].sum() + total(
            t["schedules"].supply_mw, t["schedules"]
        )
        export = total(flows.flow_mw, flows, "from") - total(flows.flow_mw - flows.loss_mw, flows, "to")
        export += total(t["net_positions"].net_position_mw, t["net_positions"])
        expected = pytest.approx((row.net_export_mw,) * 2, abs=1e-7 * book.largest_quantity + 1e-8)
        assert (supply, export) == expected, book.name
    return t


@pytest.mark.parametrize(("make", "count"), MAKERS)
def test_volumes_balance_with_the_losses_and_surpluses_and_rents_sum_to_the_welfare(make, count):
    tables = [check_tables(make(seed)) for seed in range(count)]
    if make is mixed_book:
        assert sum(t["flows"].loss_mw.sum() > 0 for t in tables) > 10
        assert sum(len(t["ramps"]) > 0 for t in tables) > 10
        assert sum(t["orders"].query("length_periods > 1").accepted_mw.sum() > 0 for t in tables) > 10


@pytest.mark.parametrize("units", OTHER_UNITS)
def test_the_tables_of_a_rescaled_book_are_in_its_own_units(units):
    for seed in range(7):
        check_tables(in_other_units(mixed_book(seed), units))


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


def test_our_own_prices_stay_valid_when_they_are_rounded_to_the_cent():
    for seed in range(49):
        day = solved_day(rescaled(mixed_book(seed), price=1.0137))
        verdict = PublishedPrices(day.book, day.clearing, day.clearing.prices.round(2)).verdict
        assert [found for found in verdict.violations if found.rule != "price-range"] == [], seed


def test_a_ramp_that_binds_is_listed_and_drawn_and_its_line_loses_rent():
    day = solved_day("cases/ramped-line")
    assert day.ramps.rows == [["cable", 2, 80, -20, 20]]
    assert day.flows.select("congestion_rent_eur")[1] == [-1600]
    (panel,) = (
        axes for axes in market_figure([Day(day.book, day.clearing)]).axes if "ramps" in axes.get_title()
    )
    assert panel.lines[-1].get_xydata().tolist() == [[1, 80]]


def test_an_order_of_two_periods_trades_in_both():
    day = solved_day("cases/mean-price")
    assert day.volumes.select("sold_mw") == [[20], [20]]
    assert day.orders.select("accepted_mw", "surplus_eur", "length_periods")[2] == [20, 0, 2]


def test_explain_points_out_a_price_that_falls_with_less_supply():
    orders = [buy(80, 60), buy(60, 85, 2), buy(200, 45, 2), sell(100, 50, length=2)]
    book = book_of(*orders, periods=2, format=3, blocks=[block("cheap", "sell", 5, [40, 0])])
    _, text = explanation(WhatIf(book, "cheap", ready_search()), None)
    assert "The price in period 2 falls, from 85.00 to 45.00" in text
    assert "orders of several periods tie its periods" in text


def test_explain_agrees_with_enumeration_under_the_new_rules_and_in_other_units():
    books = [book for book in map(mixed_book, range(14)) if book.blocks or book.complex]
    books += [in_other_units(book, units) for book, units in zip(books, [*OTHER_UNITS] * 2, strict=False)]
    assert sum(check_explanation(book, seed) for seed, book in enumerate(books)) > 3


def test_the_curves_pass_through_the_clearing_point():
    for book in [*map(european_book, range(15)), *map(mixed_book, range(21))]:
        day = solved_day(book)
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
