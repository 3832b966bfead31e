"""A study's books, each read once. They wait on disk, so a year of books costs no memory."""

import os
import pickle
import time
from pathlib import Path
from typing import IO

from micbench.errors import InputError
from micbench.instances.frozen import require_unchanged
from micbench.instances.library import instance_names, load_book, resolve
from micbench.market.book import OrderBook
from micbench.study.store import AS_RUN_FOLDER
from micbench.study.study_file import Study


class Shelf:
    def __init__(self, study: Study, file: IO[bytes]) -> None:
        self._study, self._file, self._library = study, file, set(instance_names())
        self._places: dict[str, tuple[int, float]] = {}
        self.checksums: dict[str, str] = {}
        self.own: dict[str, list[str]] = {}
        """For each entry of `instances` that is not the library's, the names of its books."""

    def add(self, entries: tuple[str, ...]) -> list[str]:
        """Read the books that these entries of `instances` stand for, and return their names."""
        sources: dict[str, str] = {}
        for entry in entries:
            found = self._named(entry) if entry in self._study.books else self._matching(entry)
            sources |= found
            if not self._library.issuperset(found):
                self.own[entry] = list(found)
        for instance, source in sources.items():
            if instance not in self._places:
                self._read(instance, source)
            for entry in entries:
                require_unchanged(entry, instance, self.checksums[instance])
        return list(sources)

    def take(self, instance: str) -> tuple[OrderBook, float]:
        """The book, and the seconds that reading it took."""
        offset, seconds = self._places[instance]
        self._file.seek(offset)
        return pickle.load(self._file), seconds

    def _read(self, instance: str, source: str) -> None:
        started = time.perf_counter()
        book = load_book(source)
        self._places[instance] = self._file.seek(0, os.SEEK_END), time.perf_counter() - started
        self.checksums[instance] = book.checksum
        pickle.dump(book, self._file, pickle.HIGHEST_PROTOCOL)

    def _named(self, name: str) -> dict[str, str]:
        with self._study.blaming(f"books.{name}"):
            if name in self._library:
                raise InputError("that is the name of a book in the library: choose another")
            source, *more = resolve(self._study.books[name], self._study.file.parent)
            if more:
                raise InputError(f"a name stands for one book, and this pattern matches {1 + len(more)}")
        return {name: source}

    def _matching(self, pattern: str) -> dict[str, str]:
        folder, found = self._study.file.parent, {}
        with self._study.blaming("instances"):
            sources = resolve(pattern, folder)
        for source in sources:
            instance = source
            if source not in self._library and not os.path.isabs(os.path.expanduser(pattern)):
                instance = _seen_from(folder, source)
                instance = f"./{instance}" if instance in self._library else instance
            found[instance.encode(errors="backslashreplace").decode()] = source
        # A pattern such as **/*.json.gz does not mean the copies in a results folder.
        originals = {name: source for name, source in found.items() if AS_RUN_FOLDER not in Path(name).parts}
        return originals if originals and AS_RUN_FOLDER not in pattern else found


def _seen_from(folder: Path, source: str) -> str:
    """A book's name from the study file, so that the study resumes from any folder and on any system."""
    try:
        return Path(os.path.relpath(source, folder)).as_posix()
    except ValueError:  # another drive
        return Path(source).as_posix()
