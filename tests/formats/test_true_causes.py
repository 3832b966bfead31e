"""Files as exchanges publish them are read, and a refusal names the true cause."""

import re

import pytest
from support.outside_formats import write_french_prices, write_madani, write_small_day
from support.studies import command, write_study

import micbench
from micbench.formats.omie.day import read_omie
from micbench.formats.published import published_beside, read_published_prices

GME = {
    "simple-bid-curves": [
        "zone,side,price_eur_per_mwh,quantity_mwh",
        "NORD,demand,300,50",
        "SUD,supply,20,90",
    ],
    "block-orders": ["block_id,zone,side,quantity_mwh,price_eur_per_mwh", "B1,SUD,supply,5,10"],
    "internal-transfer-capacities": [
        "from_zone,to_zone,forward_capacity_mwh,reverse_capacity_mwh",
        "NORD,SUD,1,30",
    ],
    "published-exchanges": ["zone,external_zone,exchange_mwh", "NORD,FRAN,-10"],
}
QUARTERS = [f"H{hour}Q{quarter}" for hour in range(1, 25) for quarter in range(1, 5)]


def read_gme(folder, day, periods):
    for name, (headings, *rows) in GME.items():
        lines = [f"{day},{t},{row}\n" for t in periods for row in rows]
        (folder / f"{name}.csv").write_text(f"delivery_day,period,{headings}\n" + "".join(lines))
    return micbench.read_book(folder / day)


@pytest.mark.parametrize(("day", "hours"), [("2025-10-01", 24), ("2025-10-26", 25), ("2026-03-29", 23)])
def test_gmes_tables_in_quarter_hours(tmp_path, day, hours, caplog):
    book = read_gme(tmp_path, day, range(1, 4 * hours + 1))
    assert (book.periods, book.period_hours) == (4 * hours, 0.25) and "read as MW" in caplog.text
    assert micbench.solve(book).record.welfare == pytest.approx(
        hours * (40 * 300 + 10 * 500 - 5 * 10 - 25 * 20)
    )


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (range(1, 26), "line 50, column period: period 25 is out of range"),
        (range(1, 91), "no bids in NORD for period 91 of 96; is the file cut off"),
        ([1, 2, *range(4, 97)], "line 6: .* no bids in NORD for period 3 of 96; this row has the next"),
    ],
)
def test_gmes_missing_and_stray_periods(tmp_path, periods, message):
    with pytest.raises(micbench.InputError, match=message):
        read_gme(tmp_path, "2025-10-01", periods)


def price_report(labels, day="01/10/2025"):
    def row(title, first):
        return ";".join([title, *(f"{first + t:9.2f}".replace(".", ",") for t in range(len(labels))), ""])

    rows = [
        f"OMIE - Mercado de electricidad;Fecha Emisión :30/09/2025 - 13:00;;{day};Precio (EUR/MWh);;",
        "",
        ";".join(["", *map(str, labels), ""]),
        row("Precio marginal en el sistema español (EUR/MWh)", -1.5),
        row("Precio marginal en el sistema portugués (EUR/MWh)", 20.25),
        row("Exportación de España a Portugal (MW)", 900),
        ";" * len(labels),
    ]
    return "\r\n".join(rows) + "\r\n"


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-8-sig"])
@pytest.mark.parametrize(("day", "labels"), [("20251001", QUARTERS), ("20250610", range(1, 25))])
def test_omies_price_report(tmp_path, day, labels, encoding):
    book = read_omie(write_small_day(tmp_path, day, labels))
    stamp = (day[6:], day[4:6], day[:4])
    path = tmp_path / f"INT_PBC_EV_H_1_{'_'.join(stamp * 2)}.TXT"
    path.write_bytes(price_report(labels, "/".join(stamp)).encode(encoding))
    assert published_beside(tmp_path, book) == path
    assert read_published_prices(path, book).tolist() == [
        [first + t for t in range(len(labels))] for first in (-1.5, 20.25)
    ]


def test_a_price_reports_columns_are_read_by_their_headings(tmp_path):
    book = read_omie(write_small_day(tmp_path, "20251001", QUARTERS))
    labels = sorted(label.lower() for label in [*QUARTERS, "mean"])
    (path := tmp_path / "report.txt").write_text(price_report(labels), encoding="utf-8")
    expected = [20.25 + labels.index(label.lower()) for label in QUARTERS]
    assert read_published_prices(path, book)[1].tolist() == expected


