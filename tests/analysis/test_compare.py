import random
import subprocess
import sys

import pytest
from support.records import BEST, record, timed, write_records

from micbench.analysis.regression import compare
from micbench.errors import InputError

TIMES = [0.2, 0.3, 0.35, 0.4, 0.5, 0.55, 0.6, 0.7]


def changes(old, new, **options):
    return [(change.kind, change.where) for change in compare(old, new, **options).changes]


def test_noise_is_no_change():
    rng = random.Random(0)

    def noisy():
        return timed("a", [time * rng.uniform(0.85, 1.15) for time in (0.01, 0.02, 0.1, 0.5, 1, 3, 10, 40)])

    assert [changes(noisy(), noisy()) for _ in range(30)] == [[]] * 30


def test_a_small_change_on_every_book_is_found_across_books():
    old, new = timed("a", TIMES), timed("a", [1.5 * time for time in TIMES])
    assert changes(old, new) == [("slower", "8 books")]
    assert changes(new, old) == [("faster", "8 books")]
    assert changes(old, new, tolerance=0.6) == []


def test_a_large_change_is_found_on_one_book():
    assert changes(timed("a", [2, 2]), timed("a", [2, 6])) == [("slower", "set/2")]
    assert changes(timed("a", [0.01]), timed("a", [0.05])) == []


def test_a_change_must_hold_for_every_seed():
    old = [record(seconds=time, seed=seed) for seed, time in enumerate([2, 20])]
    assert changes(old, [record(seconds=time, seed=seed) for seed, time in enumerate([30, 10])]) == []
    assert changes(old, [record(seconds=time, seed=seed) for seed, time in enumerate([6, 60])]) != []


def test_a_timeout_is_a_regression_unless_the_proof_was_at_the_limit_anyway():
    assert changes(timed("a", [5, 60]), timed("a", ["time_limit"] * 2)) == [("slower", "set/1")]


def test_another_time_limit_is_no_change():
    old, new = record(seconds=40), record(seconds=10, status="time_limit", time_limit=10)
    assert changes([old], [new]) == changes([new], [old]) == []


@pytest.mark.parametrize(
    "fields", [{"status": "error"}, {"status": "invalid"}, {"welfare": BEST - 50, "bound": BEST - 50}]
)
def test_a_wrong_answer(fields):
    good, bad = record(seconds=9, formulation_checksum="1"), record(formulation_checksum="2", **fields)
    assert changes([good], [bad]) == [("wrong", "set/1")]
    assert changes([bad], [good]) == [("fixed", "set/1")]
    assert changes([good, bad], [bad]) == [("still wrong", "set/1")]


@pytest.mark.parametrize("status", ["unsupported", "memory_limit", "feasible"])
def test_a_lost_ability(status):
    assert changes([record()], [record(status=status)]) == [("lost", "set/1")]
    assert changes([record(status=status)], [record()]) == [("gained", "set/1")]


def test_a_heuristic_is_judged_by_its_welfare_and_its_real_time():
    old = [record(status="feasible")]
    assert changes(old, [record(status="feasible", welfare=BEST - 900)]) == [("lost", "set/1")]
    assert changes(old, [record(status="feasible", seconds=9)]) == [("slower", "set/1")]


def test_losing_the_clearing_or_the_bound_is_a_regression():
    stopped = [record(seconds=63, status="time_limit")]
    for lost in ({"welfare": None}, {"bound": None}, {"bound": BEST + 90_000}):
        worse = [record(seconds=63, status="time_limit", **lost)]
        assert changes(stopped, worse) == [("lost", "set/1")]
        assert changes(worse, stopped) == [("gained", "set/1")]
    assert changes(stopped, [record(seconds=63, status="time_limit", bound=BEST + 2000)]) == []


def test_a_heuristic_that_now_times_out_without_a_clearing_is_a_regression():
    stuck = record(seconds=63, status="time_limit", welfare=None, bound=None)
    assert changes([record(status="feasible")], [stuck]) == [("lost", "set/1"), ("slower", "set/1")]


def test_an_edited_preset_is_compared_under_its_name():
    old, new = (timed("a", [time], solver="tuned", options={"solver": {"effort": time}}) for time in (2, 9))
    result = compare(old + timed("b", [1]), new + timed("b", [1]))
    assert [(change.kind, str(change.contestant)) for change in result.changes] == [("slower", "a / tuned")]
    assert result.notes == ["The settings of a / tuned were edited, from effort=2 to effort=9."]


def test_memory_is_compared_by_what_a_run_adds():
    old = [record(peak_memory_mb=90, added_memory_mb=10)]
    assert changes(old, [record(peak_memory_mb=300, added_memory_mb=12)]) == []
    assert changes(old, [record(peak_memory_mb=160, added_memory_mb=80)]) == [("larger", "set/1")]


def test_what_cannot_be_compared_is_noted():
    result = compare(timed("a", [1, 1, 1]), timed("a", [1, "unavailable"]))
    assert result.changes == []
    assert "set/3" in result.notes[0] and "set/2" in result.notes[1]
    with pytest.raises(InputError, match="nothing to compare"):
        compare([record()], [record(book_checksum="changed")])
    with pytest.raises(InputError, match="nothing to compare"):
        compare([record()], [record(status="unavailable")])


def test_exit_codes(tmp_path):
    old = write_records(tmp_path / "old", timed("[bold]a", [2]))
    new = write_records(tmp_path / "new", timed("[bold]a", [8]))

    def run(*folders):
        return subprocess.run(
            [sys.executable, "-m", "micbench", "compare", *folders], capture_output=True, text=True
        )

    slower, faster, missing = run(old, new), run(new, old), run(old, tmp_path / "nowhere")
    assert (slower.returncode, faster.returncode, missing.returncode) == (1, 0, 2)
    assert "[bold]a / highs on set/1: 2.00 s to 8.00 s" in slower.stdout
    assert "No regression" in faster.stdout
    assert "nowhere" in missing.stderr and "Traceback" not in missing.stderr
