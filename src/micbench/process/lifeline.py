"""Ties a process, and all that it starts, to the life of its parent."""

import contextlib
import os
import select
import signal
import sys
import threading
from collections.abc import Iterable

import psutil

from micbench.errors import InputError

if not hasattr(os, "fork"):
    raise InputError("runs need a system with fork(): Linux, macOS, or WSL on Windows")


def die_with_parent(lifeline: int) -> None:
    """Kill this process group as soon as the pipe's other end, which only the parent holds, closes.

    The caller must lead its own process group.
    """
    if sys.platform == "linux":
        import fcntl

        # The kernel sends the signal itself, so it works while a solver holds the interpreter lock.
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
        _die_if_closed(lifeline, milliseconds=0)
    else:
        threading.Thread(target=_die_if_closed, args=(lifeline, None), daemon=True).start()


def _die_if_closed(lifeline: int, milliseconds: int | None) -> None:
    poll = select.poll()
    poll.register(lifeline, select.POLLIN)
    if poll.poll(milliseconds):
        os.killpg(os.getpid(), signal.SIGKILL)


def descendants(pid: int) -> list[psutil.Process]:
    try:
        return psutil.Process(pid).children(recursive=True)
    except psutil.Error:
        return []


def kill_family(pid: int, strays: Iterable[psutil.Process]) -> None:
    """Kill a child that is not reaped yet, its process group, and descendants that may have left it."""
    for kill in (os.killpg, os.kill):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            kill(pid, signal.SIGKILL)
    for process in strays:
        with contextlib.suppress(psutil.Error):
            process.kill()
