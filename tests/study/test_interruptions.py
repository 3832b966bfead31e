import os
import signal
import subprocess
import time

import psutil
import pytest
from support.studies import (
    MICBENCH,
    ROOT,
    command,
    posix_only,
    stored,
    stuck_processes,
    wait_until_dead,
    write_gated_plugin,
    write_study,
)

SEEDS = list(range(4))


@pytest.fixture
def arguments(tmp_path):
    write_gated_plugin(tmp_path, passes=2)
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
        preexec_fn=(lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) if os.name == "posix" else None,
    ) as process:
        yield process
        process.kill()


@pytest.mark.parametrize("stop", [pytest.param("Ctrl-C", marks=posix_only), "kill -9"])
def test_a_stopped_study_leaves_no_process_and_resumes(start, tmp_path, arguments, running, stop):
    family = stuck_processes(tmp_path, running) + psutil.Process(running.pid).children(recursive=True)
    if stop == "Ctrl-C":
        os.killpg(running.pid, signal.SIGINT)
    else:
        running.kill()
    _, errors = running.communicate(timeout=60)
    wait_until_dead(family)
    assert (running.returncode == 130) == (stop == "Ctrl-C")
    assert "Traceback" not in errors

    before = stored(tmp_path / "out")
    assert 0 < len(before) < len(SEEDS)
    with (tmp_path / "out/runs.jsonl").open("a") as runs:
        runs.write('{"format":1,"instance":"cases/inc')
    assert command(*arguments).returncode == 0
    after = stored(tmp_path / "out")
    assert after[: len(before)] == before
    assert sorted(record["seed"] for record in after) == SEEDS


@pytest.mark.parametrize("start", ["fork"], indirect=True)
def test_a_second_study_is_refused_and_the_first_survives_its_server(start, tmp_path, arguments, running):
    stuck = stuck_processes(tmp_path, running)
    second = command(*arguments)
    assert second.returncode == 2
    assert "another study is writing to this folder" in second.stderr

    stuck[0].parent().kill()
    running.communicate(timeout=240)
    wait_until_dead(stuck)
    assert running.returncode == 0
    assert sorted(record["seed"] for record in stored(tmp_path / "out")) == SEEDS


@posix_only
def test_a_full_disk_is_a_clear_error_and_leaves_whole_records(tmp_path, arguments):
    import resource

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


@posix_only
def test_a_run_that_was_suspended_is_repeated(tmp_path):
    write_gated_plugin(tmp_path, passes=0)
    study = write_study(tmp_path, formulations=["gated.py"], time_limit=2)
    with subprocess.Popen([*MICBENCH, "run", study, "--out", tmp_path, "--no-report"]) as running:
        stuck_processes(tmp_path, running)
        family = [psutil.Process(running.pid), *psutil.Process(running.pid).children(recursive=True)]
        for process in family:
            process.suspend()
        time.sleep(3.5)
        for process in reversed(family):
            process.resume()
    assert [record["status"] for record in stored(tmp_path)] == ["feasible"]


@posix_only
@pytest.mark.parametrize("error", ["ENOSYS", "ENOLCK"])
def test_a_folder_without_locks_runs_and_names_the_file_that_a_killed_study_left(tmp_path, error):
    env = {"PYTHONPATH": str(ROOT / "tests/support/without_flock"), "FLOCK_ERROR": error}
    arguments = "run", write_study(tmp_path), "--out", tmp_path, "--no-report"
    (tmp_path / ".lock").touch()
    (tmp_path / ".in-use").write_text("1\nanother-node\n")
    refused = command(*arguments, env=env)
    assert refused.returncode == 2
    assert f"remove {tmp_path / '.in-use'}" in refused.stderr
    (tmp_path / ".in-use").unlink()
    assert "1 to do" in command(*arguments, env=env).stdout
    assert "0 to do" in command(*arguments, env=env).stdout
