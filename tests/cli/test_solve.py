import json
import subprocess
import sys

import numpy as np
import pytest
from support.studies import command, write_plugin

import micbench

NOISY = """
    import ctypes, os
    from micbench.formulations import primal_dual
    print("importing")
    def build(market, *, name="", size=1, loud=False):
        print("options", repr(name), size, loud)
        os.write(1, b"raw\\n")
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).puts(b"from C")
        return primal_dual.build(market)
"""


def test_plain_solve_tells_welfare_prices_and_fates_and_draws_the_market(tmp_path):
    done = command("solve", "cases/income-met", "--picture", tmp_path / "day.svg")
    assert done.returncode == 0
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert {"Welfare 6,400.00 EUR", "Gap 0 (0.00 EUR)", "1 60.00"} <= set(lines)
    assert any(line.startswith("plant A mic accepted 60.0 3,600.00 2,200.00") for line in lines)
    assert "<svg" in (tmp_path / "day.svg").read_text()


def test_json_is_alone_on_standard_output_and_check_reads_it(tmp_path):
    plugin = write_plugin(tmp_path, "noisy", NOISY)
    options = ["--option", "name=big m", "--option", "size=3", "--option", "loud=true"]
    done = command(
        "solve", "cases/income-met", "--formulation", plugin, "--solver", "scip", *options, "--json"
    )
    answer = json.loads(done.stdout)
    assert (done.returncode, answer["status"], answer["welfare"]) == (0, "optimal", 6400)
    assert done.stderr.splitlines() == ["importing", "options 'big m' 3 True", "raw", "from C"]
    (tmp_path / "answer.json").write_text(done.stdout)
    assert micbench.check("cases/income-met", tmp_path / "answer.json").valid


@pytest.mark.parametrize(
    ("body", "code", "status", "welfare"),
    [("context.report([]); time.sleep(600)", 0, "time_limit", 4000), ("os.abort()", 1, "error", None)],
)
def test_solve_survives_a_hang_and_a_crash(tmp_path, body, code, status, welfare):
    source = f"import os, time\nNEEDS_SOLVER = False\ndef search(market, context): {body}"
    plugin = write_plugin(tmp_path, "bad", source)
    done = command("solve", "cases/income-met", "--formulation", plugin, "--time-limit", 1, "--json")
    answer = json.loads(done.stdout)
    assert (done.returncode, answer["status"], answer["welfare"]) == (code, status, welfare)
    assert answer["solver"] == "none"


def test_an_unsupported_pair_exits_with_2_and_still_prints_its_record():
    done = command("solve", "cases/income-met", "--formulation", "bilinear", "--solver", "highs", "--json")
    answer = json.loads(done.stdout)
    assert (done.returncode, answer["status"], answer["clearing"]) == (2, "unsupported", None)
    assert "bilinear" in done.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--time-limit", "nan"], "--time-limit: must be"),
        (["--seed", "-1"], "--seed: must be"),
        (["--solver", "glpk"], "unknown solver 'glpk'"),
        (["--option", "indicators"], "write NAME=VALUE"),
        (["--picture", "day.doc"], "day.doc: a picture's name must end in"),
    ],
)
def test_bad_usage_exits_with_2(flags, words):
    done = command("solve", "cases/income-met", "--json", *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
    assert "Traceback" not in done.stderr


def test_the_api_reads_a_plugin_anew_and_fixes_the_threads_of_each_run(tmp_path):
    source = """
        import numpy, threadpoolctl
        NEEDS_SOLVER = False
        def search(market, context):
            context.count(nodes=max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()))
            context.report(selection={})
    """
    book = micbench.read_book("cases/income-met")
    for selection, welfare in (([], 4000), (["plant"], 6400)):
        plugin = write_plugin(tmp_path, "mine", source.format(selection))
        record = micbench.solve(book, formulation=plugin, seed=np.int64(3)).record
        assert (record.status, record.welfare, record.nodes, record.seed) == ("feasible", welfare, 1, 3)
    for threads in (2, 1):
        record = micbench.solve(book, formulation="primal-dual", threads=threads).record
        assert (record.status, record.threads) == ("optimal", threads)
    with pytest.raises(micbench.InputError, match="no option 'indicator'"):
        micbench.solve(book, formulation="indicator-split", options={"indicator": False})


def test_importing_micbench_is_cheap_and_every_public_name_exists():
    script = "import micbench, sys; print('numpy' in sys.modules)\n"
    script += "from micbench import *; print('pyomo' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["False", "False"]


def test_the_methods_without_a_solver_never_load_pyomo_which_would_count_on_their_clock():
    script = "import sys, micbench.formulations.selection_search as search\n"
    script += "print(search.iterative.NEEDS_SOLVER, 'pyomo' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["False", "False"]


def test_list_shows_a_formulation_from_another_package_which_then_solves(tmp_path):
    write_plugin(tmp_path, "strangers", '"""Theirs."""\nfrom micbench.formulations.primal_dual import build')
    write_plugin(tmp_path, "shaky", "import os\nos.abort()")
    info = tmp_path / "strangers-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: strangers\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[micbench.formulations]\ntheirs = strangers\nshaky = shaky\n")
    env = {"PYTHONPATH": str(tmp_path)}
    rows = {row["name"]: row for row in json.loads(command("list", "formulations", "--json", env=env).stdout)}
    assert rows.keys() == {*micbench.list_formulations(), "theirs", "shaky"}
    assert rows["theirs"] == {"name": "theirs", "needs_solver": True, "summary": "Theirs."}
    assert "could not be imported" in rows["shaky"]["summary"]
    answer = json.loads(
        command("solve", "cases/income-met", "--formulation", "theirs", "--json", env=env).stdout
    )
    assert (answer["formulation"], answer["welfare"]) == ("theirs", 6400)


@pytest.mark.parametrize(
    ("topic", "name"), [("instances", "cases/income-met"), ("solvers", "scip"), ("studies", "madani")]
)
def test_list(topic, name):
    assert name in [row["name"] for row in json.loads(command("list", topic, "--json").stdout)]
    assert name in command("list", topic).stdout
