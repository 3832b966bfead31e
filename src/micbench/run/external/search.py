"""A program's run: each piece of news becomes a report to the run's context."""

import json
import os
from collections.abc import Callable, Mapping
from contextlib import closing
from difflib import get_close_matches
from math import isnan
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

from micbench.formats.native.book import write_json_book
from micbench.market.book import OrderBook
from micbench.process.supervise import cause_of_death
from micbench.run.clock import Clock
from micbench.run.context import RunContext
from micbench.run.external.listener import QUIET_SECONDS, Line, Listener, log
from micbench.run.external.manifest import Manifest, ProgramError
from micbench.solvers.errors import UnsupportedError

NO_LIMIT = 1e9
"""Seconds. Not every language reads "inf"."""
_NEWS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "accepted": ("a list of ids", lambda ids: type(ids) is list and all(type(x) in (str, int) for x in ids)),
    "bound": ("a number", lambda bound: type(bound) in (int, float) and not isnan(bound)),
    "nodes": ("a whole number", lambda nodes: type(nodes) in (int, float) and 0 <= nodes < 2**63),
    "ready": ("true or false", lambda ready: type(ready) is bool),
    "unsupported": ("a reason in quotes", lambda reason: type(reason) is str),
}


def run_program(
    manifest: Manifest,
    book: OrderBook,
    options: Mapping[str, Any],
    time_limit: float | None,
    context: RunContext,
    clock: Clock,
    publish: Callable[[], None],
) -> None:
    """The first call of `publish` tells the supervisor that the clock runs."""
    with TemporaryDirectory(dir=os.environ.get("MICBENCH_SCRATCH"), ignore_cleanup_errors=True) as folder:
        write_json_book(book, file := Path(folder, "book.json"))
        settings = {"gap": context.gap, "seed": context.seed, "threads": context.threads}
        words = manifest.words(
            {**options, **settings, "book": str(file), "time_limit": time_limit or NO_LIMIT}
        )
        ids = {order.id for order in book.blocks} | {order.id for order in book.complex}
        with closing(Listener(words, manifest.folder)) as program:
            _Follower(program, ids, context, clock, publish).follow(bool(manifest.waits))


class _Follower:
    def __init__(
        self, program: Listener, ids: set[str], context: RunContext, clock: Clock, publish: Callable[[], None]
    ) -> None:
        self._program, self._ids, self._context = program, ids, context
        self._clock, self._publish = clock, publish
        self._started: float | None = None
        self._cpu_before = self._published = 0.0
        self._unsettled: tuple[float, frozenset[str]] | None = None
        self._broken: str | None = None
        self._noted: set[str] = set()

    def follow(self, waits: bool) -> None:
        program, context = self._program, self._context
        if not waits:
            self._start(program.started)
        for line in program.lines():
            if line is not None and (news := self._read(line)):
                self._take(news, line.arrived)
            # Past the limit, the kill is near: the latest selection counts for more than a backlog.
            if line is None or self._clock.left() > 0:
                self._settle()
            if self._started is not None and perf_counter() > self._published + QUIET_SECONDS:
                self._publish()
                self._published = perf_counter()
        started = self._start_unready()
        self._settle()
        # Settling went on beside the program, and is no part of its time.
        self._clock.set_to(program.ended - started, program.cpu_seconds() - self._cpu_before)
        context.root_bound = context.root_bound if context.nodes else None
        if program.exit_code:
            raise ProgramError(
                cause_of_death(program.exit_code, "the program").removesuffix(" and no answer")
            )
        if self._broken:
            raise ProgramError(f"the program's last news is not a whole JSON object: {self._broken}")

    def _start(self, moment: float) -> float:
        self._started = moment
        self._clock.set_to(perf_counter() - moment, 0.0)
        self._publish()
        return moment

    def _start_unready(self) -> float:
        if self._started is not None:
            return self._started
        started = self._start(self._program.started)
        self._context.note('The program did not begin with {"ready": true}, so its start is on the clock.')
        return started

    def _read(self, line: Line) -> dict[str, Any]:
        quoted = line.text[:80].decode(errors="replace").strip() + "..." * (len(line.text) > 80)
        try:
            found = json.loads(line.text.decode("utf-8-sig", errors="replace"))
        except (ValueError, RecursionError):
            log(line.text)
            self._broken = quoted
            self._note_once("broken", f"The program printed a line that is not whole JSON: {quoted}")
            return {}
        if unknown := [key for key in found if key not in _NEWS]:
            log(line.text)
            for key in filter(lambda key: get_close_matches(key.lower(), _NEWS, cutoff=0.8), unknown):
                self._note_once("key", f"The program printed the key {key[:40]!r}, which has no meaning.")
        news = {key: value for key, value in found.items() if key in _NEWS and value is not None}
        for key, value in news.items():
            self._broken = None
            if not _NEWS[key][1](value):
                raise ProgramError(f'the program printed {quoted}, but "{key}" must be {_NEWS[key][0]}')
        return news

    def _take(self, news: dict[str, Any], arrived: float) -> None:
        context = self._context
        if "unsupported" in news:
            raise UnsupportedError(news["unsupported"])
        if news.get("ready") and self._started is None:
            self._cpu_before = self._program.cpu_seconds()
            context.count(seconds_before_ready=arrived - self._program.started)
            self._start(arrived)
        if news.keys() - {"ready"}:
            self._start_unready()
        context.nodes = int(news.get("nodes", context.nodes))
        if "accepted" in news:
            selection = frozenset(map(str, news["accepted"]))
            if unknown := selection - self._ids:
                raise ProgramError(f"the program accepted {min(unknown)[:80]!r}, which is no id of the book")
            self._unsettled = arrived, selection
        if "bound" in news:
            with self._clock.as_of(arrived):
                context.report(bound=news["bound"] / context.money)

    def _settle(self) -> None:
        if self._unsettled is not None:
            (arrived, selection), self._unsettled = self._unsettled, None
            trace = self._context.trace
            with self._clock.as_of(arrived, not_before=trace[-1][0] if trace else 0.0):
                self._context.report(selection)
            if self._context.settle(selection) is None:
                self._context.count(invalid_selections=1)
                self._note_once("invalid", "The program printed a selection that is not valid.")

    def _note_once(self, kind: str, sentence: str) -> None:
        if kind not in self._noted and self._started is not None:
            self._noted.add(kind)
            self._context.note(sentence)
