"""Programs as contestants: the example, what a program is told, and each way in which one can fail."""

import json
import shutil
import subprocess
import sys
import textwrap

import psutil
import pytest
from support.methods import assert_proved, run
from support.studies import ROOT, posix_only, wait_until_dead, write_study

import micbench
from micbench.run.formulation import load_formulation
from micbench.run.isolation import run_job
from micbench.run.shuffle import shuffled
from micbench.run.single import single_job
from micbench.run.spec import RunSpec

BOOK = "cases/income-met"
GOOD = "say(accepted=['plant'])\n"
HEAD = """import json, os, subprocess, sys, time
def say(**news): print(json.dumps(news), flush=True)
"""


def write_program(folder, body, *arguments, more=""):
    (folder / "script.py").write_text(HEAD + textwrap.dedent(body))
    file = folder / "ours.toml"
    file.write_text(f"command = {json.dumps([sys.executable, '-S', 'script.py', *arguments])}\n{more}")
    return file


def record_of(file, **settings):
    return run(micbench.read_book(BOOK), file, **settings).record


@pytest.fixture
def build(require, tmp_path):
    require(shutil.which("cc"), "a C compiler")
    shutil.copytree(ROOT / "examples/program", tmp_path, dirs_exist_ok=True)
    return lambda level: subprocess.run(
        ["cc", level, "-Wall", "-Werror", "-o", "merit_order", "merit_order.c"], cwd=tmp_path, check=True
    )


@posix_only
def test_the_example_runs_in_a_study_and_again_after_a_rebuild(build, tmp_path):
    study = write_study(tmp_path, formulations=["merit_order.toml"], presolve=[True, False], solvers=["scip"])
    made = []
    for level in ("-O1", "-O1", "-O0"):
        build(level)
        (record,) = micbench.run_study(study, tmp_path / "out", on_record=made.append)
        assert_proved(record, 6400)
    assert len(made) == 2 and made[0].run_id != made[1].run_id
    assert (record.formulation, record.solver, record.presolve) == ("merit_order", "none", False)


def test_it_is_told_the_settings_and_gets_the_permuted_book(tmp_path):
    body = (
        "import shutil; shutil.copy(sys.argv[1], 'seen.json'); json.dump(sys.argv[2:], open('told', 'w'))\n"
    )
    words = ["{time_limit}", "--gap={gap}", "{seed}", "{threads}", "{depth} {fast}", "{{book}}", "a b; $HOME"]
    more = 'solver = "CPLEX"\nrules = ["load-gradients"]\noptions = { depth = 2, fast = true }'
    file = write_program(tmp_path, body + "say(accepted=[], nodes=5)", "{book}", *words, more=more)
    book = micbench.read_book("iberian-like/tiny")
    settings = {"time_limit": 60.0, "gap": 1e-4, "seed": 3, "threads": 2, "start": True}
    record = run(book, file, "scip", formulation_options={"depth": 7}, **settings).record
    told = ["60", "--gap=0.0001", "3", "2", "7 true", "{book}", "a b; $HOME"]
    assert json.loads((tmp_path / "told").read_text()) == told
    seen = micbench.read_book(tmp_path / "seen.json")
    assert list(seen.orders.price) == list(shuffled(book, 3).orders.price) != list(book.orders.price)
    assert (record.status, record.nodes, record.solver, record.backend) == ("feasible", 5, "cplex", "cplex")
    assert not (record.presolve or record.start or "cplex" in record.versions)
    for note, word in zip(record.notes, ("scip was not used", "no presolve", "start from"), strict=True):
        assert word in note


@pytest.mark.parametrize(
    ("body", "status", "said"),
    [
        ("sys.exit(3)", "error", "the program exited with code 3"),
        ("""print('{"accepted": ["pl', end='')""", "error", 'not a whole JSON object: {"accepted": ["pl'),
        ("print({'bound': 1})", "error", "not a whole JSON object"),
        ("say(accepted=['plnt']); time.sleep(600)", "error", "'plnt', which is no id"),
        ("say(accepted='plant')", "error", "must be a list of ids"),
        ("say(bound=float('nan'))", "error", "must be a number"),
        ("say(bound=6000)", "invalid", "above its bound"),
        ("say(bund=6400)", "feasible", "'bund', which has no meaning"),
        ("""print('{"no'); say(bound=None); say(bound=6400, level='info')""", "optimal", "not whole JSON"),
        (r"""os.write(1, b'\xff{ 5%\r\xef\xbb\xbf {"bound": 6400}\r\n')""", "optimal", "proved"),
        ("""print('x' * 2**25); print('{"bound": 6400}', end='')""", "optimal", "proved"),
    ],
)
def test_the_best_clearing_outlives_bad_news(tmp_path, capsys, body, status, said):
    record = record_of(write_program(tmp_path, GOOD + body))
    assert (record.status, record.welfare) == (status, pytest.approx(6400))
    assert said in " ".join([record.message, *record.notes])


