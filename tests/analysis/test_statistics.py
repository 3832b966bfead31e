"""Each measure against a small worked example. With the shift of 1 s, 2^k − 1 seconds are easy."""

import numpy as np
import pytest
from pytest import approx
from support.records import BEST, record, timed

from micbench.analysis import statistics
from micbench.analysis.ranking import duel, rankings
from micbench.analysis.runs import Contestant, Results
from micbench.display import words
from micbench.report.contents import Analysis
from micbench.report.ranking_tables import ranking_table

A, B, C = (Contestant(name, "highs") for name in "abc")


def ranked(*groups):
    return rankings(Results([run for group in groups for run in group]))


def test_shifted_geometric_mean():
    assert statistics.shifted_geometric_mean([1, 7]) == approx(3)  # sqrt(2 × 8) − 1
    assert statistics.shifted_geometric_mean([0, 30], shift=10) == approx(10)
    assert statistics.shifted_geometric_mean([60.0] * 7) == 60


@pytest.mark.parametrize("status", ["time_limit", "memory_limit", "feasible", "invalid", "error"])
def test_a_run_without_proof_is_charged_the_limit_however_soon_it_ends(status):
    (ranking,) = ranked(timed("a", [3, status]), timed("b", [7, 7]))
    assert ranking.contestants == [B, A]
    assert ranking.standings[A].seconds == approx(15)  # sqrt(4 × 64) − 1
    assert ranking.standings[A].proved == 1
    assert ranking.virtual_best.times == [3, 7]


@pytest.mark.parametrize("absent", ["unsupported", "unavailable", None])
@pytest.mark.parametrize("rival_there", [0.01, "time_limit"])
def test_a_book_that_one_side_did_not_run_neither_flatters_nor_punishes(absent, rival_there):
    (ranking,) = ranked(timed("a", [1, 7, absent]), timed("b", [3, 15, rival_there]))
    assert [book.name for book in ranking.books] == ["set/1", "set/2"]
    assert [standing.seconds for standing in ranking.standings.values()] == approx([3, 7])


def test_a_contestant_with_few_books_gets_a_ranking_of_its_own():
    wide, narrow = ranked(timed("a", [1] * 8), timed("b", [3] * 8), timed("c", [0.5, 0.5]))
    assert (wide.contestants, len(wide.books)) == ([A, B], 8)
    assert (narrow.contestants, len(narrow.books)) == ([C, A, B], 2)


def test_contestants_without_a_common_book_are_never_compared():
    study = Results(timed("a", [1, None]) + timed("b", [None, 3]))
    assert sorted(ranking.contestants for ranking in rankings(study)) == [[A], [B]]
    assert duel(study, A, B) is None


def test_ties_share_a_rank():
    analysis = Analysis(timed("a", [1, 7]) + timed("b", [7, 1]) + timed("c", [7, 7]))
    assert [analysis.rankings[0].rank(c) for c in (A, B, C)] == [1, 1, 3]
    assert "a / highs and b / highs tie" in analysis.findings[0]


def test_a_book_with_three_seeds_weighs_as_much_as_one_with_one():
    seeds = timed("a", [3, 0]) + timed("a", [0], seed=1) + timed("a", ["time_limit"], seed=2)
    (ranking,) = ranked(seeds)
    first = (4 * 1.001 * 64) ** (1 / 3)
    assert ranking.standings[A].seconds == approx((first * 1.001) ** 0.5 - 1)
    assert ranking.standings[A].proved == approx(2 / 3 + 1)


def test_the_shortest_time_limit_on_a_book_holds_for_everyone():
    late = record("a", seconds=40, trace=[(2, BEST - 50, BEST + 150), (30, BEST, BEST + 10)])
    (ranking,) = ranked([late, record("b", seconds=7, status="time_limit", time_limit=7)])
    assert [(s.seconds, s.proved) for s in ranking.standings.values()] == [(7, 0), (7, 0)]
    assert ranking.standings[A].mean("gap") == 200


def test_a_repeat_under_a_longer_limit_replaces_the_shorter_one():
    (ranking,) = ranked([record(seconds=7, status="time_limit", time_limit=7), record(seconds=15)])
    assert (ranking.standings[A].seconds, ranking.standings[A].proved) == (15, 1)


def test_without_a_time_limit_a_quick_crash_is_charged_the_longest_time():
    (ranking,) = ranked(timed("a", ["error", 3], time_limit=None), timed("b", [1, 15], time_limit=None))
    assert ranking.standings[A].times == [15, 3]


def test_gaps_are_means_over_the_books_that_have_one():
    (ranking,) = ranked(timed("a", [1, "time_limit", "feasible"]))
    standing = ranking.standings[A]
    assert (standing.mean("gap"), standing.without("gap")) == (500, 1)
    assert standing.mean("gap_percent") == approx(100 * 1000 / (BEST - 400) / 2)
    assert "| (0.0500) | (500) | 1 |" in ranking_table(Results([]), ranking).markdown()


def test_a_contestant_that_finds_nothing_on_its_open_books_has_no_gap_of_zero():
    (ranking,) = ranked([record(book="set/1"), record(book="set/2", status="time_limit", welfare=None)])
    assert (ranking.standings[A].mean("gap"), ranking.standings[A].without("gap")) == (None, 1)


