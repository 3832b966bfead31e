"""A preset's `python`: its runs use that interpreter's libraries."""

import shutil
import zipfile

import pytest
from support.studies import ROOT, as_highs, make_python, posix_only, write_plugin, write_study

import micbench
from micbench.process.interpreters import OtherPython
from micbench.run.isolation import Job, run_job
from micbench.run.plugins import FormulationFacts
from micbench.run.spec import RunSpec
from micbench.solvers.registry import solver_version
from micbench.study.archive import write_archive

PRESET = '[presets.other]\nsolver = "highs"\npython = "{}"'


def install(packages, name, version):
    (info := packages / f"{name}-{version}.dist-info").mkdir()
    (info / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")


@pytest.mark.parametrize("start", [pytest.param("fork", marks=posix_only), "spawn"])
def test_two_versions_compete_in_one_study(tmp_path, monkeypatch, start):
    monkeypatch.setenv("MICBENCH_START", start)
    monkeypatch.chdir(tmp_path)
    write_plugin(tmp_path, "pyomo", "raise ImportError('the working folder is on the path')")
    make_python(tmp_path / "env", as_highs(77))
    study = write_study(tmp_path, PRESET.format("env"), solvers=["highs", "other"])
    ours, other = micbench.run_study(study, tmp_path / "out")
    assert ours.versions["highs"] == solver_version("highs") and other.versions["highs"].endswith(".77")
    assert (other.status, other.welfare, other.backend) == ("optimal", 6400, "highs")
    assert other.formulation_checksum == ours.formulation_checksum


@posix_only
def test_an_upgrade_repeats_its_runs_and_a_move_does_not(tmp_path):
    def repeated(folder):
        made = []
        study = write_study(tmp_path, PRESET.format(f"{folder}/bin/python"), solvers=["other"])
        micbench.run_study(study, tmp_path / "out", on_record=made.append)
        return len(made)

    make_python(tmp_path / "here")
    packages = make_python(tmp_path / "there")
    assert (repeated("here"), repeated("there")) == (1, 0)
    install(packages, "pyomo", "99")
    assert repeated("there") == 1
    write_archive(tmp_path / "out", tmp_path / "a.zip")
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        assert b"pyomo==99\n" in archive.read("requirements-2.txt")
        assert b"pyomo==99" not in archive.read("requirements.txt")
        assert b"`there/bin/python`" in archive.read("README.md")


def test_a_plugin_that_it_cannot_import_stops_the_study_before_it_starts(tmp_path):
    make_python(tmp_path / "env", "import sys; sys.modules['wave'] = None")
    write_plugin(tmp_path, "mine", "import wave\nfrom micbench.formulations.primal_dual import build")
    study = write_study(tmp_path, PRESET.format("env"), solvers=["other"], formulations=["mine.py"])
    with pytest.raises(micbench.InputError, match=r"mine in the python of other: .*mine\.py: line 1.*wave"):
        micbench.run_study(study, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def other_code(folder):
    shutil.copytree(ROOT / "src/micbench/jit", copy := folder / "code/jit")
    (copy / "more.py").write_text("")
    make_python(folder / "env", f"import micbench; micbench.__path__.insert(0, {str(copy.parent)!r})")


def program(text):
    def write(folder):
        (folder / "env").write_text(text)
        (folder / "env").chmod(0o755)

    return write


@pytest.mark.parametrize(
    ("prepare", "cause"),
    [
        (lambda folder: None, "no such interpreter"),
        (lambda folder: make_python(folder / "env", with_libraries=False), "it has no micbench"),
        (lambda folder: install(make_python(folder / "env"), "micbench", "0.1.0"), "it has micbench 0.1.0"),
        (other_code, "the same version but other code"),
        (
            lambda folder: make_python(folder / "env", "import sys; sys.modules['numba'] = None"),
            "cannot start a run.*numba",
        ),
        pytest.param(lambda folder: (folder / "env").touch(), "not executable", marks=posix_only),
        pytest.param(program("#!/bin/sh\necho hello"), "it is no Python", marks=posix_only),
        pytest.param(program("text"), "cannot be started", marks=posix_only),
    ],
)
def test_an_unfit_interpreter_stops_the_study_before_it_starts(tmp_path, prepare, cause):
    prepare(tmp_path)
    study = write_study(tmp_path, PRESET.format("./env"), solvers=["other"])
    with pytest.raises(micbench.InputError, match=rf"study\.toml: presets\.other: .*env: .*{cause}"):
        micbench.run_study(study, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_machine_without_it_is_unavailable(tmp_path):
    python = OtherPython(str(tmp_path / "env"), "3.11", ())
    spec = RunSpec(instance="a", formulation="primal-dual", solver="highs", python=python)
    job = Job(book=micbench.read_book("cases/income-met"), spec=spec, formulation=FormulationFacts(name="f"))
    record = run_job(job).result.record
    assert record.status == "unavailable" and "no such interpreter" in record.message
    assert str(tmp_path) not in record.message
