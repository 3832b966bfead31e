"""Records, grouped into books and contestants and checked against each other."""

import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

from micbench.display.words import whole
from micbench.errors import InputError, suggestion
from micbench.instances.library import best_known_welfare, load_book
from micbench.run.record import (
    NO_SOLVER,
    RunRecord,
    TracePoint,
    bound_is_refuted,
    relative_gap,
    welfare_matches,
)

NOT_ATTEMPTED = ("unsupported", "unavailable")
NO_FAMILY = "other"


@dataclass(frozen=True, eq=False)
class Book:
    name: str
    family: str
    checksum: str
    best_welfare: float | None
    best_source: str
    """Who found `best_welfare`, in words."""


class Contestant(NamedTuple):
    formulation: str
    solver: str
    presolve: bool = True
    variant: str = ""
    """The settings that set it apart from others of the same formulation and solver."""
    start: bool = False
    shown_as: str = ""
    """The name that the reader of a report has given it."""
    version: str = ""
    """Its solver's, where the runs have more than one."""

    def __str__(self) -> str:
        solver = "" if self.solver == NO_SOLVER else f" / {self.solver_name}"
        return self.shown_as or self.formulation + solver + self.remarks

    @property
    def solver_name(self) -> str:
        return f"{self.solver} {self.version}" if self.version else self.solver

    @property
    def switches(self) -> tuple[str, ...]:
        return ("no presolve",) * (not self.presolve) + ("warm start",) * self.start

    @property
    def remarks(self) -> str:
        return _bracketed([*self.switches, self.variant])

    @property
    def method(self) -> str:
        """Its name without the solver."""
        return self.formulation + _bracketed(self.switches)


def _bracketed(texts: Sequence[str]) -> str:
    return f" ({', '.join(filter(None, texts))})" if any(texts) else ""


class Distances(NamedTuple):
    """In EUR. Each is None where the run lacked a clearing or a credible bound that it needs."""

    below: float | None
    """Of its welfare, below the best known."""
    above: float | None
    """Of its bound, above the best known welfare."""
    gap: float | None
    gap_percent: float | None


@dataclass(frozen=True, eq=False)
class Run:
    record: RunRecord
    book: Book
    contestant: Contestant
    refutation: str
    """Why its bound or its claim of optimality is false. Empty if nothing refutes it."""

    @property
    def attempted(self) -> bool:
        return self.record.status not in NOT_ATTEMPTED

    @property
    def outcome(self) -> str:
        """The status, or "refuted"."""
        return "refuted" if self.refutation and self.record.status != "invalid" else self.record.status

    @property
    def proved(self) -> bool:
        return self.outcome == "optimal"

    @property
    def faulty(self) -> bool:
        return self.outcome in ("refuted", "invalid", "error")

    @property
    def limit(self) -> float:
        return math.inf if self.record.time_limit is None else self.record.time_limit

    @cached_property
    def trace(self) -> list[TracePoint]:
        """The best welfare and the latest bound at each moment, closed by the final result."""
        record = self.record
        points: list[TracePoint] = []
        welfare = bound = None
        for seconds, new_welfare, new_bound in sorted(record.trace, key=lambda point: point[0]):
            if new_welfare is not None and (welfare is None or new_welfare > welfare):
                welfare = new_welfare
            bound = bound if new_bound is None else new_bound
            points.append((seconds, welfare, bound))
        end = max(record.seconds.total, points[-1][0] if points else 0.0)
        return [*points, (end, record.welfare, record.bound)]

    def distances(self, cutoff: float = math.inf) -> Distances:
        """As a time limit of `cutoff` would have left them."""
        welfare, bound, best = self.record.welfare, self.record.bound, self.book.best_welfare
        if cutoff < self.limit:
            _, welfare, bound = next((p for p in reversed(self.trace) if p[0] <= cutoff), (0.0, None, None))
        if (
            self.faulty
        ):  # the referee has passed its clearing, if it has one, but nothing vouches for its bound
            welfare, bound = None if self.record.welfare is None else welfare, None
        below = None if welfare is None or best is None else max(best - welfare, 0.0)
        above = None if bound is None or best is None else max(bound - best, 0.0)
        if welfare is None or bound is None:
            return Distances(below, above, None, None)
        return Distances(
            below, above, max(bound - welfare, 0.0), 100 * max(relative_gap(welfare, bound), 0.0)
        )


