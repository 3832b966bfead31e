"""Calls a function in another process, and watches its time, memory and output from outside."""

import contextlib
import math
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, cast

import psutil

from micbench.process.channel import Kind, Message
from micbench.process.child import Cancelled, CancelledError, Child, LostError
from micbench.process.environment import start_method
from micbench.process.inside import Supervisor
from micbench.process.memory import Descendants, Peak
from micbench.process.pool import Setup, ready_process, start_ahead

POLL_SECONDS = 0.02
PAUSE_SECONDS = 1.0
"""A process that was held still for this long was suspended."""

T = TypeVar("T")
How = Literal["returned", "refused", "failed", "time", "memory", "suspended"]


@dataclass(frozen=True)
class Ending:
    how: How
    value: Any
    """What was returned, or the InputError that was raised, or the failure in words."""
    progress: Any
    """The last thing that the work sent on its way, or None."""
    output: bytes
    peak_memory_mb: float
    """Resident memory of the process and its descendants, while the clock ran."""
    added_memory_mb: float | None
    """The same, less what the process held when the clock started."""
    seconds: float
    cpu_seconds: float
    """Both from the start of the clock, to its stop or to the end."""


class CallError(Exception):
    """The function hung or took its process down."""

    def __init__(self, cause: str, output: bytes = b"") -> None:
        super().__init__(cause)
        self.output = output


def supervise(
    setup: Setup,
    work: Callable[..., object],
    *arguments: object,
    seconds: float = math.inf,
    memory_mb: float | None = None,
    cancelled: Cancelled = bool,
    upcoming: Setup | None = None,
) -> Ending:
    """Call `work(supervisor, *arguments)`, a module's function. Safe from several threads.

    Work that was suspended, or lost its fork server, is repeated twice at most. With spawn, a process
    for `upcoming` starts as soon as this work's clock has stopped.
    """

    def on_clock_stop() -> None:
        if upcoming is not None and start_method() == "spawn":
            start_ahead(upcoming)

    for _ in range(3):
        try:
            child = ready_process(setup, cancelled)
            with contextlib.closing(child):
                watch = _Watch(child, seconds, memory_mb or math.inf, on_clock_stop)
                child.request(work, arguments)
                ending = watch.until_the_end(cancelled)
        except LostError as error:
            ending = Ending("failed", str(error), None, b"", 0.0, None, 0.0, 0.0)
            continue
        if ending.how != "suspended":
            break
        upcoming = None
    return ending


def call(
    setup: Setup,
    function: Callable[..., T],
    *arguments: object,
    seconds: float = math.inf,
    memory_mb: float | None = None,
    cancelled: Cancelled = bool,
) -> T:
    """Call a function that has no clock. Raises its InputError, or CallError."""
    ending = supervise(
        setup, _without_clock, function, *arguments, seconds=seconds, memory_mb=memory_mb, cancelled=cancelled
    )
    if ending.how == "returned":
        return cast(T, ending.value)
    if ending.how == "refused":
        raise ending.value
    causes = {"time": f"it did not end within {seconds:g} s", "memory": "it passed the memory limit"}
    raise CallError(causes.get(ending.how, ending.value), ending.output)


def _without_clock(supervisor: Supervisor, function: Callable[..., T], *arguments: object) -> T:
    return function(*arguments)


