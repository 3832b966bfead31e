"""No verdict or winner without evidence, and no real difference passed off as noise."""

import itertools

import numpy as np
import pytest
from pytest import approx
from support.records import BEST, record, timed

from micbench.analysis.statistics import corrected_p_values
from micbench.errors import InputError
from micbench.report import findings
from micbench.report.contents import Analysis


def verdicts(records):
    return {(each["a"][0], each["b"][0]): each for each in findings.as_data(Analysis(records))["verdicts"]}


def test_the_test_against_counted_sign_patterns():
    assert corrected_p_values(np.arange(1.0, 7)[:, None]) == approx([2 / 64])
    # Only the smallest difference has the other sign: two of 128 patterns are as extreme, on each side.
    assert corrected_p_values(np.array([[-0.1, 1, 2, 3, 4, 5, 6]]).T) == approx([4 / 128])


def test_the_correction_against_a_step_down_by_hand():
    differences = np.random.default_rng(1).normal([2.0, 0.8, 0.0], 1, (8, 3))
    signs = np.array(list(itertools.product([1, -1], repeat=8)))
    strength = np.abs(signs @ differences) / np.sqrt((differences**2).sum(axis=0))
    expected, left, floor = {}, [0, 1, 2], 0.0
    while left:
        top = max(left, key=lambda j: strength[0, j])
        expected[top] = floor = max(floor, np.mean(strength[:, left].max(axis=1) >= strength[0, top] - 1e-9))
        left.remove(top)
    assert corrected_p_values(differences) == approx([expected[j] for j in range(3)])


@pytest.mark.parametrize("timeouts", [10, 14, 18])
def test_a_little_faster_on_most_books_does_not_hide_timeouts_on_the_rest(timeouts):
    runs = timed("a", [1] * 47) + timed("b", [0.97] * (47 - timeouts) + ["time_limit"] * timeouts)
    assert verdicts(runs)["b", "a"]["verdict"] == "slower"


def test_few_reports_on_twelve_equals_hold_any_verdict():
    def holds_one(seed):
        times = np.random.default_rng(seed).lognormal(1, 0.3, (12, 20)).tolist()
        runs = [run for name, row in zip("abcdefghijkl", times, strict=True) for run in timed(name, row)]
        return any(each["verdict"] in ("slower", "faster") for each in verdicts(runs).values())

    assert sum(map(holds_one, range(40))) <= 4


def test_the_verdict_describes_a():
    runs = timed("a", [1, 2, 3, 4, 5, 6, 7, 8]) + timed("b", [3, 5, 8, 9, 14, 13, 20, 19])
    found = verdicts(runs + timed("c", [2, 1, 4, 3, 6, 5, 8, 7.5]))
    assert {pair: each["verdict"] for pair, each in found.items()} == {
        ("c", "a"): "within noise",
        ("b", "a"): "slower",
        ("c", "b"): "faster",
    }
    assert found["b", "a"]["ratio"] > 1 > found["c", "b"]["ratio"]


def test_neither_seeds_nor_books_where_both_time_out_are_evidence():
    stuck = ["time_limit"] * 20
    runs = [
        run
        for seed in range(10)
        for run in timed("a", [1, 2, 3, 4, 5, *stuck], seed=seed) + timed("b", [9] * 5 + stuck, seed=seed)
    ]
    assert verdicts(runs)["b", "a"].items() >= {"p": None, "verdict": "too few books to tell"}.items()


def test_methods_that_prove_nothing_are_ranked_by_their_welfare():
    good = timed("good", ["feasible"] * 3)
    rejects = [record("bad", run.instance, 0.01, "feasible", welfare=BEST / 2, bound=BEST) for run in good]
    blind = timed("blind", ["time_limit"] * 3, welfare=None)
    analysis = Analysis(blind + rejects + good)
    assert [
        (row["contestant"], row["rank"], row["distance_eur"]) for row in findings.as_data(analysis)["ranking"]
    ] == [("good / highs", 1, 0), ("bad / highs", 2, BEST / 2 - 400), ("blind / highs", 3, None)]
    assert "the clearings of good / highs are on average 0 EUR below" in analysis.findings[0]


def test_one_book_names_no_winner():
    runs = (
        timed("a", [1] * 12, "mic")
        + timed("b", [3] * 12, "mic")
        + timed("a", [7], "omie")
        + timed("b", [3], "omie")
    )
    text = " ".join(Analysis(runs).findings)
    assert "a / highs is the fastest of 2 contestants on 13 books" in text
    assert "a / highs on mic" in text
    assert "on omie" not in text
    assert "but that could be noise" in text
    assert "no clear winner" in Analysis(timed("a", [1]) + timed("b", [50])).findings[0]


