"""Downloading the real books."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path

from micbench.errors import InputError, suggestion
from micbench.formats.io.files import atomic_path, check_size

from .catalogue import Download, real_books
from .frozen import frozen_sets, matching
from .library import instance_names

_TIMEOUT_SECONDS = 30


def downloads_for(patterns: Sequence[str]) -> list[Download]:
    """The files of the books that these names, families or patterns mean; of all real books without any."""
    books, files = real_books(), list[Download]()
    for pattern in patterns or ["*"]:
        names = matching(pattern, instance_names()) or matching(f"{pattern.rstrip('/')}/*", instance_names())
        if not names:
            known = {*books, *frozen_sets(), *(name.split("/")[0] for name in books)}
            raise InputError(f"there is no such book to fetch{suggestion(pattern, known)}", pattern)
        files += [file for name in names for file in books.get(name, ())]
    return list(dict.fromkeys(files))


def is_intact(file: Download, folder: Path) -> bool:
    path = folder / file.path
    return path.is_file() and _sha256(path) == file.sha256


def download(file: Download, folder: Path, host: str, on_progress: Callable[[int, int], object]) -> None:
    """The file appears only once it has its checksum. `on_progress` gets the bytes done and in all."""
    from pooch import HTTPDownloader

    url = f"{host.rstrip('/')}/{file.address}"
    downloader = HTTPDownloader(_Meter(url, on_progress), chunk_size=2**16, timeout=_TIMEOUT_SECONDS)
    with atomic_path(folder / file.path) as scratch:
        try:
            downloader(url, str(scratch), None)
        except InputError:
            raise
        except (OSError, ValueError) as error:
            # The network's errors are OSErrors too, but only the disk's have a number.
            if getattr(error, "errno", None):
                raise
            raise InputError(_failure(error, folder), url) from None
        if (found := _sha256(scratch)) != file.sha256:
            raise InputError(
                f"wrong checksum, so the file was not kept: SHA-256 {found}, not {file.sha256}", url
            )


def _failure(error: Exception, folder: Path) -> str:
    if (response := getattr(error, "response", None)) is not None:
        return f"cannot download: the server answered {response.status_code} {response.reason}"
    if isinstance(error, ValueError):
        return "cannot download: this is not an http or https address"
    return (
        f"cannot download: the connection failed ({type(error).__name__}). Are you offline? "
        "Check the network and run `micbench fetch` again, "
        f"or copy the files from another machine into {folder}"
    )


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


class _Meter:
    """The progress bar that pooch expects. It also stops a download that has no end."""

    def __init__(self, url: str, on_progress: Callable[[int, int], object]) -> None:
        self.total = self._done = 0
        self._url, self._on_progress = url, on_progress

    def update(self, size: int) -> None:
        self._done += size
        check_size(self._done, self._url)
        self._on_progress(self._done, self.total)

    def reset(self) -> None:
        self._done = 0

    def close(self) -> None:
        pass