class Results:
    """Any number of records, ready for comparison."""

    def __init__(
        self, records: Iterable[RunRecord], *, tell_versions_apart: bool = True, chosen: Sequence[str] = ()
    ) -> None:
        """`chosen` keeps only these contestants, in this order. The others' clearings still refute claims."""
        records = list(records)
        books = _books_of(records)
        contestants = _contestants_of(records, books, tell_versions_apart)
        self.contestants = sorted(set(contestants), key=lambda c: (not c.presolve, c.start, c))
        shown = _chosen(self.contestants, chosen) if chosen else {c: c for c in self.contestants}
        self.contestants = list(shown.values())
        self.runs = [
            Run(record, book, shown[contestant], _refutation(record, book))
            for record, book, contestant in zip(records, books, contestants, strict=True)
            if contestant in shown
        ]
        self.books = sorted(
            {run.book for run in self.runs},
            key=lambda book: (natural_order(book.family), natural_order(book.name)),
        )
        self.attempts = attempts_of(self.runs)
        self.runs_of: dict[Contestant, list[Run]] = {contestant: [] for contestant in self.contestants}
        for run in self.runs:
            self.runs_of[run.contestant].append(run)

    @cached_property
    def attempted(self) -> list[Run]:
        return [run for run in self.runs if run.attempted]

    @cached_property
    def entrants(self) -> dict[Contestant, list[Run]]:
        """The contestants that ran a book, with the runs in which they did."""
        tried = {c: [run for run in runs if run.attempted] for c, runs in self.runs_of.items()}
        return {contestant: runs for contestant, runs in tried.items() if runs}

    @cached_property
    def runs_in_order(self) -> list[Run]:
        """By book, contestant and seed, whatever order they ran in."""
        position = {book: i for i, book in enumerate(self.books)}
        return sorted(self.runs, key=lambda run: (position[run.book], run.contestant, run.record.seed))

    @cached_property
    def families(self) -> dict[str, list[Book]]:
        families = defaultdict(list)
        for book in self.books:
            families[book.family].append(book)
        return dict(families)


def _chosen(contestants: Sequence[Contestant], choices: Sequence[str]) -> dict[Contestant, Contestant]:
    """From NAME or NAME=DISPLAY NAME. A name can hold = itself, and the spaces in it do not matter."""
    by_name = {"".join(str(contestant).split()): contestant for contestant in contestants}
    shown: dict[Contestant, Contestant] = {}
    for choice in choices:
        ends = [len(choice), *(k for k in reversed(range(len(choice))) if choice[k] == "=")]
        end = next((end for end in ends if "".join(choice[:end].split()) in by_name), None)
        if end is None:
            name = choice.partition("=")[0]
            hint = suggestion(name, map(str, contestants))
            raise InputError(f"the results have no contestant {name!r}{hint}", place="--contestant")
        contestant = by_name["".join(choice[:end].split())]
        renamed = contestant._replace(shown_as=choice[end + 1 :].strip())
        if contestant in shown or str(renamed) in map(str, shown.values()):
            raise InputError(f"{choice!r} repeats a contestant or a name", place="--contestant")
        shown[contestant] = renamed
    return shown


def attempts_of(runs: Iterable[Run]) -> dict[tuple[Contestant, Book], list[Run]]:
    """The runs that count for each contestant and book: those under its longest time limit there."""
    groups = defaultdict(list)
    for run in runs:
        if run.attempted:
            groups[run.contestant, run.book].append(run)
    longest = {key: max(run.limit for run in group) for key, group in groups.items()}
    return {key: [run for run in group if run.limit == longest[key]] for key, group in groups.items()}


def natural_order(name: str) -> list[tuple[str, int]]:
    """A sort key that puts day-2 before day-10."""
    return [(text, int(digits or -1)) for text, digits in re.findall(r"([^0-9]*)([0-9]{0,18})", name)]


