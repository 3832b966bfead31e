import os

import psutil
import pytest
from support import hazards
from support.studies import posix_only

from micbench.errors import InputError
from micbench.process import pool
from micbench.process.environment import start_method
from micbench.process.pool import Setup
from micbench.process.supervise import CallError, call, supervise

SETUP = Setup(hazards.preload)


def ending_of(code, allow=100, **limits):
    return supervise(SETUP, hazards.on_the_clock, code, allow, **limits)


def test_work_that_ends_gives_its_answer_and_all_that_it_printed(start):
    ending = ending_of("import os; print('zażółć'); os.write(2, b'raw')")
    assert (ending.how, ending.value) == ("returned", "done")
    assert ending.output.decode().split() == ["zażółć", "raw"]
    assert call(SETUP, eval, "hasattr(__import__('os'), 'fork')") == (start == "fork")


@pytest.mark.parametrize(
    ("code", "allow", "how"),
    [
        ("hang()", 0.2, "time"),
        ("crash()", 100, "failed"),
        ("hoard = [b'x' * 2**24 for _ in range(30)]; hang()", 100, "memory"),
        ("b'x' * 2**29", 100, "memory"),
    ],
)
def test_work_that_breaks_a_limit_or_crashes_keeps_its_progress(start, code, allow, how):
    ending = ending_of(f"supervisor.report('halfway'); {code}", allow, memory_mb=300)
    assert ending.how == how
    assert ending.progress in ("halfway", "stopped")


def test_memory_from_before_the_clock_is_not_added_memory(start):
    ballast = b"x" * 2**28
    ending = ending_of("held = b'x' * (100 * 2**20)")
    assert ending.added_memory_mb == pytest.approx(100, abs=5)
    assert ending.peak_memory_mb < len(ballast) / 2**20


def test_a_call_that_hangs_is_ended(start):
    with pytest.raises(CallError, match=r"did not end within 0\.2 s"):
        call(SETUP, hazards.hang, seconds=0.2)


@posix_only
def test_work_that_is_suspended_every_time_is_flagged(start, tmp_path):
    code = f"import os, signal; print(file=open({str(tmp_path / 'tries')!r}, 'a'), flush=True)\n"
    ending = ending_of(code + "os.kill(os.getpid(), signal.SIGSTOP)")
    assert ending.how == "suspended"
    assert (tmp_path / "tries").read_text() == "\n" * 3


def test_variables_that_tune_a_process_are_fixed(start, monkeypatch):
    tuning = {"PYTHONHASHSEED": "6640", "MALLOC_TRIM_THRESHOLD_": "65536", "OMP_NUM_THREADS": "8"}
    for name, value in {**tuning, "GRB_LICENSE_FILE": "mine.lic"}.items():
        monkeypatch.setenv(name, value)
    seen = [call(SETUP, os.getenv, name) for name in (*tuning, "GRB_LICENSE_FILE")]
    assert seen == ["0", None, "1", "mine.lic"]


def test_the_next_process_starts_after_the_clock_has_stopped_and_is_then_used(monkeypatch):
    monkeypatch.setenv("MICBENCH_START", "spawn")
    pool.close_idle_processes()
    before = set(psutil.Process().children())
    while_timed = "import psutil; time.sleep(0.1); print(len(psutil.Process().parent().children()))"
    alone = ending_of(while_timed).output
    assert ending_of(while_timed, upcoming=SETUP).output == alone
    waiting = {process.pid for process in set(psutil.Process().children()) - before}
    assert call(SETUP, os.getpid) in waiting


def test_a_process_that_had_to_fill_a_cache_is_replaced(start, tmp_path):
    mark = tmp_path / "cache"
    assert call(Setup(hazards.fill_cache, (mark,)), os.getenv, "LARGE") is None
    assert mark.exists()


def test_an_unknown_start_method_is_refused(monkeypatch):
    monkeypatch.setenv("MICBENCH_START", "forkserver")
    with pytest.raises(InputError, match="MICBENCH_START: must be fork or spawn"):
        start_method()
