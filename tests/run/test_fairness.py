"""Nothing outside a run's record changes the run."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from support.methods import need
from support.studies import ROOT, command, write_plugin, write_study

import micbench
from micbench.analysis.runs import Results
from micbench.run import checksum
from micbench.run.plugins import inspect_formulation

BOOK = "cases/either-not-both"


def test_memory_and_status_do_not_depend_on_the_rivals(tmp_path):
    def search_among(formulations, cap):
        study = write_study(tmp_path, formulations=formulations, seeds=[0, 1], memory_limit_mb=cap)
        records = micbench.run_study(study, tmp_path / f"{len(formulations)}-{cap}")
        return [record for record in records if record.formulation == "selection-search"][-1]

    alone = search_among(["selection-search"], 4000)
    among_rivals = search_among(["selection-search", "lazy-mic"], alone.peak_memory_mb + 10)
    assert among_rivals.status == "optimal"
    assert among_rivals.peak_memory_mb == pytest.approx(alone.peak_memory_mb, abs=3)
    assert among_rivals.added_memory_mb == pytest.approx(alone.added_memory_mb, abs=2)
    assert 0 < alone.added_memory_mb < alone.peak_memory_mb / 2


def test_two_versions_of_a_plugins_helper_are_two_contestants(tmp_path):
    write_plugin(tmp_path, "mine", "from helper import NEEDS_SOLVER, search")
    study = write_study(tmp_path, formulations=["mine.py"])
    for out, selection in (("a", []), ("b", ["plant"])):
        write_plugin(tmp_path, "helper", f"NEEDS_SOLVER = False\ndef search(m, c): c.report({selection})")
        micbench.run_study(study, tmp_path / out)
    assert len(Results(micbench.read_records([tmp_path / "a", tmp_path / "b"])).contestants) == 2


def test_the_checksum_covers_each_way_to_load_code_and_data(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.syspath_prepend(elsewhere)
    plugin = write_plugin(
        home,
        "mine",
        """
        import importlib, pathlib, far
        importlib.import_module("dynamic")
        pathlib.Path(__file__).with_name("weights.txt").read_text()
        def build(market):
            import late
        """,
    )
    loaded = [
        elsewhere / "far.py",
        *(home / name for name in ("dynamic.py", "weights.txt", "late.py", "deep.py")),
    ]
    for file in loaded:
        file.write_text("import deep\n" if file.stem == "late" else "")
    checksums = [inspect_formulation(str(plugin)).checksum]
    for file in loaded:
        file.write_text(file.read_text() + "# edited\n")
        checksums.append(inspect_formulation(str(plugin)).checksum)
    assert len(set(checksums)) == len(checksums)

    (home / "unused.py").write_text("# nothing imports this")
    moved = home.rename(tmp_path / "moved") / "mine.py"
    moved.write_bytes(moved.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    assert inspect_formulation(str(moved)).checksum == checksums[-1]


def test_the_checksum_covers_the_solvers_data(tmp_path, monkeypatch):
    copy = shutil.copytree(
        micbench.__path__[0], tmp_path / "micbench", ignore=shutil.ignore_patterns("__pyc*")
    )
    ours = checksum.shared_digest()
    monkeypatch.setattr(micbench, "__file__", str(copy / "__init__.py"))
    assert checksum.shared_digest.__wrapped__() == ours
    (copy / "solvers/ipopt.opt").write_text("max_iter 1")
    assert checksum.shared_digest.__wrapped__() != ours


def test_a_stray_gurobi_env_changes_nothing(tmp_path):
    need("gurobi")
    (tmp_path / "gurobi.env").write_text("SolutionLimit 1\nMemLimit 0.000001\nLogToConsole 1\n")
    done = command(
        "solve", BOOK, "--formulation", "primal-dual", "--solver", "gurobi", "--json", cwd=tmp_path
    )
    answer = json.loads(done.stdout)
    assert (answer["status"], answer["welfare"], done.stderr) == ("optimal", 6600, "")


def test_the_licence_settings_of_gurobi_env_still_count(tmp_path):
    need("gurobi")
    (tmp_path / "gurobi.env").write_text("TokenServer 127.0.0.1\nTSPort 1\nServerTimeout 1\n")
    done = command("solve", BOOK, "--solver", "gurobi", "--json", cwd=tmp_path)
    answer = json.loads(done.stdout)
    assert answer["status"] == "unavailable"
    assert "127.0.0.1" in answer["message"]


@pytest.mark.parametrize(
    ("solver", "option", "key"),
    [
        ("highs", "threads", "threads"),
        ("highs", "time_limit", "time_limit"),
        ("scip", "lp/threads", "threads"),
        ("scip", "limits/time", "time_limit"),
        ("gurobi", "THREADS", "threads"),
        ("gurobi", "TimeLimit", "time_limit"),
        ("cplex", "CPXPARAM_Threads", "threads"),
        ("xpress", "TIMELIMIT", "time_limit"),
    ],
)
def test_a_preset_cannot_set_what_the_study_sets(solver, option, key):
    from micbench.solvers.registry import checked_options

    need(solver)
    with pytest.raises(micbench.InputError, match=f"the study's key `{key}`"):
        checked_options(solver, {option: 2})
    if key == "threads":
        checked_options(solver, {option: 2}, threads=2)


def test_a_preset_that_solves_the_relaxation_gives_a_true_bound(tmp_path):
    preset = '[presets.relaxed]\nsolver = "highs"\noptions.solve_relaxation = true'
    study = write_study(tmp_path, preset, instances=[BOOK], solvers=["relaxed"], presolve=[False])
    (record,) = micbench.run_study(study, tmp_path / "out")
    assert record.bound >= 6600


def test_a_seed_repeats_a_plugins_random_numbers(tmp_path):
    source = """
        import random, numpy
        NEEDS_SOLVER = False
        AT_IMPORT = random.randrange(10**9)
        def search(market, context):
            context.count(nodes=AT_IMPORT + random.randrange(10**9), cuts=numpy.random.randint(10**9))
            context.report([])
    """
    plugin = write_plugin(tmp_path, "dice", source)
    records = [micbench.solve(BOOK, formulation=plugin, seed=seed).record for seed in (1, 1, 2)]
    first, again, other = ((record.nodes, record.cuts) for record in records)
    assert first == again
    assert first[0] != other[0] and first[1] != other[1]


def test_what_is_passed_on_is_recorded(start, monkeypatch):
    monkeypatch.setenv("OPENBLAS_L2_SIZE", "262144")
    record = micbench.solve(BOOK).record
    assert record.environment.items() >= {"MICBENCH_START": start, "OPENBLAS_L2_SIZE": "262144"}.items()
    assert (record.status, record.welfare) == ("optimal", 6600)


def test_without_a_writable_cache_a_note_names_the_variable_and_a_command_compiles_once(tmp_path):
    # A file in a folder's place stops root too, as a missing permission would not.
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    (tmp_path / "scratch").mkdir()
    source = """
        from micbench.jit.compiled import compiled, has_filled_the_cache
        @compiled
        def double(x):
            return 2 * x
        print(double(2), has_filled_the_cache())
    """
    script = write_plugin(tmp_path, "loops", source)
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    env = os.environ | places | {"MICBENCH_SCRATCH": str(tmp_path / "scratch")}
    if sys.platform == "win32":
        pytest.skip("Windows takes its cache folder from no variable")
    for printed in ("4 True\n", "4 False\n"):
        done = subprocess.run([sys.executable, script], env=env, capture_output=True, text=True)
        assert done.stdout == printed
        assert done.stderr.count("note:") == done.stderr.count("NUMBA_CACHE_DIR") == 1


def test_an_id_that_the_terminal_cannot_show_is_escaped(tmp_path):
    text = (
        (ROOT / "instances/cases/income-met.json").read_text().replace('"plant"', '"Be\\u0142chat\\u00f3w"')
    )
    (tmp_path / "book.json").write_text(text)
    done = command("solve", tmp_path / "book.json", env={"PYTHONIOENCODING": "iso8859-1"}, encoding="latin-1")
    assert (done.returncode, done.stderr) == (0, "")
    heading, row = done.stdout.splitlines()[-2:]
    assert row.startswith("Be\\u0142chatów")
    assert row.index("mic") == heading.index("kind")