def _books_of(records: Sequence[RunRecord]) -> list[Book]:
    checksums = defaultdict(set)
    for record in records:
        if record.book_checksum:
            checksums[record.instance].add(record.book_checksum)

    def identity(record: RunRecord) -> tuple[str, str]:
        if record.book_checksum:
            return record.book_checksum, _forced(record)
        # A run that died before it knew the checksum still counts against its contestant.
        if record.welfare is None and len(checksums[record.instance]) == 1:
            return next(iter(checksums[record.instance])), ""
        return "", record.instance

    identities = [identity(record) for record in records]
    groups = defaultdict(list)
    for key, record in zip(identities, records, strict=True):
        groups[key].append(record)
    namesakes = Counter(group[0].instance + _forced(group[0]) for group in groups.values())
    books = {
        key: _book(key[0], group, namesakes[group[0].instance + _forced(group[0])] > 1)
        for key, group in groups.items()
    }
    return [books[key] for key in identities]


def _forced(record: RunRecord) -> str:
    """With orders forced in or out, a book counts as another book."""
    parts = (("accept", record.accept), ("reject", record.reject))
    return _bracketed([f"{verb} {' '.join(ids)}" for verb, ids in parts if ids])


def _book(checksum: str, records: Sequence[RunRecord], has_namesake: bool) -> Book:
    instance = records[0].instance
    name = f"{instance} #{checksum[:8] or 'unknown'}" if has_namesake else instance
    name += (forced := _forced(records[0]))
    family = instance.replace("\\", "/").rpartition("/")[0] or NO_FAMILY
    best, source = None, ""
    for record in records:
        if record.welfare is not None and (best is None or record.welfare > best):
            best = record.welfare
            solver = NO_SOLVER if record.backend == NO_SOLVER else record.solver
            finder = Contestant(record.formulation, solver, record.presolve, start=record.start)
            source = f"{finder}, seed {record.seed}"
    if not forced and (known := _library_welfare(instance, checksum, above=best)) is not None:
        best, source = known, "the library's best known welfare"
    return Book(name, family, checksum, best, source)


def _library_welfare(instance: str, checksum: str, above: float | None) -> float | None:
    """The library's value, if it beats the study's and the library's book is the one that ran."""
    known = best_known_welfare(instance)
    if known is None or (above is not None and known <= above + 0.01):
        return None
    return known if _library_checksum(instance) == checksum else None


@cache
def _library_checksum(instance: str) -> str | None:
    try:
        return load_book(instance).checksum
    except (InputError, OSError):
        return None


def _refutation(record: RunRecord, book: Book) -> str:
    best, welfare, bound = book.best_welfare, record.welfare, record.bound
    if record.status in NOT_ATTEMPTED:
        return ""
    evidence = "" if best is None else f"a valid clearing with {best:,.2f} EUR ({book.best_source})"
    if best is not None and bound is not None and bound_is_refuted(bound, best):
        return f"its bound is {best - bound:,.2f} EUR below {evidence}"
    if record.status != "optimal":
        return ""
    if welfare is None:
        return "it claims optimality without a clearing"
    if best is not None and _falls_short(welfare, best, record.optimal_within):
        return f"its optimum is {best - welfare:,.2f} EUR below {evidence}"
    # A bound is only as exact as the solver, so it gets the slack that it has when it is refuted.
    highest = welfare + record.optimal_within * max(abs(welfare), 1.0)
    if bound is not None and bound_is_refuted(highest, bound):
        return f"it claims optimality, but its own gap of {bound - welfare:,.2f} EUR misses its target"
    return ""


def _falls_short(welfare: float, best: float, gap_target: float) -> bool:
    return relative_gap(welfare, best) > gap_target and not welfare_matches(welfare, best, gap_target)


