"""An exported model, read by a solver alone, has the book's welfare."""

import subprocess
import sys
from dataclasses import replace

import highspy
import pyscipopt
import pytest

from micbench.export.model import export_model
from micbench.instances.library import best_known_welfare, load_book

BOOKS = ["congested", "scheduled-stop", "scalable", "buy-block-rescues", "merit-order", "nothing-trades"]


def by_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("threads", 0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getInfo().objective_function_value


def by_scip(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.optimize()
    return model.getObjVal()


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize("formulation", ["primal-dual", "indicator-split", "bilinear"])
def test_the_file_has_the_welfare_with_its_constants(formulation, suffix, tmp_path):
    path = tmp_path / f"model{suffix}"
    for name in [f"cases/{case}" for case in [*BOOKS, "sloped"]] + ["iberian-like/tiny"]:
        book = load_book(name)
        for presolve in (True, False) if name.startswith("cases") else (True,):
            export_model(book, formulation, path, presolve=presolve)
            is_linear = formulation != "bilinear" and not book.has_linear_orders
            for read in (by_scip, by_highs) if is_linear else (by_scip,):
                assert read(path) == pytest.approx(best_known_welfare(name), rel=1e-6, abs=0.01), name


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_ids_that_no_file_could_hold_stay_apart(suffix, tmp_path):
    book = load_book("cases/either-not-both")
    plants = tuple(
        replace(plant, id=name) for plant, name in zip(book.complex, ["a <= ñ", "a >= é"], strict=True)
    )
    export_model(replace(book, complex=plants), "primal-dual", tmp_path / f"m{suffix}", presolve=False)
    assert by_highs(tmp_path / f"m{suffix}") == pytest.approx(6600)


@pytest.mark.parametrize(
    ("book", "formulation", "out", "cause"),
    [
        ("cases/income-met", "lazy-mic", "m.lp", "has no single model"),
        ("cases/income-met", "selection-search", "m.lp", "has no single model"),
        ("cases/load-gradient", "bilinear", "m.lp", "load gradients"),
        ("cases/income-met", "primal-dual", "m.txt", "must end in .mps or .lp"),
    ],
)
def test_a_refusal_says_why_and_writes_nothing(book, formulation, out, cause, tmp_path):
    command = [sys.executable, "-m", "micbench", "export", book, out, "--formulation", formulation]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr
    assert list(tmp_path.iterdir()) == []
