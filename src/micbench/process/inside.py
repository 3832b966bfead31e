"""The inside of a supervised process: how it is set up, and what it tells its supervisor."""

import contextlib
import ctypes
import faulthandler
import gc
import logging
import os
import sys
import threading
import traceback
from pathlib import Path
from typing import NoReturn

import psutil

from micbench.errors import InputError
from micbench.process.channel import Kind, receive, send
from micbench.process.memory import Peak, forget_own_past, resident_mb


class Supervisor:
    """The line from the work to its supervisor. `allow` is the seconds from now until the work is killed."""

    def __init__(self, pipe: int) -> None:
        self._pipe = pipe
        self._lock = threading.Lock()
        self._process = psutil.Process()
        self._peak = Peak(self._process)

    def start_clock(self, progress: object, allow: float) -> None:
        forget_own_past()
        self._peak = Peak(self._process)
        with self._lock:
            send(self._pipe, Kind.CLOCK_STARTED, progress, resident_mb(self._process), allow)

    def report(self, progress: object) -> None:
        self.tell(Kind.PROGRESS, progress)

    def stop_clock(self, progress: object, allow: float) -> None:
        self.tell(Kind.CLOCK_STOPPED, progress, allow)

    def tell(self, kind: Kind, value: object, allow: float = 0.0) -> None:
        with self._lock:
            send(self._pipe, kind, value, self._peak.megabytes(), allow)


def begin() -> tuple[int, int]:
    """Set up a new interpreter, preload what its first request names, and return its two pipes."""
    requests, messages = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout, sys.stderr = (
        os.fdopen(number, "w", buffering=1, encoding="utf-8", errors="backslashreplace", closefd=False)
        for number in (1, 2)
    )
    faulthandler.enable(2)
    # Imports make no garbage, and looking for it there is a tenth of their time.
    gc.disable()
    log, notes = logging.getLogger("micbench"), _Notes(messages)
    log.addHandler(notes)
    preload, arguments = receive(requests).value
    is_typical = preload(*arguments)
    log.removeHandler(notes)
    # Otherwise a fork's first garbage collection copies every page of this process, on the clock.
    gc.freeze()
    gc.enable()
    forget_own_past()
    send(messages, Kind.READY, is_typical)
    return requests, messages


def live(requests: int, messages: int) -> NoReturn:
    """Do the one piece of work that the supervisor sends, and exit."""
    try:
        # If the machine runs out of memory, it should lose this process and not its supervisor.
        with contextlib.suppress(OSError):
            Path("/proc/self/oom_score_adj").write_bytes(b"1000")
        supervisor = Supervisor(messages)
        kind, value = _attempt(requests, supervisor)
        _flush_streams()
        # The supervisor kills this process once it has the answer, so `make coverage` must save before.
        if (coverage := sys.modules.get("coverage")) and (measured := coverage.Coverage.current()):
            measured.save()
        supervisor.tell(kind, value)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _attempt(requests: int, supervisor: Supervisor) -> tuple[Kind, object]:
    try:
        work, arguments = receive(requests).value
        return Kind.RETURNED, work(supervisor, *arguments)
    except InputError as error:
        return Kind.REFUSED, InputError(error.cause, error.file, error.place)
    except BaseException as error:
        traceback.print_exc()
        return Kind.RAISED, f"{type(error).__name__}: {error}"


def _flush_streams() -> None:
    with contextlib.suppress(OSError, ValueError):
        sys.stdout.flush()
        sys.stderr.flush()
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)


class _Notes(logging.Handler):
    """What preloading has to say, such as that it is compiling, must reach the user at once."""

    def __init__(self, pipe: int) -> None:
        super().__init__()
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        send(self._pipe, Kind.NOTE, record.getMessage())
