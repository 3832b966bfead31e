"""The inside of a supervised process: how it is set up, and what it tells its supervisor."""

import contextlib
import ctypes
import faulthandler
import math
import os
import pickle
import struct
import sys
import threading
import time
import traceback
from collections.abc import Callable
from enum import IntEnum
from pathlib import Path
from typing import NoReturn

from micbench.errors import InputError
from micbench.process.lifeline import die_with_parent

import resource  # isort: skip  # Windows lacks it, and `lifeline` says so in better words.

HEADER = struct.Struct("<BdddQ")
"""Kind of message, peak MB, CPU seconds, seconds allowed from now on, bytes that follow."""


class Message(IntEnum):
    CLOCK_STARTED = 0
    PROGRESS = 1
    CLOCK_STOPPED = 2
    RETURNED = 3
    REFUSED = 4
    RAISED = 5


def peak_mb(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


class Supervisor:
    """The child's line to its supervisor."""

    def __init__(self, pipe: int, output: int) -> None:
        self._stream = os.fdopen(pipe, "wb")
        self._lock = threading.Lock()
        self.log_file = Path(f"/dev/fd/{output}")
        """What is written here joins the child's output, even while Pyomo redirects standard output."""

    def send(self, kind: Message, value: object, allow: float = math.inf) -> None:
        """The two clock messages replace the deadline by `allow` seconds from now."""
        body = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        peak = peak_mb(resource.getrusage(resource.RUSAGE_SELF))
        with self._lock:
            self._stream.write(HEADER.pack(kind, peak, time.process_time(), allow, len(body)) + body)
            self._stream.flush()


def live(work: Callable[[Supervisor], object], lifeline: int, pipe: int, output: int) -> NoReturn:
    """The whole life of a forked child. It never returns into its parent's code."""
    try:
        os.setsid()
        die_with_parent(lifeline)
        _redirect_streams(output)
        _volunteer_for_the_oom_killer()
        supervisor = Supervisor(pipe, output)
        kind, value = _attempt(work, supervisor)
        _flush_streams()
        supervisor.send(kind, value)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _attempt(work: Callable[[Supervisor], object], supervisor: Supervisor) -> tuple[Message, object]:
    try:
        return Message.RETURNED, work(supervisor)
    except InputError as error:
        return Message.REFUSED, InputError(error.cause, error.file, error.place)
    except BaseException as error:
        traceback.print_exc()
        return Message.RAISED, f"{type(error).__name__}: {error}"


def _redirect_streams(output: int) -> None:
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(output, 1)
    os.dup2(output, 2)
    sys.stdout, sys.stderr = (
        os.fdopen(number, "w", buffering=1, encoding="utf-8", errors="backslashreplace", closefd=False)
        for number in (1, 2)
    )
    faulthandler.enable(output)


def _flush_streams() -> None:
    with contextlib.suppress(OSError, ValueError):
        sys.stdout.flush()
        sys.stderr.flush()
    ctypes.CDLL(None).fflush(None)


def _volunteer_for_the_oom_killer() -> None:
    """If the machine runs out of memory, it should lose this run and not the study."""
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
