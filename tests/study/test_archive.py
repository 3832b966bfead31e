"""An archive repeats its study, whatever has become of the originals."""

import io
import shutil
import subprocess
import tomllib
import zipfile

import pytest
from support.studies import ROOT, command, posix_only, stored, write_plugin, write_study

import micbench
from micbench.study.archive import write_archive
from micbench.study.as_run import _toml_lines
from micbench.study.shelf import Shelf
from micbench.study.study_file import read_study

ALONE = "NEEDS_SOLVER = False\ndef search(market, context, *, effort=1): context.report([])"


def answers(records):
    return sorted((r["run_id"], r["instance"], r["formulation"], r["status"], r["welfare"]) for r in records)


@posix_only
def test_it_repeats_every_kind_of_contestant_without_the_originals(require, tmp_path):
    require(shutil.which("cc"), "a C compiler")
    home = tmp_path / "author"
    for folder in ("study/días", "code", "data"):
        (home / folder).mkdir(parents=True)
    shutil.copytree(ROOT / "examples/program", home / "study/c")
    subprocess.run(["cc", "-o", "merit_order", "merit_order.c"], cwd=home / "study/c", check=True)
    shutil.copy(ROOT / "examples/scipy_solver.py", home / "code/by_scipy.py")
    write_plugin(home / "code", "adapter", "from by_scipy import *")
    write_plugin(home / "code", "helper", "from micbench.formulations.primal_dual import build")
    source = """
        from pathlib import Path
        import helper
        FILES = ["../data/sign.txt"]
        def build(market, depth=0):
            assert (Path(__file__).parent / FILES[0]).read_text() == "as it ran"
            return helper.build(market)
    """
    write_plugin(home / "code", "mine", source)
    (home / "data/sign.txt").write_text("as it ran")
    (home / "data/highs.set").write_text("mip_heuristic_effort = 0.2\n")
    micbench.write_book(micbench.read_book("cases/income-met"), home / "study/días/a [1].csv")
    micbench.write_book(micbench.read_book("cases/income-short"), home / "data/b.xlsx")
    tables = f"""
        [[part]]
        formulations = "c/merit_order.toml"
        instances = ["días/*", "cases/income-m*", "../data/b.xlsx", "{home}/data/b.xlsx"]
        [[part]]
        time_limit = 0.001
        [presets.tuned]
        solver = "highs"
        parameter_file = "../data/highs.set"
        safeguards = false
        [variants."deep one"]
        formulation = "{home}/code/mine.py"
        sweep.depth = [1, 2]
    """
    keys = {"formulations": ["deep one"], "solvers": ["tuned", "../code/adapter.py"], "description": "Él"}
    study = write_study(home / "study", tables, **keys)
    written = study.read_bytes()
    micbench.run_study(study, tmp_path / "out", time_limit=50)
    shutil.rmtree(home)
    done = command("archive", "out", "sent.zip", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "") and "8 records" in done.stdout
    first = answers(stored(tmp_path / "out"))
    shutil.rmtree(tmp_path / "out")

    shutil.unpack_archive(tmp_path / "sent.zip", referee := tmp_path / "referee")  # it drops the modes
    readme = (referee / "README.md").read_text(encoding="utf-8")
    for line in [line for line in readme.splitlines() if line.startswith("micbench ")]:
        done = command(*line.split()[1:], *["--no-report"] * ("run" in line), cwd=referee)
        assert "note" not in done.stderr and done.returncode in (0, "compare" in line), done.stderr
    assert answers(stored(referee / "again")) == answers(stored(referee / "results")) == first
    assert {(status, welfare > 0) for *_, status, welfare in first} == {("optimal", True)}
    assert (referee / "study-as-written.toml").read_bytes() == written and "Él" in readme
    assert {"micbench", "highspy", "pyomo"} < {
        line.partition("==")[0] for line in (referee / "requirements.txt").read_text().split()
    }
    assert len(list(referee.glob("results/*/*"))) == 2 * 8


def test_it_says_what_it_lacks_and_holds_only_the_last_study(tmp_path, caplog):
    (tmp_path / "far.txt").write_text("")
    write_plugin(tmp_path, "mine", f"FILES = [{str(tmp_path / 'far.txt')!r}]\n{ALONE}")
    (tmp_path / "books").mkdir()
    for name in ("secret", "open"):
        micbench.write_book(micbench.read_book("cases/income-met"), tmp_path / f"books/{name}.json.gz")
    out = tmp_path / "out"
    study = write_study(tmp_path, formulations=["mine.py"], instances=["**/*.json.gz"])
    assert len(micbench.run_study(study, out)) == 2
    assert len(Shelf(read_study(study), io.BytesIO()).add(("**/*.json.gz",))) == 2  # and not their copies

    def stop(record):
        raise KeyboardInterrupt

    study = write_study(tmp_path, formulations=["mine.py"], instances=["books/open.*"], seeds=[0, 1, 2])
    with pytest.raises(KeyboardInterrupt):
        micbench.run_study(study, out, on_record=stop)
    assert len(write_archive(out / "runs.jsonl", tmp_path / "a.zip")) == 2
    assert "left out: 1 of its records" in caplog.text
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        assert "secret" not in " ".join(archive.namelist())
        for text in (caplog.text, archive.read("README.md").decode()):
            assert "1 of its 3 runs have no record" in text and "another folder: far.txt" in text

    for kept in (*out.glob("as-run/methods/*/mine.py"), *out.glob("as-run/books/open*")):
        kept.write_text("edited")
        with pytest.raises(micbench.InputError, match=f"{kept.name}: it is missing, or not as it ran"):
            write_archive(out, tmp_path / "b.zip")
    micbench.run_study(study, out)
    assert not (tmp_path / "b.zip").exists() and len(write_archive(out, tmp_path / "b.zip")) == 3


@pytest.mark.parametrize(
    ("results", "file", "cause"),
    [
        (ROOT / "tests/fixtures/format-1/results", "a.zip", "run the study again"),
        (ROOT / "tests/fixtures/format-1/results", "a.tar", "must end in .zip"),
        (ROOT / "tests/nowhere", "a.zip", "no such results folder"),
    ],
)
def test_a_refusal_says_why_and_writes_nothing(tmp_path, results, file, cause):
    with pytest.raises(micbench.InputError, match=cause):
        write_archive(results, tmp_path / file)
    assert list(tmp_path.iterdir()) == []


def test_any_text_and_number_of_a_study_file_is_written_back():
    options = {"a/b c": [1e-7, float("inf"), -3, True], "": '"\\\n\t\x7f\x00 ñ 😀', "x": 1e22}
    table = {"gap": 0, "presets": {"a.b": {"options": options, "sweep": {}}}, "part": [{}, {"seeds": [1]}]}
    assert tomllib.loads("".join(_toml_lines(table))) == table
