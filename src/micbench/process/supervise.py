"""Calls a function in a forked process, and watches its time, memory and output from outside."""

import contextlib
import math
import os
import pickle
import selectors
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import psutil

from micbench.process.child import HEADER, Message, Supervisor, live, peak_mb
from micbench.process.lifeline import descendants, kill_family

POLL_SECONDS = 0.02
FAMILY_POLL_SECONDS = 0.25
"""Finding descendants reads the whole process table, so it is done less often."""
OUTPUT_END_BYTES = 2**20
"""Of a long output, this much of each end is kept."""

How = Literal["returned", "refused", "failed", "time", "memory"]


@dataclass(frozen=True)
class Ending:
    how: How
    value: Any
    """What was returned, or the InputError that was raised, or the failure in words."""
    progress: Any
    """The last thing that the child sent on its way, or None."""
    output: bytes
    peak_memory_mb: float
    """Resident memory of the child and its descendants, until the clock stopped."""
    seconds: float
    cpu_seconds: float
    """Both from the start of the clock, to its stop or to the end."""


def supervise(
    work: Callable[[Supervisor], object], *, seconds: float = math.inf, memory_mb: float | None = None
) -> Ending:
    """Fork and call `work`. The caller must have no threads, and must never have run a solver."""
    sys.stdout.flush()
    sys.stderr.flush()
    (lifeline, held), (messages, pipe), (printed, output) = os.pipe(), os.pipe(), os.pipe()
    pid = os.fork()
    for unused in (lifeline, pipe, output) if pid else (held, messages, printed):
        os.close(unused)
    if pid == 0:
        live(work, lifeline, pipe, output)
    try:
        return _Watch(pid, messages, printed, seconds, memory_mb or math.inf).until_the_end()
    finally:
        for descriptor in (held, messages, printed):
            os.close(descriptor)


class _Output:
    """The two ends of what a child prints, so that a flood fills neither memory nor disk."""

    def __init__(self) -> None:
        self._kept = bytearray()
        self._dropped = 0

    def add(self, chunk: bytes) -> None:
        self._kept += chunk
        if (excess := len(self._kept) - 2 * OUTPUT_END_BYTES) > 0:
            del self._kept[OUTPUT_END_BYTES : OUTPUT_END_BYTES + excess]
            self._dropped += excess

    def __bytes__(self) -> bytes:
        gap = b"\n[%d bytes left out]\n" % self._dropped if self._dropped else b""
        return bytes(self._kept[:OUTPUT_END_BYTES] + gap + self._kept[OUTPUT_END_BYTES:])


class _Memory:
    """Resident memory. A cap on address space would refuse what solvers reserve and never touch."""

    def __init__(self, pid: int) -> None:
        self._process = psutil.Process(pid)
        self._next_census = time.monotonic() + FAMILY_POLL_SECONDS
        self._family_bytes = 0
        self.family: list[psutil.Process] = []

    def now_mb(self) -> float:
        if time.monotonic() >= self._next_census:
            self._count_family()
        try:
            return (self._process.memory_info().rss + self._family_bytes) / 2**20
        except psutil.Error:
            return 0.0

    def _count_family(self) -> None:
        self.family = descendants(self._process.pid) or self.family
        self._family_bytes = 0
        for process in self.family:
            with contextlib.suppress(psutil.Error):
                # Only its own pages: a forked descendant shares the rest with the child.
                self._family_bytes += process.memory_full_info().uss
        self._next_census = time.monotonic() + FAMILY_POLL_SECONDS