def test_primal_integral():
    trace = [(1, None, 120), (2, 50, 120), (6, 90, 110), (12, 100, 100)]
    assert statistics.primal_integral(trace, 100, 10) == approx(2 + 4 * 0.5 + 4 * 0.1)
    assert statistics.primal_integral([], 100, 10) == 10
    assert statistics.primal_integral([(1, 0, 0)], 0, 10) == 1


def test_a_record_without_a_trace_has_its_clearing_from_its_end():
    (ranking,) = ranked([record("a", seconds=3), record("b", seconds=1, status="feasible", welfare=BEST / 2)])
    assert [ranking.standings[c].primal_integral for c in (A, B)] == approx([3, 1 + 62 * 0.5])


def test_profiles_and_solved_over_time():
    (ranking,) = ranked(timed("a", [1, 8, 5, "time_limit"]), timed("b", [2, 2, "time_limit", "error"]))
    assert ranking.profile(A) == ([1, 4], [0.5, 0.75])
    assert ranking.profile(B) == ([1, 2], [0.25, 0.5])
    assert ranking.solved_over_time(A) == ([1, 5, 8], [1, 2, 3])
    assert ranking.solved_over_time(B) == ([2], [2])


def test_the_profile_takes_the_rankings_time_and_not_a_lucky_seeds():
    lucky = timed("b", [0.5]) + [run for seed in range(1, 5) for run in timed("b", ["time_limit"], seed=seed)]
    (ranking,) = ranked(timed("a", [5]), lucky)
    assert ranking.profile(A) == ([1], [1])
    assert ranking.profile(B) == ([approx(ranking.standings[B].seconds / 5)], [approx(0.2)])


def test_the_interval_of_six_books_spans_their_own_ratios():
    assert statistics.ratio_interval([1, 5, 40] * 2, [1, 5, 40] * 2) == approx((1, 1))
    assert statistics.ratio_interval([2, 3, 4, 5, 6, 10], [1] * 6) == approx((2, 10))


@pytest.mark.parametrize("books", [6, 8, 12, 20])
@pytest.mark.parametrize("factor", [1, 2])
def test_the_interval_holds_the_true_ratio_in_94_of_100_trials(books, factor):
    dice = np.random.default_rng(0)
    typical = np.exp(dice.uniform(np.log(0.05), np.log(30), (3000, books)))
    times, base = (each * typical * dice.lognormal(0, 0.3, typical.shape) for each in (factor, 1))
    means = [statistics.shifted_geometric_mean(each.ravel()) for each in (times, base)]
    true = 1 if factor == 1 else means[0] / means[1]
    lows, highs = np.transpose([statistics.ratio_interval(*pair) for pair in zip(times, base, strict=True)])
    assert 0.94 <= np.mean((lows <= true) & (true <= highs)) <= 0.98


def test_the_interval_leaves_out_1_just_if_the_test_rejects_it():
    dice, rejected = np.random.default_rng(0), []
    for _ in range(60):
        times, base = dice.lognormal(0.7, 0.6, 9), dice.lognormal(0, 0.6, 9)
        (p,) = statistics.corrected_p_values((np.log1p(times) - np.log1p(base))[:, None])
        low, high = statistics.ratio_interval(times, base)
        assert (p < 0.05) == (not low <= 1 <= high)
        rejected.append(p < 0.05)
    assert 10 < sum(rejected) < 50


def test_strength_uses_only_books_where_everyone_reports():
    runs = [
        record("a", "set/1", relaxation_bound=BEST + 10, nodes=0),
        record("a", "set/2", relaxation_bound=BEST + 9000, nodes=30),
        record("b", "set/1", 2, relaxation_bound=BEST + 30, nodes=5, cuts=4),
        record("b", "set/2", 2, nodes=5, cuts=4),
    ]
    assert Analysis(runs).tables["strength"].rows == [
        ["a / highs", 10, None, approx(10), None],
        ["b / highs", 30, None, 5, 4],
        ["books compared", "1", "0", "2", "2"],
    ]


def test_spread_over_seeds():
    runs = timed("a", [1, 21, "time_limit", 5]) + timed("a", [2, "time_limit", "time_limit"], seed=1)
    assert Analysis(runs).tables["seeds"].rows == [["a / highs", 2, 2.5, 3, 1]]


def test_each_family_has_its_own_grid():
    runs = timed("a", [1, 1], "mic") + timed("b", [3, 3], "mic") + timed("a", [7], "x/scalable")
    runs += timed("b", [3], "x/scalable") + timed("a", ["unsupported"] * 2, "mic", solver="scip")
    analysis = Analysis(runs)
    grid = analysis.tables["family-1-mic"]
    assert grid.rows == [["a", 1, 2, "unsupported", None], ["b", 3, 2, None, None]]
    assert grid.best == [(0, 1), (0, 2)]
    assert analysis.tables["families"].rows == [["a / highs", 2, 1, 1, 7], ["b / highs", 2, 3, 1, 3]]


def test_a_share_of_books_never_rounds_to_all_or_none():
    assert [words.share_of_books(n) for n in (9.97, 0.01, 1 / 3 + 2 / 3, 2.5)] == ["9.9", "0.1", "1", "2.5"]
