"""Ways for work to go wrong, on any system."""

import ctypes
import os
import sys
import time


def hang():
    """Holds the interpreter lock, as solvers do."""
    if sys.platform == "win32":
        ctypes.PyDLL("kernel32").Sleep(600_000)
    else:
        ctypes.PyDLL(None).sleep(600)


def crash():
    import faulthandler

    faulthandler._sigsegv()


def preload():
    return True


def fill_cache(file):
    if file.exists():
        return True
    file.touch()
    os.environ["LARGE"] = "1"
    return False


def on_the_clock(supervisor, code, allow):
    supervisor.start_clock("started", allow)
    exec(code, {"supervisor": supervisor, "hang": hang, "crash": crash, "time": time})
    supervisor.stop_clock("stopped", 60)
    return "done"
