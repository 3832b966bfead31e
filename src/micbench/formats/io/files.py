"""Reading files within the size limit, and writing them whole or not at all."""

import errno
import io
import os
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from micbench.errors import InputError

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 512 * 2**20
"""The most that one file may hold after unpacking."""
MAX_LINES = 10_000_000
"""The most lines of a table or of a file in fixed columns."""
MAX_VALUES = 60_000_000
"""The most values in a JSON or CSV file. Parsed, a short value takes many times its bytes."""
_CHUNK = 2**22


def check_size(size: int, file: PathLike) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"too large: the limit is {MAX_FILE_BYTES // 2**20} MB after unpacking", file)


def check_lines(count: int, file: PathLike) -> None:
    if count > MAX_LINES:
        raise InputError(f"{count:,} lines are more than the limit of {MAX_LINES:,}", file)


def check_values(count: int, file: PathLike) -> None:
    if count > MAX_VALUES:
        raise InputError(f"it has more than the limit of {MAX_VALUES:,} values", file)


def read_bytes(path: PathLike) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        with open(path, "rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            check_size(size, path)
            # A pipe states no size.
            data = stream.read() if size else b"".join(_limited_chunks(stream, path))
    except OSError as error:
        raise InputError(error.strerror or str(error), path) from None
    return _gunzip(data, path) if data.startswith(b"\x1f\x8b") else data


def _limited_chunks(stream: io.BufferedIOBase, file: PathLike) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        check_size(size, file)
        yield chunk


def _gunzip(data: bytes, file: PathLike) -> bytes:
    import gzip

    try:
        # The size that gzip states cannot be trusted, so measure it before any memory is spent.
        size = sum(map(len, _limited_chunks(gzip.GzipFile(fileobj=io.BytesIO(data)), file)))
        return gzip.GzipFile(fileobj=io.BytesIO(data)).read(size)
    except EOFError:
        raise InputError("the file is cut off: the gzip data end early", file, f"byte {len(data)}") from None
    except (OSError, zlib.error) as error:
        raise InputError(f"damaged gzip data ({error})", file) from None


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A scratch path with the same suffix, which replaces `path` only if the block ends without an error."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError("cannot write: it is a folder", path)
    if target.exists() and not target.is_file():
        raise InputError("cannot write: it is not a regular file", path)
    scratch = target.with_name(f".part-{os.urandom(6).hex()}{target.suffix}")
    try:
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "the file is read-only")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as stream:
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            _replace(target, scratch)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write: {error.strerror or error}", path) from None


def _replace(target: Path, scratch: Path) -> None:
    """Windows refuses to replace a file that is open. A virus scanner soon lets go, and Excel does not."""
    for pause in (0.01, 0.05, 0.2, 0.5, 1.0):
        try:
            scratch.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    raise PermissionError(errno.EACCES, "the file is protected, or open in another program")


def write_atomically(path: PathLike, content: bytes | str) -> None:
    """Write bytes, or text as UTF-8, creating the folder if need be."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def write_if_changed(path: Path, content: bytes) -> None:
    if not has_content(path, content):
        write_atomically(path, content)


def has_content(path: Path, content: bytes) -> bool:
    with suppress(OSError):
        return path.read_bytes() == content
    return False
