"""Fork servers: fresh interpreters that keep the imports warm and fork once for each run.

A server never solves, because HiGHS fixes its thread count at the first solve in a process. It is
started as a program, not by `multiprocessing`, so the caller's script needs no `__main__` guard.
"""

import atexit
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import TypeVar, cast

from micbench.errors import InputError
from micbench.process.environment import thread_variables
from micbench.process.lifeline import descendants, die_with_parent, kill_family

T = TypeVar("T")

_START = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from micbench.process.server import serve; serve(int(sys.argv[1]), int(sys.argv[2]))"
)


class ServerLostError(RuntimeError):
    """The server itself ended in the middle of a call."""


class CancelledError(Exception):
    """The caller no longer wants the answer."""


def call_in_server(
    function: Callable[..., T], *arguments: object, threads: int = 1, cancelled: Callable[[], bool] = bool
) -> T:
    """Call a module-level function in an idle server, or in a new one. Safe from several threads."""
    server = _borrow(threads)
    try:
        succeeded, value = server.call(function, arguments, cancelled)
    except BaseException:
        server.close()
        raise
    with _lock:
        _idle.append(server)
    if not succeeded:
        raise cast(Exception, value)
    return cast(T, value)


@atexit.register
def close_idle_servers() -> None:
    with _lock:
        while _idle:
            _idle.pop().close()


def serve(requests: int, lifeline: int) -> None:
    """The server's main loop."""
    die_with_parent(lifeline)
    connection = Connection(requests)
    while True:
        try:
            function, arguments = connection.recv()
        except (EOFError, OSError):
            return
        try:
            reply = True, function(*arguments)
        except (InputError, OSError) as error:
            reply = False, error
        connection.send(reply)


class _Server:
    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.surroundings = _surroundings()
        ours, theirs = socket.socketpair()
        ours.setblocking(True)
        theirs.setblocking(True)
        lifeline, self._held = os.pipe()
        self._connection = Connection(ours.detach())
        with theirs, os.fdopen(lifeline):
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START, str(theirs.fileno()), str(lifeline), *map(str, sys.path)],
                # A fixed hash seed makes the order of sets, and so of a model's rows, repeat.
                env={"PYTHONHASHSEED": "0", **os.environ, **thread_variables(threads)},
                pass_fds=(theirs.fileno(), lifeline),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def call(
        self, function: Callable[..., object], arguments: tuple[object, ...], cancelled: Callable[[], bool]
    ) -> tuple[bool, object]:
        try:
            self._connection.send((function, arguments))
            while not self._connection.poll(0.1):
                if cancelled():
                    raise CancelledError
                if not self.alive:
                    raise EOFError
            return cast(tuple[bool, object], self._connection.recv())
        except (EOFError, OSError):
            raise ServerLostError("the process that supervises the run ended unexpectedly") from None

    def close(self) -> None:
        if self.alive:
            kill_family(self._process.pid, descendants(self._process.pid))
            self._process.wait()
        self._connection.close()
        os.close(self._held)


def _surroundings() -> object:
    """What a server inherits. A notebook can change any of it between two calls."""
    return os.getcwd(), list(sys.path), dict(os.environ)


def _borrow(threads: int) -> _Server:
    surroundings = _surroundings()
    with _lock:
        for server in _idle[::-1]:
            if not server.alive or server.surroundings != surroundings:
                _idle.remove(server)
                server.close()
            elif server.threads == threads:
                _idle.remove(server)
                return server
    return _Server(threads)


def _disown_servers() -> None:
    """A fork of the caller must not talk to its parent's servers."""
    global _lock
    _lock = threading.Lock()
    _idle.clear()


_idle: list[_Server] = []
_lock = threading.Lock()
os.register_at_fork(after_in_child=_disown_servers)