@pytest.mark.parametrize(
    ("body", "status"),
    [("", "invalid"), ("say(accepted=[])", "feasible"), ("say(unsupported='no')", "unsupported")],
)
def test_only_the_last_selection_must_be_valid(tmp_path, body, status):
    record = run(micbench.read_book("cases/income-short"), write_program(tmp_path, GOOD + body)).record
    assert (record.status, record.counters) == (status, {"invalid_selections": 1})


@posix_only
@pytest.mark.parametrize(
    ("body", "status", "said"),
    [
        ("os.kill(os.getpid(), 11)", "error", "the program crashed with signal 11"),
        ("time.sleep(600)", "time_limit", "killed after"),
        ("while True: print('x' * 1000)", "time_limit", "killed after"),
        ("hog = b'x' * 2**29; time.sleep(600)", "memory_limit", "above the limit"),
        ("", "feasible", "no proof"),
    ],
)
def test_it_has_the_limits_of_any_run_and_leaves_no_helper(tmp_path, body, status, said):
    helper = "open('pid', 'w').write(str(subprocess.Popen(['sleep', '600']).pid))\n"
    file = write_program(tmp_path, helper + GOOD + "say(bound=7000); say(bound=6900)\n" + body)
    limits = {"time_limit": 1 if status == "time_limit" else 60, "memory_limit_mb": 500}
    spec = RunSpec(instance=BOOK, formulation=str(file), solver="", **limits)
    done = run_job(single_job(lambda: micbench.read_book(BOOK), spec))
    record = done.result.record
    assert (record.status, record.welfare, record.bound) == (status, pytest.approx(6400), 6900)
    assert said in record.message
    assert len(done.log) < 2**21 + 100
    pid = int((tmp_path / "pid").read_text())
    wait_until_dead([process for process in psutil.process_iter() if process.pid == pid])


def test_the_clock_starts_at_ready_and_news_keeps_its_time(tmp_path):
    body = f"time.sleep(0.5); say(ready=True); {GOOD}time.sleep(0.3); say(bound=6400)"
    record = record_of(write_program(tmp_path, body, more="waits = true"))
    assert record.status == "optimal" and record.counters["seconds_before_ready"] >= 0.5
    (found, _, _), (proved, _, _) = record.trace
    assert found < proved <= record.seconds.solve and record.seconds.solve >= 0.2
    assert record.seconds.solve - proved < record.counters["seconds_before_ready"]


def test_a_search_before_ready_is_on_the_clock(tmp_path):
    record = record_of(
        write_program(tmp_path, f"time.sleep(0.3); {GOOD}say(ready=True)", more="waits = true")
    )
    assert record.trace[0][0] >= 0.3 and "its start is on the clock" in record.notes[-1]


@pytest.mark.parametrize(
    ("case", "rule"), [("lossy-line", "losses"), ("ramped-line", "ramps"), ("hour-order", "long-orders")]
)
def test_it_gets_a_book_of_format_3_only_if_it_knows_the_rule(tmp_path, case, rule):
    book = micbench.read_book(f"cases/{case}")
    older = ["load-gradients", "linear-orders", "linked-blocks", "flow-based"]
    body = "import shutil; shutil.copy(sys.argv[1], 'seen.json'); say(accepted=[])"
    for more in ("", f"rules = {older}"):
        record = run(book, write_program(tmp_path, body, "{book}", more=more)).record
        assert record.status == "unsupported" and f'its rules lack "{rule}"' in record.message
    assert not (tmp_path / "seen.json").exists()
    record = run(book, write_program(tmp_path, body, "{book}", more=f"rules = {[*older, rule]}")).record
    assert record.status == "feasible"
    assert micbench.read_book(tmp_path / "seen.json").checksum == shuffled(book, 0).checksum


def test_what_it_cannot_take(tmp_path):
    file = write_program(tmp_path, "say(accepted=[])")
    sloped = micbench.read_book("cases/sloped")
    assert 'its rules lack "linear-orders"' in run(sloped, file).record.message
    assert record_of(file, accept=("plant",)).status == "unsupported"
    file.write_text(file.read_text() + 'rules = ["linear-orders"]')
    assert run(sloped, file).record.status == "feasible"
    file.write_text('command = ["no-such-language", "script.py"]')
    record = record_of(file)
    assert record.status == "unavailable" and "not on the PATH" in record.message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "command: missing"),
        ('command = "./ours {book}"', "command: must be a list"),
        ('comand = ["x"]', "did you mean 'command'"),
        ('command = ["x", "{timelimit}"]', "did you mean 'time_limit'"),
        ('command = ["./unbuilt"]', "it needs './unbuilt'"),
        ('command = ["x"]\nfiles = ["gone.jl"]', "it needs 'gone.jl'"),
        ('command = ["x"]\nrules = ["gradients"]', "did you mean 'load-gradients'"),
        ('command = ["x"]\noptions = { depth = 1 }', "would have no effect"),
        ('command = ["x"]\nwaits = "yes"', "waits: must be"),
        ('command = ["x"', "not valid TOML"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, cause):
    (tmp_path / "ours.toml").write_text(text)
    with pytest.raises(micbench.InputError, match=f"ours.toml.*{cause}"):
        list(load_formulation(tmp_path / "ours.toml").declared_files())
