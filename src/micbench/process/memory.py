"""Resident memory. A cap on address space would refuse what solvers reserve and never touch."""

import contextlib
import ctypes
import os
import re
import sys
import time
from pathlib import Path

import psutil

_CENSUS_SECONDS = 0.25
"""Finding descendants reads the whole process table, so it is done less often than a process is looked at."""


class Peak:
    """The most memory that a process has held since this object was made."""

    def __init__(self, process: psutil.Process) -> None:
        self._process = process
        self._earlier_mark = self._high_water_mark()

    def megabytes(self) -> float:
        """Where the system's own mark is from an earlier time, this is only what it holds now."""
        mark = self._high_water_mark()
        return max(resident_mb(self._process), mark if mark > self._earlier_mark else 0.0)

    def _high_water_mark(self) -> float:
        with contextlib.suppress(OSError, psutil.Error):
            if sys.platform == "win32":
                return float(self._process.memory_info().peak_wset) / 2**20
            if sys.platform == "linux":
                # Not getrusage, whose mark a new program inherits from the one that started it.
                found = re.search(rb"VmHWM:\s*(\d+)", Path(f"/proc/{self._process.pid}/status").read_bytes())
                return int(found[1]) / 2**10 if found else 0.0
            if self._process.pid == os.getpid():  # macOS tells it to the process alone
                import resource

                return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        return 0.0


def resident_mb(process: psutil.Process) -> float:
    try:
        return float(process.memory_info().rss) / 2**20
    except psutil.Error:
        return 0.0


def forget_own_past() -> None:
    """On Linux, hand freed memory back and reset the mark, so that what went before hides no peak."""
    if sys.platform == "linux":
        if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
            trim(0)
        with contextlib.suppress(OSError):
            Path("/proc/self/clear_refs").write_bytes(b"5")


class Descendants:
    """The programs that a process has started."""

    def __init__(self, process: psutil.Process) -> None:
        self._process = process
        self._next_census = time.monotonic() + _CENSUS_SECONDS
        self._megabytes = self.cpu_seconds = 0.0
        self._members: list[psutil.Process] = []

    def megabytes(self) -> float:
        if time.monotonic() >= self._next_census:
            with contextlib.suppress(psutil.Error):
                self._members = self._process.children(recursive=True) or self._members
            self._megabytes = sum(map(_own_mb, self._members))
            self.cpu_seconds = max(self.cpu_seconds, sum(map(_cpu_seconds, self._members)))
            self._next_census = time.monotonic() + _CENSUS_SECONDS
        return self._megabytes

    def kill(self) -> None:
        """Those that left the process group would outlive it."""
        for member in self._members:
            with contextlib.suppress(psutil.Error):
                member.kill()


def _cpu_seconds(process: psutil.Process) -> float:
    try:
        return sum(process.cpu_times()[:4])
    except psutil.Error:
        return 0.0


def _own_mb(process: psutil.Process) -> float:
    """A forked descendant shares its other pages. macOS tells which those are to root alone."""
    try:
        return float(process.memory_full_info().uss) / 2**20
    except psutil.Error:
        return resident_mb(process)
