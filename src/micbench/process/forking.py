"""Fork servers: interpreters that have preloaded what the work needs, and fork once for each piece of it.

A server never sees the work or its answer, so every fork begins with the same memory.
"""

import contextlib
import os
import socket
import sys
from collections.abc import Callable, Mapping

import psutil

from micbench.process.channel import Kind, send
from micbench.process.child import Child, Interpreter, LostError
from micbench.process.inside import begin, live

assert sys.platform != "win32"

_LOST = "the process that forks the runs ended unexpectedly"


def serve() -> None:
    """The server's main loop. Each request is the three pipes of a fork."""
    requests, messages = begin()
    line = socket.socket(fileno=requests)
    while pipes := socket.recv_fds(line, 1, 3)[1]:
        if (pid := os.fork()) == 0:
            os.setsid()
            line.close()
            os.close(messages)
            for number in (1, 2):
                os.dup2(pipes[2], number)
            for pipe in pipes:
                os.set_inheritable(pipe, False)
            live(pipes[0], pipes[1])
        for pipe in pipes:
            os.close(pipe)
        send(messages, Kind.READY, pid)
        send(messages, Kind.EXITED, os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))


class ForkServer(Interpreter):
    def __init__(self, environment: Mapping[str, str], other_python: str | None) -> None:
        ends = socket.socketpair()
        for end in ends:
            end.setblocking(True)
        code = "from micbench.process.forking import serve; serve()"
        super().__init__(environment, other_python, code, (ends[0].detach(), ends[1].detach()))

    def fork(self, on_exit: Callable[[], None]) -> Child:
        """`on_exit` is called once the fork has ended and the server can make another."""
        (asked, asking), (messages, answering), (printed, printing) = os.pipe(), os.pipe(), os.pipe()
        try:
            with socket.socket(fileno=os.dup(self._requests)) as line, contextlib.suppress(OSError):
                line.setblocking(True)
                socket.send_fds(line, [b"f"], [asked, answering, printing])
            return _Fork(self, on_exit, self.wait_for(Kind.READY).value, asking, messages, printed)
        except BaseException as error:
            for ours in (asking, messages, printed):
                os.close(ours)
            if isinstance(error, psutil.NoSuchProcess):
                raise LostError(_LOST) from None
            raise
        finally:
            for theirs in (asked, answering, printing):
                os.close(theirs)


class _Fork(Child):
    def __init__(self, server: ForkServer, on_exit: Callable[[], None], pid: int, *pipes: int) -> None:
        self._server, self._on_exit = server, on_exit
        self._code: int | None = None
        super().__init__(pid, *pipes)

    def exit_code(self, wait: bool = False) -> int | None:
        if self._code is None:
            if self._server.exit_code() is not None:
                self._server.close()
                raise LostError(_LOST)
            if told := self._server.wait_for(Kind.EXITED) if wait else self._server.next_message(0):
                self._code = told.value
                self._on_exit()
        return self._code
