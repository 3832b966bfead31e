"""One study with every kind of bad plug-in. Each must get one honest record."""

import json

import pytest
from support.studies import ROOT, command, stored, write_plugin, write_study

import micbench

HEAD = "import os, subprocess, sys, time\nfrom hazards import crash, hang\nNEEDS_SOLVER = False\n"
FOUND = "def search(market, context):\n    context.report(selection=[], bound=5000)\n"
EATER = "hoard = []\nfor _ in range(60): hoard.append(b'x' * 2**24)\ntime.sleep(600)"
PLUGINS = {
    "hangs": HEAD + FOUND + "    hang()",
    "crashes": HEAD + FOUND + "    print('last words')\n    crash()",
    "exits": HEAD + FOUND + "    os._exit(0)",
    "eats": HEAD + FOUND + f"    exec({EATER!r})",
    "gulps": HEAD + FOUND + "    b'x' * 2**29",
    "delegates": HEAD + FOUND + f"    subprocess.run([sys.executable, '-c', 'import time\\n' + {EATER!r}])",
    "reserves": HEAD + FOUND + "    import mmap\n    mmap.mmap(-1, 2**31)",
    "floods": HEAD + FOUND + "    for _ in range(5000): print('x' * 1000)\n    print('the end')",
    "counts_with_numpy": HEAD + FOUND + "    import numpy\n    context.count(nodes=numpy.int64(7))",
    "counts_halves": HEAD + FOUND + "    context.count(nodes=0.5)",
    "garbles": HEAD + FOUND + "    raise ValueError(chr(0xDCFF))",
    "unpriced": HEAD + "def search(market, context):\n    context.report(selection=market.ids)",
    "crashes_at_import": HEAD + "crash()",
    "hangs_at_import": HEAD + "time.sleep(600)",
    "raises_in_callback": """
        from micbench.modelling import dispatch
        def search(market, context):
            context.solve(dispatch(market), separate=lambda selection: 1 / 0)
    """,
    "infeasible": """
        from micbench.modelling import dispatch, require
        def build(market):
            model = dispatch(market)
            require(model, "absurd", model.accepted["plant"] >= 2)
            return model
    """,
}
SLOW = ["hangs", "hangs_at_import"]


@pytest.fixture
def study(tmp_path):
    folder = tmp_path
    for name, source in PLUGINS.items():
        write_plugin(folder, name, source)
    (folder / "a.toml").write_text(
        f"instances = ['cases/income-short']\nformulations = {[f'{name}.py' for name in SLOW]}\n"
        "presolve = [false]\ntime_limit = 1"
    )
    others = write_study(
        folder,
        instances=["cases/income-short"],
        formulations=["primal-dual", *(f"{name}.py" for name in PLUGINS if name not in SLOW)],
        solvers=["highs", "scip"],
        presolve=[False],
        memory_limit_mb=500,
    )
    done = [command("run", file, "--out", folder, "--no-report") for file in (folder / "a.toml", others)]
    return folder, done


def records_of(study, formulation):
    return [record for record in stored(study[0]) if record["formulation"] == formulation]


def log_of(study, formulation):
    return (study[0] / f"logs/{records_of(study, formulation)[0]['run_id']}.log").read_text()


def test_each_run_has_one_record_with_the_right_status(study):
    assert sorted((r["formulation"], r["solver"], r["status"]) for r in stored(study[0])) == [
        ("counts_halves", "none", "error"),
        ("counts_with_numpy", "none", "feasible"),
        ("crashes", "none", "error"),
        ("crashes_at_import", "highs", "error"),
        ("crashes_at_import", "scip", "error"),
        ("delegates", "none", "memory_limit"),
        ("eats", "none", "memory_limit"),
        ("exits", "none", "error"),
        ("floods", "none", "feasible"),
        ("garbles", "none", "error"),
        ("gulps", "none", "memory_limit"),
        ("hangs", "none", "time_limit"),
        ("hangs_at_import", "highs", "error"),
        ("infeasible", "highs", "invalid"),
        ("infeasible", "scip", "invalid"),
        ("primal-dual", "highs", "optimal"),
        ("primal-dual", "scip", "optimal"),
        ("raises_in_callback", "highs", "error"),
        ("raises_in_callback", "scip", "error"),
        ("reserves", "none", "feasible"),
        ("unpriced", "none", "invalid"),
    ]
    assert [done.returncode for done in study[1]] == [1, 1]
    assert "error: cases/income-short, crashes, no presolve: the process crashed" in study[1][1].stdout

    for name in ("hangs", "crashes", "eats"):
        (record,) = records_of(study, name)
        assert (record["welfare"], record["bound"], record["gap"]) == (4000, 5000, 0.25)
        assert record["trace"][-1][1:] == [4000, 5000]
        clearing = study[0] / f"clearings/{record['run_id']}.json"
        assert micbench.check("cases/income-short", clearing).welfare == 4000

    (hung,) = records_of(study, "hangs")
    assert hung["seconds"]["total"] > 1 > hung["cpu_seconds"]
    for name in ("eats", "gulps", "delegates"):
        assert records_of(study, name)[0]["peak_memory_mb"] > 500
    assert 20 < records_of(study, "reserves")[0]["peak_memory_mb"] < 500

    assert "last words" in log_of(study, "crashes")
    assert "ZeroDivisionError" in log_of(study, "raises_in_callback")
    assert log_of(study, "floods").endswith("the end\n")
    assert len(log_of(study, "floods")) < 2.2e6
    assert str(study[0]) not in json.dumps(stored(study[0]))


def test_without_fork_a_hang_a_crash_and_a_glutton_keep_their_best_answers(tmp_path, monkeypatch):
    monkeypatch.setenv("MICBENCH_START", "spawn")
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests/support/without_fork"))
    statuses = {"hangs": "time_limit", "crashes": "error", "delegates": "memory_limit"}
    for name in statuses:
        write_plugin(tmp_path, name, PLUGINS[name])
    parts = "[[part]]\n[[part]]\nformulations = ['hangs.py']\ntime_limit = 0.5"
    keys = {"instances": ["cases/income-short"], "presolve": [False], "memory_limit_mb": 600}
    study = write_study(tmp_path, parts, formulations=["crashes.py", "delegates.py"], **keys)
    command("run", study, "--out", tmp_path, "--no-report")
    records = stored(tmp_path)
    assert {record["formulation"]: record["status"] for record in records} == statuses
    assert {(record["welfare"], record["bound"]) for record in records} == {(4000, 5000)}
