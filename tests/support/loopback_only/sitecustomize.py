"""On PYTHONPATH, this keeps a process's sockets on 127.0.0.1, and notes each address that it asks for."""

import os
import sys


def _check(event, arguments):
    if event not in ("socket.bind", "socket.connect", "socket.sendto") or not isinstance(arguments[1], tuple):
        return
    host = arguments[1][0]
    with open(os.environ["SOCKET_LOG"], "a") as log:
        print(host, file=log)
    if host not in ("127.0.0.1", "::1"):
        raise RuntimeError(f"a test tried to use the address {host!r}")


sys.addaudithook(_check)
