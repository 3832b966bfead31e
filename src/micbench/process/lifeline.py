"""Ties a process, and all that it starts, to the life of this one.

The tie needs no help from the other process, whose solver may hold the interpreter lock for ever.
"""

import contextlib
import subprocess
import sys

if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateJobObjectW.restype = _kernel.OpenProcess.restype = wintypes.HANDLE
    _EXTENDED_LIMITS, _KILL_ON_CLOSE, _SET_QUOTA_AND_TERMINATE = 9, 0x2000, 0x0101

    class _Limits(ctypes.Structure):
        """JOBOBJECT_EXTENDED_LIMIT_INFORMATION on 64 bits, of which only the flags are set."""

        _fields_ = (("times", ctypes.c_int64 * 2), ("flags", wintypes.DWORD), ("rest", ctypes.c_byte * 124))

    class Lifeline:
        """A job object, whose processes Windows kills when its last handle closes."""

        def __init__(self, pid: int) -> None:
            self._job = wintypes.HANDLE(_kernel.CreateJobObjectW(None, None))
            process = wintypes.HANDLE(_kernel.OpenProcess(_SET_QUOTA_AND_TERMINATE, False, pid))
            limits = _Limits(flags=_KILL_ON_CLOSE)
            tied = _kernel.SetInformationJobObject(
                self._job, _EXTENDED_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits)
            ) and _kernel.AssignProcessToJobObject(self._job, process)
            error = ctypes.get_last_error()
            _kernel.CloseHandle(process)
            if not tied:
                self.cut()
                raise ctypes.WinError(error)

        def cut(self) -> None:
            _kernel.CloseHandle(self._job)

else:

    class Lifeline:
        """A shell that kills the process group of `pid` once its input, which only we hold, ends."""

        def __init__(self, pid: int) -> None:
            self._guard = subprocess.Popen(
                ["/bin/sh", "-c", f"read line; kill -s KILL -- -{pid}"],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env={},
                start_new_session=True,
            )

        def cut(self) -> None:
            # A line, because a fork of this program would keep the pipe open.
            with contextlib.suppress(OSError):
                self._guard.communicate(b"\n")
