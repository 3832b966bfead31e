"""Studies at the edges, the report's folder, and the picture of the market."""

import json
import subprocess
import sys

import pytest
from pytest import approx
from support.records import record, timed, write_records
from support.studies import command, write_study

import micbench
from micbench.analysis.runs import Results
from micbench.day.picture import Day, write_market_picture
from micbench.errors import InputError
from micbench.formats.native.clearing import clearing_to_dict
from micbench.instances.library import load_book
from micbench.instances.random_books import random_book
from micbench.market.referee import referee
from micbench.market.settle import settle
from micbench.report.markets import market_days
from micbench.report.write import write_report
from micbench.verify.enumeration import best_by_enumeration


def page_of(folder, records):
    return write_report([write_records(folder, records)], folder / "report").read_text("utf-8")


@pytest.mark.parametrize(
    ("records", "sentence"),
    [
        ([], "There are no runs"),
        (timed("a", ["unsupported", "unavailable"]), "Nothing can be ranked"),
        (timed("a", ["error", "invalid"], time_limit=None) + timed("b", ["error"] * 2), "there is no winner"),
    ],
)
def test_a_study_without_results_says_so(tmp_path, records, sentence):
    assert sentence in page_of(tmp_path, records)


def test_the_command_reports_a_single_bare_record(tmp_path):
    bare = {"format": 1, "instance": "b.json", "formulation": "f", "solver": "s", "status": "optimal"}
    (tmp_path / "runs.jsonl").write_text(json.dumps(bare | {"welfare": 0, "seconds": {"total": 2}}))
    done = subprocess.run(
        [sys.executable, "-m", "micbench", "report", tmp_path], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "f / s is the only contestant on 1 book: 1 proved, in 2.00 s" in done.stdout
    assert str(tmp_path) not in (tmp_path / "report/index.html").read_text("utf-8")


def test_a_new_report_removes_its_own_stale_files_and_no_others(tmp_path):
    page_of(tmp_path, timed("a", ["unsupported"]))
    stale, mine = tmp_path / "report/tables/coverage.tex", tmp_path / "report/tables/mine.tex"
    assert stale.exists()
    mine.write_text("mine")
    with (tmp_path / "report/report-files.txt").open("a") as listing:
        listing.write("../runs.jsonl\n")
    page_of(tmp_path, [])
    assert (stale.exists(), mine.exists(), (tmp_path / "runs.jsonl").exists()) == (False, True, True)


def test_a_file_that_no_report_wrote_is_never_replaced(tmp_path):
    (tmp_path / "report").mkdir()
    (tmp_path / "report/index.html").write_text("my site")
    with pytest.raises(InputError, match=r"index\.html: the report would replace"):
        page_of(tmp_path, [])
    assert [path.read_text() for path in (tmp_path / "report").iterdir()] == ["my site"]


def solved(book):
    return book, settle(book, best_by_enumeration(book)[1])


def test_the_pictured_welfare_is_the_referees():
    for seed in range(15):
        book, clearing = solved(random_book(seed))
        assert Day(book, clearing).welfare == approx(referee(book, clearing).welfare, abs=1e-6)


def test_the_pictured_flow_runs_towards_the_higher_price_at_full_capacity():
    day = Day(*solved(load_book("cases/congested")))
    (((first, second), (flow, lowest, highest)),) = day.links.items()
    prices = dict(zip(day.book.zones, day.clearing.prices[:, 0], strict=True))
    assert flow[0] == (highest if prices[second] > prices[first] else lowest)[0] != 0
    sold = (day.book.orders.quantity * day.clearing.orders)[day.book.orders.sells].sum()
    sold += sum(order.steps.quantity @ day.clearing.complex[order.id].steps for order in day.book.complex)
    assert day.traded[0].sum() == approx(sold)


def test_a_picture_of_unlike_books_says_why_an_order_is_rejected(tmp_path):
    days = [solved(load_book(f"cases/{name}")) for name in ("income-short", "congested", "quarter-hours")]
    write_market_picture(days, tmp_path / "week.html")
    page = (tmp_path / "week.html").read_text("utf-8")
    rejected = Day(*days[0]).rejected[0]
    for text in (
        "Load served",
        "Welfare",
        "Price",
        "Net flow",
        f"{rejected.id} ({rejected.zone})",
        rejected.why,
    ):
        assert text in page
    write_market_picture(days[:1], tmp_path / "day.PNG")
    assert (tmp_path / "day.PNG").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match=r"must end in one of \.html"):
        write_market_picture(days, tmp_path / "week.docx")


def income_met(**fields):
    book, clearing = solved(load_book("cases/income-met"))
    known = {
        "welfare": 6400.0,
        "bound": 6400.0,
        "book_checksum": book.checksum,
        "accepted": clearing.accepted,
    }
    return record(book="cases/income-met", **known | fields)


def pictured(records, folder, patterns=None):
    return [day.welfare for days, _ in market_days(Results(records), [folder], patterns) for day in days]


def test_without_a_stored_clearing_the_selection_is_settled_again(tmp_path):
    assert 'id="figure-market"' in page_of(tmp_path, [income_met()])
    assert (tmp_path / "report/figures/market.pdf").exists()


def test_a_stored_clearing_is_used(tmp_path):
    (tmp_path / "clearings").mkdir()
    (tmp_path / "clearings/r1.json").write_text(
        json.dumps(clearing_to_dict(*solved(load_book("cases/income-met"))))
    )
    assert pictured([income_met(accepted=None, run_id="r1")], tmp_path) == approx([6400])


@pytest.mark.parametrize("fields", [{"book_checksum": "changed"}, {"accepted": []}, {"accepted": ["nobody"]}])
def test_a_market_that_is_not_the_runs_is_not_drawn(tmp_path, fields):
    assert pictured([income_met(**fields)], tmp_path) == []
    with pytest.raises(InputError, match="cases/income-met"):
        pictured([income_met(**fields)], tmp_path, ["cases"])


def test_an_unknown_market_gets_a_hint(tmp_path):
    with pytest.raises(InputError, match="did you mean 'cases'"):
        pictured([income_met()], tmp_path, ["case"])


def test_a_book_that_is_gone_is_drawn_from_its_copy_in_the_results_folder(tmp_path):
    micbench.write_book(load_book("cases/income-met"), book := tmp_path / "mine.json")
    study = write_study(tmp_path, instances=[str(book)], formulations=["iterative"])
    assert command("run", study, "--out", tmp_path / "results", "--no-report").returncode == 0
    book.unlink()
    write_report(tmp_path / "results", tmp_path / "report")
    assert (tmp_path / "report/figures/market.svg").exists()
