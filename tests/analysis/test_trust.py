"""Which claims stand, which records are the same book or contestant, and what the report admits."""

import pytest
from support.records import BEST, record, timed

from micbench.analysis.runs import Results
from micbench.instances.library import load_book
from micbench.report.contents import Analysis


def outcomes(*records):
    return [run.outcome for run in Results(records).runs]


@pytest.mark.parametrize(
    ("fields", "outcome"),
    [
        ({"welfare": BEST - 0.9, "bound": BEST}, "optimal"),
        ({"welfare": BEST - 1.1, "bound": None}, "refuted"),
        ({"welfare": BEST - 900, "bound": BEST, "gap_target": 1e-3}, "optimal"),
        ({"status": "time_limit", "bound": BEST - 0.10}, "time_limit"),
        ({"status": "time_limit", "bound": BEST - 0.12}, "refuted"),
        ({"status": "feasible", "welfare": 5.0}, "feasible"),
        ({"welfare": None, "bound": None}, "refuted"),
        ({"bound": BEST + 50}, "refuted"),
    ],
)
def test_the_tolerances_of_refutation(fields, outcome):
    assert outcomes(record("honest"), record("suspect", **fields)) == ["optimal", outcome]


def test_a_refuted_run_never_counts_as_solved():
    liar = record("liar", seconds=0.01, welfare=BEST - 500, bound=BEST - 500)
    analysis = Analysis([liar, record("slow", seconds=63, status="time_limit")])
    assert analysis.rankings[0].virtual_best.proved == 0
    assert "no winner" in analysis.findings[0]
    assert analysis.tables["trust"].rows[0] == ["liar / highs", 1, 1, 0, 0, 0, 0, 1, 0, 0]
    assert analysis.tables["faults"].rows[0][-1] == (
        "its bound is 100.00 EUR below a valid clearing with 999,600.00 EUR (slow / highs, seed 0)"
    )


def test_a_claimed_welfare_refutes_nothing():
    assert outcomes(record(), record("b", status="invalid", claimed_welfare=2 * BEST)) == [
        "optimal",
        "invalid",
    ]


def test_books_are_the_same_by_checksum_not_by_name():
    low = {"welfare": 5.0, "bound": 5.0}
    assert (
        outcomes(record(book="x", book_checksum="1"), record("b", "y", book_checksum="1", **low))[1]
        == "refuted"
    )
    analysis = Analysis([record(book="x", book_checksum="1"), record("b", "x", book_checksum="2", **low)])
    assert [(run.book.name, run.proved) for run in analysis.study.runs] == [("x #1", True), ("x #2", True)]
    assert any("share a name" in sentence for sentence in analysis.limits)


def test_a_crash_without_a_checksum_still_counts_against_its_contestant():
    (ranking,) = Analysis([record(), record("b", status="error", book_checksum="")]).rankings
    assert [standing.proved for standing in ranking.standings.values()] == [1, 0]


def test_the_library_refutes_only_runs_on_its_very_book():
    name, low = "cases/income-met", {"welfare": 4000.0, "bound": 4000.0}
    assert outcomes(record(book=name, book_checksum=load_book(name).checksum, **low)) == ["refuted"]
    assert outcomes(record(book=name, book_checksum="another book", **low)) == ["optimal"]


def test_settings_that_differ_make_different_contestants():
    runs = [
        record("a", options={"formulation": {"big_m": True}}),
        record("a", options={"formulation": {}}),
        record("b", gap_target=0.01),
        record("b"),
        record("c", formulation_checksum="11"),
        record("c", formulation_checksum="22"),
        record("d", solver="none", presolve=False, options={"formulation": {"depth": 3}}),
    ]
    assert [str(run.contestant) for run in Results(runs).runs] == [
        "a / highs (big_m=true)",
        "a / highs",
        "b / highs (gap=0.01)",
        "b / highs (gap=1e-06)",
        "c / highs (version=11)",
        "c / highs (version=22)",
        "d (no presolve)",
    ]


@pytest.mark.parametrize(
    ("fields", "phrase"),
    [
        ({"machine": {"processor": "other"}}, "2 different machines"),
        ({"versions": {"highs": "2"}}, "mix versions of highs (1 and 2)"),
        ({"time_limit": 10}, "different time limits: 10 s and 63 s"),
        ({"threads": 4}, "different thread counts"),
        ({"solver": "gurobi"}, "Gurobi licence"),
        ({"solver": "tuned", "backend": "gurobi"}, "Gurobi licence"),
        ({"status": "unsupported"}, "neither for nor against"),
        ({"seconds": 70}, "after the time limit"),
    ],
)
def test_limits_are_stated_only_where_they_hold(fields, phrase):
    usual = {"machine": {"processor": "one"}, "versions": {"highs": "1"}}
    assert phrase not in " ".join(Analysis([record(**usual), record("b", **usual)]).limits)
    assert phrase in " ".join(Analysis([record(**usual), record("b", **usual | fields)]).limits)


def test_coverage_tells_unsupported_from_missing():
    runs = timed("a", [1] * 4) + timed("b", [1, "unsupported", "unavailable", None], message="why")
    assert Analysis(runs).tables["coverage"].rows == [["b / highs", 1, 1, 1, 1, "why"]]