def test_french_prices_under_headings_in_small_letters(tmp_path):
    path = write_french_prices(write_small_day(tmp_path) / "fr.csv", "20250610")
    book, (headings, rows) = read_omie(tmp_path, None, path), path.read_text().split("\n", 1)
    path.write_text(f"{headings.lower()}\n{rows}")
    assert read_omie(tmp_path, None, path).checksum == book.checksum


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            price_report(QUARTERS, "02/10/2025"),
            "line 1: these prices are for 20251002, and the book is for 20251001",
        ),
        (price_report(range(1, 25)), "line 3: the file has 24 periods, and the book has 96"),
        (price_report(QUARTERS).replace("-0,50", "n/a"), "line 4, column H1Q2: 'n/a' is not a number"),
        (
            price_report(QUARTERS).replace("ol (EUR/MWh", "ol (Cent/kWh"),
            "line 4: the price is given in 'Cent/kWh'",
        ),
        (price_report(QUARTERS)[:2000], "line 5: the row is cut off"),
        (price_report(QUARTERS).replace("H2Q1", "H1Q4"), "line 3: no column is headed with period 5 of 96"),
    ],
    ids=["day", "periods", "number", "unit", "cut", "doubled"],
)
def test_a_price_report_that_does_not_fit(tmp_path, text, message):
    book = read_omie(write_small_day(tmp_path, "20251001", QUARTERS))
    (path := tmp_path / "report.txt").write_bytes(text.encode("latin-1"))
    with pytest.raises(micbench.InputError, match=f"report.txt: {message}"):
        read_published_prices(path, book)


@pytest.mark.parametrize(
    ("day", "gone", "message"),
    [
        (
            "20250610",
            "10/06/2025 02:30",
            r"line 215: .* no French price for 02:30 on 2025-06-10; this row has the next",
        ),
        (
            "20250610",
            "10/06/2025 (0[1-9]|1|2)",
            "no French price for 01:00 on 2025-06-10; is the file cut off",
        ),
        ("20250330", "30/03/2025 03:15", "no French price for 03:15 on"),
        ("20241027", r"27/10/2024 02:30:00 \(CET\)", r"no French price for 02:30 \(CET\) on"),
        ("20241027", "27/10/2024 05:00", "no French price for 05:00 on"),
    ],
)
def test_a_missing_french_price_is_named(tmp_path, day, gone, message):
    hours = {"20250330": 23, "20241027": 25}.get(day, 24)
    write_small_day(tmp_path, day, range(1, hours + 1))
    path = write_french_prices(tmp_path / "fr.csv", day)
    path.write_text(re.sub(rf'(?m)^"{gone}.*\n', "", path.read_text()))
    with pytest.raises(micbench.InputError, match=message):
        read_omie(tmp_path, None, path)


@pytest.mark.parametrize("shared", ["periods.csv", "areas.csv", "block-orders.csv", "published-prices.csv"])
def test_a_folder_that_shares_one_name_with_a_layout_is_not_taken_for_it(tmp_path, shared):
    for name in (shared, "bids.csv"):
        (tmp_path / name).write_text("a,b\n1,2\n")
    with pytest.raises(micbench.InputError, match=r"no known layout.*OMIE's.*GME's.*Madani"):
        micbench.read_book(tmp_path)


def test_a_folder_in_a_known_layout_is_told_what_it_lacks(tmp_path):
    (write_madani(tmp_path) / "periods.csv").unlink()
    with pytest.raises(micbench.InputError, match=r"also needs periods\.csv"):
        micbench.read_book(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[end]", "[end],,,,,checked", "[end] must stand alone in its row, which also has 'checked'"),
        ("[orders]", "[orders],,by Ana", "[orders] must stand alone in its row, which also has 'by Ana'"),
        ("[book]", "[book],draft", "line 1: [book] must stand alone"),
        ("[end]", "END", "the last row must be [end], with its brackets"),
        ("[end]", "[ende]", "unknown table 'ende'; did you mean 'end'?"),
    ],
)
def test_a_spoilt_marker_is_not_taken_for_a_cut(tmp_path, old, new, message):
    micbench.write_book(micbench.read_book("cases/congested"), path := tmp_path / "book.csv")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(micbench.InputError, match=re.escape(message)):
        micbench.read_book(path)


def test_a_name_in_capitals_gets_a_hint(tmp_path):
    done = command("run", write_study(tmp_path, solvers=["HIGHS"]), "--out", tmp_path / "out")
    assert done.returncode == 2 and "did you mean 'highs'?" in done.stderr
    with pytest.raises(micbench.InputError, match="did you mean 'cases/sloped'"):
        micbench.read_book("CASES/SLOPED")
