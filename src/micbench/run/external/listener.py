"""A running program, and the lines that it prints, each with the moment of its arrival."""

import os
import re
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from queue import Empty, Queue
from time import perf_counter
from typing import NamedTuple

import psutil

from micbench.run.clock import cpu_of_ended_children
from micbench.run.external.manifest import ProgramError

QUIET_SECONDS = 0.1
_LONGEST_LINE = 2**24
_MOST_WAITING = 1000
_MEANT_AS_NEWS = re.compile(rb"""(?:\xef\xbb\xbf)?\s*\{\s*(?:"|$|'?(?:accepted|bound)\b)""")
_END = b"\0micbench: the program has ended\n"


class Line(NamedTuple):
    arrived: float
    text: bytes


class Listener:
    """Threads read and wait, so that the time of a line does not depend on what the caller is doing."""

    def __init__(self, command: Sequence[str], folder: Path) -> None:
        self._lines: Queue[Line | None] = Queue(_MOST_WAITING)
        self._cpu_before = cpu_of_ended_children()
        reading, writing = os.pipe()
        self.started = self.ended = perf_counter()
        try:
            self._process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=writing)
        except OSError as error:
            os.close(reading)
            os.close(writing)
            advice = "a script needs a line #! that names its interpreter, and Unix line ends"
            raise ProgramError(
                f"{Path(command[0]).name} cannot be started ({error.strerror}): {advice}"
            ) from None
        threading.Thread(target=self._read, args=(reading,), daemon=True).start()
        threading.Thread(target=self._wait, args=(writing,), daemon=True).start()

    def lines(self) -> Iterator[Line | None]:
        """Those that look like news, until the program has ended. None stands for a moment of quiet."""
        while True:
            try:
                if (line := self._lines.get(timeout=QUIET_SECONDS)) is None:
                    return
            except Empty:
                line = None
            yield line

    @property
    def exit_code(self) -> int:
        return self._process.wait()

    def cpu_seconds(self) -> float:
        """Of the program and of all that it has started."""
        seconds = 0.0
        for member in self._living():
            with suppress(psutil.Error):
                seconds += sum(member.cpu_times()[:4])
        return seconds or cpu_of_ended_children() - self._cpu_before

    def close(self) -> None:
        for member in self._living():
            with suppress(psutil.Error):
                member.kill()
        self._process.wait()

    def _living(self) -> list[psutil.Process]:
        with suppress(psutil.Error):
            if self._process.returncode is None:
                program = psutil.Process(self._process.pid)
                return [program, *program.children(recursive=True)]
        return []

    def _wait(self, pipe: int) -> None:
        """Marks the end in the pipe itself, which a helper of the program may hold open for ever."""
        self._process.wait()
        self.ended = perf_counter()
        with suppress(OSError), open(pipe, "wb") as stream:
            stream.write(_END)

    def _read(self, pipe: int) -> None:
        with open(pipe, "rb", buffering=0) as stream:
            rest = bytearray()
            while chunk := stream.read(2**16):
                arrived = perf_counter()
                rest += chunk
                if b"\n" in chunk or b"\r" in chunk or len(rest) > _LONGEST_LINE:
                    text, has_ended, _ = bytes(rest).partition(_END)
                    lines = text.splitlines(keepends=True)
                    is_whole = has_ended or text.endswith((b"\n", b"\r")) or len(lines[-1]) > _LONGEST_LINE
                    rest = bytearray(b"" if is_whole else lines.pop())
                    self._sort(lines, arrived)
                    if has_ended:
                        break
        self._lines.put(None)

    def _sort(self, lines: list[bytes], arrived: float) -> None:
        others = []
        for line in lines:
            if _MEANT_AS_NEWS.match(line):
                self._lines.put(Line(arrived, line))
            else:
                others.append(line)
        log(b"".join(others))


def log(text: bytes) -> None:
    with suppress(OSError, ValueError):
        sys.stdout.write(text.decode(errors="replace"))
