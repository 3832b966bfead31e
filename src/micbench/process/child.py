"""Another process as its supervisor sees it, and the way to start one without fork()."""

import contextlib
import logging
import os
import subprocess
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cache
from queue import Empty, SimpleQueue

import psutil

from micbench.process.channel import Kind, Message, receive, send
from micbench.process.lifeline import Lifeline
from micbench.process.output import Output

Cancelled = Callable[[], bool]

_LAST_WORDS_SECONDS = 1.0
"""How long the pipes may stay open after the end. A descendant that escaped can hold them for ever."""


class LostError(RuntimeError):
    """A process ended for a reason that lies outside the work that it was to do."""


class CancelledError(Exception):
    """The caller no longer wants the answer."""


class Child(ABC):
    """It owns its three pipes. Threads read them, because Windows cannot wait for several pipes at once."""

    def __init__(self, pid: int, requests: int, messages: int, printed: int) -> None:
        self._lifeline = Lifeline(pid)
        self.process = psutil.Process(pid)
        self.output = Output()
        self._requests = requests
        self._inbox: SimpleQueue[Message | None] = SimpleQueue()
        self._closed = False
        self._readers = [
            threading.Thread(target=self._read_messages, args=(messages,), daemon=True),
            threading.Thread(target=self._read_output, args=(printed,), daemon=True),
        ]
        for reader in self._readers:
            reader.start()

    @abstractmethod
    def exit_code(self, wait: bool = False) -> int | None:
        """None while it runs. Minus a signal's number if that ended it."""

    def request(self, function: Callable[..., object], arguments: tuple[object, ...]) -> None:
        with contextlib.suppress(OSError):  # it has died, which the wait for its answer shows
            send(self._requests, Kind.REQUEST, (function, arguments))

    def next_message(self, timeout: float) -> Message | None:
        try:
            return self._inbox.get(timeout=timeout)
        except Empty:
            return None

    def remaining_messages(self) -> list[Message]:
        return list(filter(None, [self._inbox.get() for _ in range(self._inbox.qsize())]))

    def wait_for(self, kind: Kind, cancelled: Cancelled = bool) -> Message:
        while (message := self.next_message(0.05)) is None or message.kind != kind:
            if message is not None and message.kind == Kind.NOTE:
                _note_once(message.value)
            if cancelled():
                raise CancelledError
            if message is None and self.exit_code() is not None:
                self.close()
                last_line = bytes(self.output).decode(errors="replace").strip().rpartition("\n")[2]
                cause = "a process that micbench had started ended unexpectedly"
                raise LostError(f"{cause}: {last_line}" if last_line else cause)
        return message

    def close(self) -> None:
        """Kill it and all that it started. What it had sent and printed can still be read."""
        if self._closed:
            return
        self._closed = True
        with contextlib.suppress(psutil.Error):
            self.process.kill()
        self._lifeline.cut()
        os.close(self._requests)
        for reader in self._readers:
            reader.join(_LAST_WORDS_SECONDS)
        self.exit_code(wait=True)

    def _read_messages(self, pipe: int) -> None:
        with contextlib.suppress(EOFError, OSError, ValueError):
            while True:
                self._inbox.put(receive(pipe))
        self._inbox.put(None)  # wakes whoever waits
        os.close(pipe)

    def _read_output(self, pipe: int) -> None:
        with contextlib.suppress(OSError):
            while chunk := os.read(pipe, 2**16):
                self.output.add(chunk)
        os.close(pipe)


class Interpreter(Child):
    """A new Python, started as a program, so that the caller's script needs no `__main__` guard."""

    def __init__(
        self,
        environment: Mapping[str, str],
        other_python: str | None = None,
        code: str = "from micbench.process.inside import begin, live; live(*begin())",
        requests: tuple[int, int] | None = None,
    ) -> None:
        asked, asking = requests or os.pipe()
        (messages, answering), (printed, printing) = os.pipe(), os.pipe()
        python, flags = sys.executable, 0
        if sys.platform == "win32":
            flags = subprocess.CREATE_NEW_PROCESS_GROUP
            if not other_python:
                # A virtual environment's python.exe only launches the real one, which is to be watched.
                environment = {**environment, "__PYVENV_LAUNCHER__": python}
                python = getattr(sys, "_base_executable", python)
        ours = [python, "-c", f"import sys; sys.path[:] = sys.argv[1:]; {code}", *map(str, sys.path)]
        try:
            self._popen = subprocess.Popen(
                [other_python, "-P", "-c", code] if other_python else ours,
                env=environment,
                stdin=asked,
                stdout=answering,
                stderr=printing,
                start_new_session=True,
                creationflags=flags,
            )
        finally:
            for theirs in (asked, answering, printing):
                os.close(theirs)
        super().__init__(self._popen.pid, asking, messages, printed)

    def exit_code(self, wait: bool = False) -> int | None:
        return self._popen.wait() if wait else self._popen.poll()


@cache
def _note_once(text: str) -> None:
    logging.getLogger("micbench").warning("%s", text)