def test_the_solver_to_take_and_the_gain_of_choosing_by_family():
    runs = timed("f", [1] * 30, "x") + timed("f", [7] * 30, "x", solver="scip")
    runs += timed("f", [3] * 10, "y") + timed("f", [1] * 10, "y", solver="scip") + timed("g", [2] * 30, "x")
    analysis = Analysis(runs)
    single, other = 2**1.25 - 1, 2**2.5 - 1
    assert analysis.tables["solvers"].rows == [
        ["f", 40, "highs", approx(single), "scip", approx(other / single), approx(0, abs=0.01), "take highs"],
    ]
    assert list(findings.solvers_by_family(analysis)) == [
        "For f, choosing the solver by family is 1.38 times as fast as any single one: "
        "take scip on y, and highs elsewhere."
    ]


def test_the_effects_of_solver_and_presolve_point_the_right_way():
    runs = timed("a", [2] * 6) + timed("a", [6] * 6, solver="scip") + timed("a", [8] * 6, presolve=False)
    text = " ".join(Analysis(runs).findings)
    assert "For a, take highs: scip takes 3.00 times as long" in text
    assert "takes 4.00 times as long as with it. It helps 1 of 1 contestant by more than noise." in text


def test_a_switch_does_not_seem_useless_where_the_books_are_too_few():
    runs = timed("a", [2] * 12) + timed("a", [1, 4] * 6, presolve=False)
    runs += timed("b", [2] * 3) + timed("b", [20] * 3, presolve=False)
    text = " ".join(Analysis(runs).findings)
    assert "It helps 0 of 2 contestants by more than noise. For 1 of them there are too few books" in text


def test_the_virtual_best_is_never_worse_than_the_leader():
    dice = np.random.default_rng(0)
    for _ in range(40):
        runs = [
            record("oracle", f"set/{book}", 63, "time_limit", welfare=BEST, bound=None) for book in range(4)
        ]
        for name, book in itertools.product("abc", range(4)):
            welfare, bound = (
                None if dice.random() < 0.3 else BEST + s * dice.uniform(9, 9e3) for s in (-1, 1)
            )
            stopped = record(name, f"set/{book}", 63, "time_limit", welfare=welfare, bound=bound)
            runs.append(stopped if dice.random() < 0.7 else record(name, f"set/{book}", dice.uniform(1, 9)))
        table = Analysis(runs).tables["ranking"]
        for column, leader, best in zip(table.columns, table.rows[0], table.rows[-1], strict=True):
            if (
                column.title.endswith(("(EUR)", "(%)", "(s)"))
                and leader is not None
                and "spent" not in column.title
            ):
                assert best <= leader + 1e-9, column.title


def test_the_table_by_book_has_the_chosen_contestants_and_marks_the_best():
    runs = timed("a", [2, "time_limit", "unsupported"], nodes=5) + timed(
        "c", [0.1, 0.1, 0.1], gap_target=0.01
    )
    runs += [
        record("c", "set/2", 3),
        record("b", "set/1", 1),
        record("b", "set/3", 63, "time_limit", welfare=None),
    ]
    runs += [record("b", "set/2", 4, "feasible")]
    table = Analysis(runs, ["b/highs=Ours = new", "a / highs"]).tables["by-book"]
    assert [name for name, _ in table.groups] == ["", "Ours = new", "a / highs"]
    assert table.shown(bold="*{}*") == [
        ["set/1", "*1.00*", "0", "0", "–", "2.00", "0", "0", "5"],
        ["set/2", "(4.00)", "(-0.040)", "(-400)", "–", "(63.0)", "*0.100*", "*1,000*", "5"],
        ["set/3", "(63.0)", "(0.060)", "(600)", "–", "", "", "", ""],
        ["Proved, of 2", "1", "", "", "", "1", "", "", ""],
        ["Mean of 2", "10.3", "–", "–", "–", "12.9", "0.050", "500", "5"],
    ]
    assert list(map(str, Analysis(runs, ["c / highs (gap=0.01)=Loose"]).study.contestants)) == ["Loose"]
    with pytest.raises(InputError, match="did you mean 'a / highs'"):
        Analysis(runs, ["a / hihgs=A"])
