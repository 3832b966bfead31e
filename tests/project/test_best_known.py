"""The script that takes reported results into the library."""

import json
import runpy
import sys
from pathlib import Path

import msgspec
import pytest

import micbench

SCRIPT = Path(__file__).parents[2] / "benchmarks/scripts/best_known.py"
BOOK = "cases/either-not-both"


@pytest.fixture(scope="module")
def record():
    return msgspec.to_builtins(micbench.solve(BOOK).record)


@pytest.fixture
def report(record, tmp_path, monkeypatch):
    """Report that record, with changes, to a library with these figures. Return its figures afterwards."""

    def send(figures, **changes):
        files = [tmp_path / "best-known.json", tmp_path / "open-bounds.json"]
        for file, figure in zip(files, figures, strict=True):
            file.write_text(json.dumps({} if figure is None else {BOOK: figure}))
        (tmp_path / "runs.jsonl").write_text(json.dumps(record | changes) + "\n")
        monkeypatch.setattr(sys, "argv", ["best_known.py", str(tmp_path), "--library", str(tmp_path)])
        runpy.run_path(str(SCRIPT))["main"]()
        return tuple(json.loads(file.read_text()).get(BOOK) for file in files)

    return send


def test_a_proof_closes_a_book(report):
    assert report((6000, 7000)) == report((None, None)) == (6600, None)


def test_each_figure_is_taken_only_if_it_is_better(report):
    assert report((6000, 7000), status="time_limit", bound=6900.001) == (6600, 6900.01)
    assert report((6600, 7000), status="time_limit", bound=8000, accepted=[], welfare=1) == (6600, 7000)
    assert report((6600, None), status="time_limit", bound=8000) == (6600, None)


def test_the_welfare_is_worked_out_anew_and_a_refuted_bound_is_left_out(report):
    assert report((6000, 7000), status="time_limit", bound=None, welfare=6999) == (6600, 7000)
    assert report((6000, 7000), status="time_limit", bound=6500) == (6600, 7000)


def test_what_contradicts_the_library_stops_it(report):
    every_order = [order.id for order in micbench.read_book(BOOK).complex]
    with pytest.raises(SystemExit, match="has no valid clearing"):
        report((6000, 7000), accepted=every_order)
    with pytest.raises(SystemExit, match="refutes the library's bound"):
        report((6000, None))
    with pytest.raises(SystemExit, match="another book"):
        report((6000, 7000), book_checksum="0" * 64)
