"""Gives out processes that have preloaded what some work needs, by either start method."""

import atexit
import os
import sys
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass

from micbench.process.channel import Kind
from micbench.process.child import Cancelled, Child, Interpreter
from micbench.process.environment import fixed_environment, start_method
from micbench.process.interpreters import OtherPython

if sys.platform != "win32":
    from micbench.process.forking import ForkServer


@dataclass(frozen=True)
class Setup:
    """What a process does before it gets its work. Work of different setups never shares a process."""

    preload: Callable[..., bool]
    """A module's function. It returns False if it had to fill a cache, as that leaves a process larger."""
    arguments: tuple[Hashable, ...] = ()
    threads: int = 1
    python: OtherPython | None = None


@dataclass
class _Idle:
    setup: Setup
    surroundings: object
    interpreter: Interpreter
    is_ready: bool = False


def start_ahead(setup: Setup) -> None:
    """Let a process preload while the caller does something else."""
    _put_back(_take(setup))


def ready_process(setup: Setup, cancelled: Cancelled) -> Child:
    """A process that has done nothing but preload, and waits for one piece of work."""
    idle = _take(setup)
    try:
        if not idle.is_ready and not idle.interpreter.wait_for(Kind.READY, cancelled).value:
            idle.interpreter.close()
            idle = _start(setup)
            idle.interpreter.wait_for(Kind.READY, cancelled)
        idle.is_ready = True
        if sys.platform != "win32" and isinstance(idle.interpreter, ForkServer):
            return idle.interpreter.fork(on_exit=lambda: _put_back(idle))
        return idle.interpreter
    except BaseException:
        idle.interpreter.close()
        raise


@atexit.register
def close_idle_processes() -> None:
    with _lock:
        while _idle:
            _idle.pop().interpreter.close()


def _surroundings() -> object:
    """What a process inherits. A notebook can change any of it between two calls."""
    return os.getcwd(), list(sys.path), dict(os.environ)


def _start(setup: Setup) -> _Idle:
    interpreter: Interpreter
    forks, python = start_method() == "fork", setup.python.executable if setup.python else None
    if sys.platform != "win32" and forks:
        interpreter = ForkServer(fixed_environment(setup.threads), python)
    else:
        interpreter = Interpreter(fixed_environment(setup.threads), python)
    interpreter.request(setup.preload, setup.arguments)
    return _Idle(setup, _surroundings(), interpreter)


def _take(setup: Setup) -> _Idle:
    surroundings = _surroundings()
    with _lock:
        for idle in _idle[::-1]:
            if idle.interpreter.exit_code() is not None or idle.surroundings != surroundings:
                _idle.remove(idle)
                idle.interpreter.close()
            elif idle.setup == setup:
                _idle.remove(idle)
                return idle
    return _start(setup)


def _put_back(idle: _Idle) -> None:
    with _lock:
        _idle.append(idle)


def _disown() -> None:
    """A fork of the caller must not talk to its parent's processes."""
    global _lock
    _lock = threading.Lock()
    _idle.clear()


_idle: list[_Idle] = []
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)
