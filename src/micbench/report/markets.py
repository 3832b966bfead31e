"""Which books a report draws, and where their clearings come from."""

import contextlib
import glob
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from micbench.analysis.runs import Book, Results
from micbench.day.picture import Day
from micbench.errors import InputError, suggestion
from micbench.formats.native.clearing import read_clearing
from micbench.instances.library import load_book
from micbench.market.book import OrderBook
from micbench.market.clearing import Clearing
from micbench.market.referee import referee
from micbench.run.record import RunRecord, welfare_matches
from micbench.study.store import AS_RUN_FOLDER, clearing_of

WEEK = 7
MOST_PICTURES = 2
MOST_TRIES = 6


def market_days(
    study: Results, folders: Sequence[Path], patterns: Sequence[str] | None
) -> Iterator[tuple[list[Day], list[RunRecord]]]:
    """The days of each picture, with the runs that cleared them."""
    best: dict[Book, RunRecord] = {}
    for run in sorted(study.runs, key=lambda run: (run.record.welfare or 0.0, run.proved)):
        if run.record.welfare is not None and not run.faulty:
            best[run.book] = run.record
    if patterns is not None:
        for pattern in patterns:
            records = [best[book] for book in _matching(study, pattern) if book in best]
            if not records:
                raise InputError("no run has a clearing of it to draw", place=f"--market {pattern}")
            yield [_day(record, folders) for record in records], records
        return
    drawn = 0
    for records in _suggestions(study, best)[:MOST_TRIES]:
        # A results folder may lack a book, and its report must then do without that picture.
        with contextlib.suppress(InputError, OSError):
            yield [_day(record, folders) for record in records], records
            drawn += 1
        if drawn == MOST_PICTURES:
            return


def _matching(study: Results, pattern: str) -> list[Book]:
    books = [b for b in study.books if pattern in (b.family, b.name) or fnmatchcase(b.name, pattern)]
    if not books:
        hint = suggestion(pattern, [*study.families, *(book.name for book in study.books)])
        raise InputError(f"the results have no such book or family{hint}", place=f"--market {pattern}")
    return books


def _suggestions(study: Results, best: dict[Book, RunRecord]) -> list[list[RunRecord]]:
    """Each family whole if it is a week or less, or else its book with the most complex orders."""

    def complex_orders(record: RunRecord) -> int:
        return record.book_size.complex if record.book_size else len(record.accepted or ())

    pictures = []
    for books in study.families.values():
        if records := [best[book] for book in books if book in best]:
            pictures.append(records if len(books) <= WEEK else [max(records, key=complex_orders)])
    return sorted(pictures, key=lambda records: (-len(records), -complex_orders(records[0])))


def _day(record: RunRecord, folders: Sequence[Path]) -> Day:
    pattern = f"{AS_RUN_FOLDER}/books/*-{glob.escape(record.book_checksum[:12])}.json.gz"
    copies = (copy for each in folders for copy in (each.parent if each.is_file() else each).glob(pattern))
    book = load_book(str(next(copies, record.instance)))
    if book.checksum != record.book_checksum:
        raise InputError("the book is not the one that ran: its checksum differs", record.instance)
    for clearing in _clearings(book, record, folders):
        verdict = referee(book, clearing)
        if verdict.valid and welfare_matches(verdict.welfare, record.welfare or 0.0):
            return Day(book, clearing)
    raise InputError(
        "its best run has no stored clearing, and its accepted orders do not give its welfare",
        record.instance,
    )


def _clearings(book: OrderBook, record: RunRecord, folders: Sequence[Path]) -> Iterator[Clearing]:
    for path in filter(None, (clearing_of(folder, record) for folder in folders)):
        with contextlib.suppress(InputError):
            yield read_clearing(book, path)
    ids = {order.id for order in book.complex} | {block.id for block in book.blocks}
    if record.accepted is not None and ids.issuperset(record.accepted):
        from micbench.market.settle import settle

        if (clearing := settle(book, record.accepted)) is not None:
            yield clearing
