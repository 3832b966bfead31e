"""The two ends of what a process prints, so that a flood fills neither memory nor disk."""

END_BYTES = 2**20


class Output:
    def __init__(self) -> None:
        self._kept = bytearray()
        self._dropped = 0

    def add(self, chunk: bytes) -> None:
        self._kept += chunk
        if (excess := len(self._kept) - 2 * END_BYTES) > 0:
            del self._kept[END_BYTES : END_BYTES + excess]
            self._dropped += excess

    def __bytes__(self) -> bytes:
        gap = b"\n[%d bytes left out]\n" % self._dropped if self._dropped else b""
        return bytes(self._kept[:END_BYTES] + gap + self._kept[END_BYTES:])
