"""On PYTHONPATH, this makes flock fail as on a file system without locks, with the error in FLOCK_ERROR."""

import errno
import fcntl
import os


def _refuse(file, operation):
    number = getattr(errno, os.environ["FLOCK_ERROR"])
    raise OSError(number, os.strerror(number))


fcntl.flock = _refuse