class _Watch:
    def __init__(self, pid: int, messages: int, printed: int, seconds: float, cap_mb: float) -> None:
        self._pid, self._messages, self._printed, self._cap_mb = pid, messages, printed, cap_mb
        self._started, self._cpu_started = time.monotonic(), 0.0
        self._stopped: tuple[float, float] | None = None
        self._deadline = self._started + seconds
        self._memory = _Memory(pid)
        self._peak_mb = 0.0
        self._inbox = bytearray()
        self._output = _Output()
        self._progress: bytes | None = None
        self._last_word: tuple[Message, bytes] | None = None

    def until_the_end(self) -> Ending:
        with selectors.DefaultSelector() as pipes:
            pipes.register(self._messages, selectors.EVENT_READ)
            pipes.register(self._printed, selectors.EVENT_READ)
            try:
                limit = self._watch(pipes)
                ended = time.monotonic()
            finally:
                kill_family(self._pid, self._memory.family)
                _, status, usage = os.wait4(self._pid, 0)
            # Bounded, because a descendant that escaped could go on writing.
            for _ in range(64):
                if not self._read(pipes, 0):
                    break
        self._note_memory(peak_mb(usage))
        ended, cpu = self._stopped or (ended, usage.ru_utime + usage.ru_stime)
        how, value = self._outcome(limit, status)
        return Ending(
            how=how,
            value=value,
            progress=None if self._progress is None else pickle.loads(self._progress),
            output=bytes(self._output),
            peak_memory_mb=self._peak_mb,
            seconds=ended - self._started,
            cpu_seconds=cpu - self._cpu_started,
        )

    def _watch(self, pipes: selectors.BaseSelector) -> How | None:
        """Wait for the child's end, or return the limit that it broke."""
        while True:
            self._read(pipes, POLL_SECONDS)
            if self._last_word is not None or self._has_exited():
                return None
            resident = self._memory.now_mb()
            self._note_memory(resident)
            if max(resident, self._peak_mb) > self._cap_mb:
                return "memory"
            if time.monotonic() > self._deadline:
                return "time"

    def _has_exited(self) -> bool:
        # It stays a zombie until it is reaped, so its id cannot pass to another process meanwhile.
        try:
            return psutil.Process(self._pid).status() == psutil.STATUS_ZOMBIE
        except psutil.Error:
            return True

    def _note_memory(self, megabytes: float) -> None:
        if self._stopped is None:
            self._peak_mb = max(self._peak_mb, megabytes)

    def _read(self, pipes: selectors.BaseSelector, timeout: float) -> bool:
        ready = pipes.select(timeout)
        for key, _ in ready:
            chunk = os.read(key.fd, 2**16)
            if not chunk:
                pipes.unregister(key.fd)
            elif key.fd == self._printed:
                self._output.add(chunk)
            else:
                self._inbox += chunk
                self._take_messages()
        return bool(ready)

    def _take_messages(self) -> None:
        while len(self._inbox) >= HEADER.size:
            kind, peak, cpu, allow, length = HEADER.unpack_from(self._inbox)
            end = HEADER.size + length
            if len(self._inbox) < end:
                return
            self._note_memory(peak)
            self._take(Message(kind), bytes(self._inbox[HEADER.size : end]), cpu, allow)
            del self._inbox[:end]

    def _take(self, kind: Message, body: bytes, cpu: float, allow: float) -> None:
        now = time.monotonic()
        if kind >= Message.RETURNED:
            self._last_word = kind, body
            return
        self._progress = body
        if kind == Message.CLOCK_STARTED:
            self._started, self._cpu_started, self._deadline = now, cpu, now + allow
        elif kind == Message.CLOCK_STOPPED:
            self._stopped, self._deadline = (now, cpu), now + allow

    def _outcome(self, limit: How | None, status: int) -> tuple[How, Any]:
        if self._peak_mb > self._cap_mb:
            # Also when the peak fell between two polls: a status must not depend on that luck.
            return "memory", None
        if self._last_word is None:
            return (limit, None) if limit else ("failed", _cause_of_death(status))
        kind, body = self._last_word
        hows: dict[Message, How] = {Message.RETURNED: "returned", Message.REFUSED: "refused"}
        return hows.get(kind, "failed"), pickle.loads(body)


def _cause_of_death(status: int) -> str:
    code = os.waitstatus_to_exitcode(status)
    if code >= 0:
        return f"the process exited with code {code} and no answer"
    if -code == signal.SIGKILL:
        return "the process was killed from outside (SIGKILL), perhaps because the machine ran out of memory"
    return f"the process crashed with signal {-code} ({signal.strsignal(-code)})"
