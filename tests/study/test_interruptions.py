import os
import resource
import signal
import subprocess

import psutil
import pytest
from support.studies import (
    MICBENCH,
    command,
    stored,
    stuck_processes,
    wait_until_dead,
    write_gated_plugin,
    write_study,
)

SEEDS = list(range(8))


@pytest.fixture
def arguments(tmp_path):
    write_gated_plugin(tmp_path)
    study = write_study(tmp_path, formulations=["gated.py"], seeds=SEEDS, time_limit=500)
    return ["run", str(study), "--out", str(tmp_path / "out"), "--no-report"]


@pytest.fixture
def running(arguments):
    with subprocess.Popen(
        [*MICBENCH, *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test runner in the background would pass on its own deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        yield process
        process.kill()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_study_leaves_no_process_and_resumes(tmp_path, arguments, running, stop):
    family = stuck_processes(tmp_path, running) + psutil.Process(running.pid).children(recursive=True)
    os.killpg(running.pid, stop)
    _, errors = running.communicate(timeout=60)
    wait_until_dead(family)
    assert running.returncode == (130 if stop == signal.SIGINT else -stop)
    assert "Traceback" not in errors

    before = stored(tmp_path / "out")
    assert 0 < len(before) < len(SEEDS)
    with (tmp_path / "out/runs.jsonl").open("a") as runs:
        runs.write('{"format":1,"instance":"cases/inc')
    assert command(*arguments).returncode == 0
    after = stored(tmp_path / "out")
    assert after[: len(before)] == before
    assert sorted(record["seed"] for record in after) == SEEDS


def test_a_second_study_is_refused_and_the_first_survives_its_server(tmp_path, arguments, running):
    stuck = stuck_processes(tmp_path, running)
    second = command(*arguments)
    assert second.returncode == 2
    assert "another study is writing to this folder" in second.stderr

    stuck[0].parent().kill()
    running.communicate(timeout=240)
    wait_until_dead(stuck)
    assert running.returncode == 0
    assert sorted(record["seed"] for record in stored(tmp_path / "out")) == SEEDS


def test_a_full_disk_is_a_clear_error_and_leaves_whole_records(tmp_path, arguments):
    (tmp_path / "stuck").touch()

    def fill_the_disk_at_4000_bytes():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    done = command(*arguments, preexec_fn=fill_the_disk_at_4000_bytes, env={"PYTHONDONTWRITEBYTECODE": "1"})
    assert done.returncode == 2
    assert "runs.jsonl: cannot write" in done.stderr
    assert "Traceback" not in done.stderr
    before = stored(tmp_path / "out")
    assert 0 < len(before) < len(SEEDS)

    assert command(*arguments).returncode == 0
    after = stored(tmp_path / "out")
    assert after[: len(before)] == before
    assert sorted(record["seed"] for record in after) == SEEDS
