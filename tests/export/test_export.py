"""An exported model, read by a solver alone, has the book's welfare."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace

import highspy
import pyscipopt
import pytest
from support.studies import ROOT, command

from micbench import write_book
from micbench.export.model import export_model
from micbench.export.sets import _known_values
from micbench.instances.library import best_known_bound, best_known_welfare, instance_names, load_book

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
        ("cases/load-gradient", str(ROOT / "examples/incremental.py"), "m.lp", "load gradients"),
        ("cases/*", "primal-dual", "m.mps", "into a folder"),
        ("cases/sloped", "primal-dual", "set", "none of these books"),
        ("cases/income-met", "primal-dual", "m.txt", "must end in .mps or .lp"),
    ],
)
def test_a_refusal_says_why_and_writes_nothing(book, formulation, out, cause, tmp_path):
    command = [sys.executable, "-m", "micbench", "export", book, out, "--formulation", formulation]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr
    assert list(tmp_path.iterdir()) == []


def by_cbc(path):
    solution = path.with_name("cbc.txt")
    subprocess.run(["cbc", path, "solve", "solution", solution], check=True, capture_output=True)
    return float(re.match(r"Optimal - objective value (\S+)", solution.read_text())[1])


def by_glpk(path):
    solution, kind = path.with_name("glpk.txt"), "--lp" if ".lp" in path.name else "--freemps"
    subprocess.run(["glpsol", kind, path, "--write", solution], check=True, capture_output=True)
    text = solution.read_text()
    assert re.search(r"Status: +(INTEGER )?OPTIMAL", text)
    return float(re.search(r"(?m)^s .* (\S+)$", text)[1])


@pytest.fixture
def readers(require):
    require(shutil.which("cbc") and shutil.which("glpsol"), "CBC or GLPK")
    return by_cbc, by_glpk, by_highs, by_scip


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_four_solvers_find_the_optimum_of_a_portable_file(readers, suffix, tmp_path):
    path = tmp_path / f"model{suffix}"
    cases = [*BOOKS, "negative-price", "load-gradient", "flow-based", "child-saves-parent"]
    jobs = [(f"cases/{case}", "primal-dual", presolve) for case in cases for presolve in (True, False)]
    jobs += [
        ("cases/either-not-both", "indicator-split", False),
        ("iberian-like/short-1", "primal-dual", True),
    ]
    for name, formulation, presolve in jobs:
        export_model(load_book(name), formulation, path, presolve=presolve, portable=True)
        for read in readers:
            assert -read(path) == pytest.approx(best_known_welfare(name), rel=1e-7, abs=0.01), (name, read)


def test_a_set_has_a_file_and_a_known_value_for_each_book(readers, tmp_path):
    done = command("export", "cases/s[cl]*", "set", cwd=tmp_path)
    assert "cases/sloped: left out: a portable file must be linear" in done.stderr
    write_book(load_book("cases/income-met"), tmp_path / "My day.csv")
    assert command("export", "*.csv", "set", cwd=tmp_path).returncode == 0
    *known, unknown = map(str.split, (tmp_path / "set/best-known.solu").read_text().splitlines())
    assert [line[:2] for line in known] == [["=opt=", "cases-scalable"], ["=opt=", "cases-scheduled-stop"]]
    assert unknown == ["=unkn=", "my-day"]
    for _, name, value in [*known, [*unknown, -6400]]:
        for read in readers:
            assert read(tmp_path / f"set/{name}.mps.gz") == pytest.approx(float(value))


def test_an_open_book_has_both_its_bounds_in_the_set():
    name = next(name for name in instance_names() if best_known_bound(name))
    assert _known_values("x", name) == [
        f"=best= x -{best_known_welfare(name)}",
        f"=bestdual= x -{best_known_bound(name)}",
    ]


def test_a_file_that_is_not_portable_says_so(tmp_path):
    assert "add --portable" in command("export", "cases/income-met", "m.mps", cwd=tmp_path).stderr
