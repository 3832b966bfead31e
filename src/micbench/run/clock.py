"""The clock of one run."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from time import perf_counter, process_time
from typing import Literal

from micbench.run.record import Seconds

Phase = Literal["presolve", "build", "solve", "settle"]


def cpu_of_ended_children() -> float:
    return sum(os.times()[2:4])


class Clock:
    """Gives each moment to exactly one phase, so that the phases add up to the total."""

    def __init__(self, limit: float | None, read_seconds: float) -> None:
        self._limit = inf if limit is None else limit
        self._read_seconds = read_seconds
        self._spent: dict[Phase, float] = {"presolve": 0.0, "build": 0.0, "solve": 0.0, "settle": 0.0}
        self._phase: Phase = "build"
        self._callback = 0.0
        self._moment: float | None = None
        self._cpu_start = process_time() + cpu_of_ended_children()
        self._start = self._lap = perf_counter()

    def elapsed(self) -> float:
        return perf_counter() - self._start if self._moment is None else self._moment

    def left(self) -> float:
        return self._limit - self.elapsed()

    def cpu_seconds(self) -> float:
        return process_time() + cpu_of_ended_children() - self._cpu_start

    def set_to(self, seconds: float, cpu_seconds: float) -> None:
        """Make all the time so far so many seconds of `solve`, as measured on another process."""
        self._spent = dict.fromkeys(self._spent, 0.0) | {"solve": seconds}
        self._phase, self._lap = "solve", perf_counter()
        self._start = self._lap - seconds
        self._cpu_start += self.cpu_seconds() - max(cpu_seconds, 0.0)

    @contextmanager
    def as_of(self, moment: float, not_before: float = 0.0) -> Iterator[None]:
        """Let `elapsed` stand at an earlier reading of `perf_counter`, to date news by its arrival."""
        self._moment = max(moment - self._start, not_before)
        try:
            yield
        finally:
            self._moment = None

    def _switch(self, phase: Phase) -> None:
        now = perf_counter()
        self._spent[self._phase] += now - self._lap
        self._phase, self._lap = phase, now

    @contextmanager
    def phase(self, phase: Phase) -> Iterator[None]:
        outer = self._phase
        self._switch(phase)
        try:
            yield
        finally:
            self._switch(outer)

    @contextmanager
    def callback(self) -> Iterator[None]:
        """Counts the time in `solve` once more, so not what is spent on settling or building inside."""
        before, counted = self.seconds().solve, self._callback
        try:
            yield
        finally:
            self._callback = counted + self.seconds().solve - before

    def rebook(self, seconds: float, source: Phase, target: Phase) -> None:
        self._spent[source] -= seconds
        self._spent[target] += seconds

    def seconds(self) -> Seconds:
        self._switch(self._phase)
        presolve, build, solve, settle = self._spent.values()
        return Seconds(
            self._read_seconds, presolve, build, solve, settle, self._lap - self._start, self._callback
        )