def _contestants_of(
    records: Sequence[RunRecord], books: Sequence[Book], tell_versions_apart: bool
) -> list[Contestant]:
    settings = [_settings(record) for record in records]
    if tell_versions_apart:
        rivals = _formulations_in_rival_versions(records, books)
        for record, setting in zip(records, settings, strict=True):
            if record.formulation in rivals:
                setting["version"] = record.formulation_checksum[:8]
    groups = defaultdict(list)
    for record, setting in zip(records, settings, strict=True):
        if record.status not in NOT_ATTEMPTED:
            groups[record.formulation, record.solver].append(setting)
    varying = {
        pair: sorted(key for key in set().union(*group) if len({s.get(key) for s in group}) > 1)
        for pair, group in groups.items()
    }
    solvers = _solvers_used(records)
    versions = _rival_solver_versions(records) if tell_versions_apart else [""] * len(records)
    contestants = []
    for record, setting, version in zip(records, settings, versions, strict=True):
        keys = varying.get((record.formulation, record.solver), [])
        variant = ", ".join(f"{key}={setting[key]}" for key in keys if key in setting)
        solver = solvers.get((record.formulation, record.solver), record.solver)
        version = "" if solver == NO_SOLVER else version
        contestants.append(
            Contestant(record.formulation, solver, record.presolve, variant, record.start, version=version)
        )
    return contestants


def _solvers_used(records: Sequence[RunRecord]) -> dict[tuple[str, str], str]:
    """For a method that never called the solver that it was given, or that was given none and drove one."""
    backends = defaultdict(set)
    for record in records:
        if record.status not in (*NOT_ATTEMPTED, "error"):
            backends[record.formulation, record.solver].add(record.backend)
    used = {}
    for (formulation, solver), found in backends.items():
        if found == {NO_SOLVER}:
            used[formulation, solver] = NO_SOLVER
        elif solver == NO_SOLVER and len(own := found - {NO_SOLVER, ""}) == 1:
            used[formulation, solver] = own.pop()
    return used


def backend_of(record: RunRecord) -> str:
    """The solver behind a preset's name."""
    return record.backend or record.solver


def _rival_solver_versions(records: Sequence[RunRecord]) -> list[str]:
    """For each record its solver's version, or nothing if all records have the same."""
    backends = {r.solver: backend_of(r) for r in records if NO_SOLVER not in (r.solver, r.backend)}
    own = [r.versions.get(backends.get(r.solver, NO_SOLVER), "") for r in records]
    of_backend, of_name = defaultdict(set), defaultdict(set)
    for record, version in zip(records, own, strict=True):
        if version and record.status not in NOT_ATTEMPTED:
            of_backend[backends.get(record.solver)].add(version)
            of_name[record.solver].add(version)
    shown = []
    for record, version in zip(records, own, strict=True):
        # A run that died before it knew the version still counts against its contestant.
        only = "".join(of_name[record.solver]) if len(of_name[record.solver]) == 1 else ""
        shown.append((version or only) * (len(of_backend[backends.get(record.solver)]) > 1))
    return shown


def _settings(record: RunRecord) -> dict[str, str]:
    fixed = {"threads": str(record.threads), "gap": f"{record.optimal_within:g}"}
    return fixed | options_of(record, taken=fixed)


def options_of(record: RunRecord, taken: Collection[str] = ()) -> dict[str, str]:
    """Those of its variant and of its preset, as text."""
    options: dict[str, str] = {}
    for name, value in record.options.items():
        nested: dict[str, Any] = value if isinstance(value, dict) else {name: value}
        for key, item in nested.items():
            options[f"{name}.{key}" if key in options or key in taken else key] = option_text(item)
    return options


def option_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, sort_keys=True, default=str)


def _formulations_in_rival_versions(records: Sequence[RunRecord], books: Sequence[Book]) -> set[str]:
    """Those whose code differs between runs of the same solver on the same book."""
    versions = defaultdict(set)
    for record, book in zip(records, books, strict=True):
        if record.formulation_checksum:
            key = (record.formulation, record.solver, record.presolve, record.start, book)
            versions[key].add(record.formulation_checksum)
    return {key[0] for key, checksums in versions.items() if len(checksums) > 1}


def reason(run: Run) -> str:
    return run.refutation if run.outcome == "refuted" else run.record.message or run.refutation


def distances_in_words(run: Run) -> str:
    below, above, _, _ = run.distances()
    if run.book.best_welfare is None:
        return "no clearing of this book is known"
    welfare = "no clearing" if below is None else f"welfare {whole(below)} EUR below the best known"
    reference = "the best known welfare" if below is None else "it"
    return f"{welfare}, " + ("no bound" if above is None else f"bound {whole(above)} EUR above {reference}")
