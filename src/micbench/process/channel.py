"""The messages between a process and its supervisor. They travel on plain pipes, which every system has."""

import math
import os
import pickle
import struct
import time
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

_HEADER = struct.Struct("<BdddQ")


class Kind(IntEnum):
    REQUEST = 0
    NOTE = 1
    READY = 2
    EXITED = 3
    CLOCK_STARTED = 4
    PROGRESS = 5
    CLOCK_STOPPED = 6
    RETURNED = 7
    REFUSED = 8
    RAISED = 9


@dataclass(frozen=True)
class Message:
    kind: Kind
    memory_mb: float
    cpu_seconds: float
    allowed_seconds: float
    body: bytes
    arrived: float

    @property
    def value(self) -> Any:
        return pickle.loads(self.body)


def send(pipe: int, kind: Kind, value: object, memory_mb: float = 0.0, allow: float = math.inf) -> None:
    body = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    rest = memoryview(_HEADER.pack(kind, memory_mb, time.process_time(), allow, len(body)) + body)
    while rest:
        rest = rest[os.write(pipe, rest) :]


def receive(pipe: int) -> Message:
    """Raises EOFError if the other side has gone."""
    kind, memory_mb, cpu_seconds, allow, length = _HEADER.unpack(_read(pipe, _HEADER.size))
    return Message(Kind(kind), memory_mb, cpu_seconds, allow, _read(pipe, length), time.perf_counter())


def _read(pipe: int, length: int) -> bytes:
    data = bytearray()
    while len(data) < length:
        if not (chunk := os.read(pipe, min(length - len(data), 2**16))):
            raise EOFError
        data += chunk
    return bytes(data)
