"""On PYTHONPATH, this takes from the interpreter the calls for processes that Windows lacks."""

import os

for name in ("fork", "forkpty", "register_at_fork", "killpg", "setsid", "wait4"):
    if hasattr(os, name):
        delattr(os, name)
