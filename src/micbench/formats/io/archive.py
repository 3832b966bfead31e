"""Zip files, read within the size limit."""

import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from micbench.errors import InputError
from micbench.formats.io.files import PathLike, check_size

_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


@contextmanager
def open_zip(path: PathLike, what: str = "a zip file") -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except InputError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(error.strerror or str(error), path) from None
    except _DAMAGE as error:
        raise InputError(f"not {what}, or it is cut off, damaged or encrypted ({error})", path) from None


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    file = f"{archive.filename}/{member.filename}"
    check_size(member.file_size, file)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("only the usual deflate compression is read: unpack the zip file first", file)
    with archive.open(member) as stream:
        # Asking for the stated size bounds the memory even where the statement is false.
        return stream.read(member.file_size + 1)