class _Watch:
    def __init__(
        self, child: Child, seconds: float, cap_mb: float, on_clock_stop: Callable[[], None]
    ) -> None:
        self._child, self._cap_mb, self._on_clock_stop = child, cap_mb, on_clock_stop
        self._started = self._looked = time.perf_counter()
        self._deadline = self._started + seconds
        self._cpu = self._cpu_started = self._held_still = self._peak_mb = 0.0
        self._start_mb: float | None = None
        self._stopped: tuple[float, float] | None = None
        self._peak, self._descendants = Peak(child.process), Descendants(child.process)
        self._progress: Message | None = None
        self._last_word: Message | None = None

    def until_the_end(self, cancelled: Cancelled) -> Ending:
        try:
            limit = self._watch(cancelled)
            ended = time.perf_counter()
        finally:
            self._descendants.kill()
        self._child.close()
        for message in self._child.remaining_messages():
            self._take(message)
        ended, cpu = self._stopped or (ended, self._cpu + self._descendants.cpu_seconds)
        how, value = self._outcome(limit)
        return Ending(
            how=how,
            value=value,
            progress=None if self._progress is None else self._progress.value,
            output=bytes(self._child.output),
            peak_memory_mb=self._peak_mb,
            added_memory_mb=None if self._start_mb is None else self._peak_mb - self._start_mb,
            seconds=max(ended - self._started, 0.0),
            cpu_seconds=max(cpu - self._cpu_started, 0.0),
        )

    def _watch(self, cancelled: Cancelled) -> How | None:
        """Wait for the end, or return the limit that was broken."""
        while True:
            message = self._child.next_message(POLL_SECONDS)
            # Before the message is taken: it may tell of a clock that ran on through a pause.
            resident = self._look() if time.perf_counter() - self._looked >= POLL_SECONDS else 0.0
            if self._held_still >= PAUSE_SECONDS:
                return "suspended"
            if message is not None:
                self._take(message)
            if self._last_word is not None or (message is None and self._child.exit_code() is not None):
                return None
            if max(resident, self._peak_mb) > self._cap_mb:
                return "memory"
            if time.perf_counter() > self._deadline:
                return "time"
            if cancelled():
                raise CancelledError

    def _look(self) -> float:
        """Note the memory, and whether the process was held still: on its own, or along with this one."""
        process, earlier_cpu, is_stopped = self._child.process, self._cpu, False
        with contextlib.suppress(psutil.Error), process.oneshot():
            self._cpu = sum(process.cpu_times()[:2])
            is_stopped = process.status() == psutil.STATUS_STOPPED
        resident = self._peak.megabytes() + self._descendants.megabytes()
        now = time.perf_counter()
        passed, self._looked = now - self._looked, now
        if self._stopped is None:
            self._peak_mb = max(self._peak_mb, resident)
            if is_stopped or (passed >= PAUSE_SECONDS and self._cpu - earlier_cpu < passed / 2):
                self._held_still += passed
        return resident

    def _take(self, message: Message) -> None:
        if message.kind == Kind.CLOCK_STARTED:
            self._started, self._cpu_started = message.arrived, message.cpu_seconds
            self._start_mb = self._peak_mb = message.memory_mb
            self._peak = Peak(self._child.process)
            self._cpu_started += self._descendants.cpu_seconds
        if self._stopped is None:
            self._peak_mb = max(self._peak_mb, message.memory_mb)
        if message.kind in (Kind.CLOCK_STARTED, Kind.CLOCK_STOPPED):
            self._deadline = message.arrived + message.allowed_seconds
        if message.kind == Kind.CLOCK_STOPPED:
            self._stopped = message.arrived, message.cpu_seconds + self._descendants.cpu_seconds
            self._on_clock_stop()
        if message.kind >= Kind.RETURNED:
            self._last_word = message
        else:
            self._progress = message

    def _outcome(self, limit: How | None) -> tuple[How, Any]:
        if limit == "suspended":
            return limit, "the process was suspended on each of three tries, so its time means nothing"
        if self._peak_mb > self._cap_mb:
            # Also when the peak fell between two looks: a status must not depend on that luck.
            return "memory", None
        if self._last_word is None:
            return (limit, None) if limit else ("failed", cause_of_death(self._child.exit_code() or 0))
        hows: dict[Kind, How] = {Kind.RETURNED: "returned", Kind.REFUSED: "refused"}
        return hows.get(self._last_word.kind, "failed"), self._last_word.value


def cause_of_death(code: int, who: str = "the process") -> str:
    if code >= 0xC0000000:  # how Windows tells of a crash
        return f"{who} crashed with the status {code:#x}"
    if code >= 0:
        return f"{who} exited with code {code} and no answer"
    if code == -9:
        return f"{who} was killed from outside (SIGKILL), perhaps because the machine ran out of memory"
    return f"{who} crashed with signal {-code} ({signal.strsignal(-code)})"
