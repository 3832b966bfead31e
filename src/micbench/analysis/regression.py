"""What changed between two sets of records: faster, slower or wrong, beyond the noise."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from micbench.analysis.conditions import mixed_conditions
from micbench.analysis.ranking import SHORTEST_SECONDS, Duel, Score, judge
from micbench.analysis.runs import Book, Contestant, Results, Run, attempts_of, reason
from micbench.analysis.statistics import mean_of_known, shifted_geometric_mean
from micbench.analysis.words import cents, counted, listed, p_statement, three_digits
from micbench.errors import InputError
from micbench.run.record import RunRecord, welfare_matches

Kind = Literal["wrong", "lost", "slower", "still wrong", "fixed", "gained", "faster"]
REGRESSIONS: tuple[Kind, ...] = ("wrong", "lost", "slower")
KINDS: tuple[Kind, ...] = (*REGRESSIONS, "still wrong", "fixed", "gained", "faster")

DEFAULT_TOLERANCE = 0.2
SLACK_SECONDS = 0.03
# One book has no test behind it, so its change must be larger than one across books.
ONE_BOOK_FACTOR = 2.5
ONE_BOOK_SLACK_SECONDS = 0.5

Place = tuple[Contestant, Book]


@dataclass(frozen=True)
class Change:
    kind: Kind
    contestant: Contestant
    where: str
    detail: str


@dataclass(frozen=True)
class Comparison:
    changes: list[Change]
    compared: int
    """The pairs of a contestant and a book that both sides have."""
    notes: list[str]

    @property
    def regressions(self) -> list[Change]:
        return [change for change in self.changes if change.kind in REGRESSIONS]


def compare(
    old: Sequence[RunRecord], new: Sequence[RunRecord], tolerance: float = DEFAULT_TOLERANCE
) -> Comparison:
    """Both sides' settled clearings refute both sides' claims."""
    runs = Results([*old, *new], tell_versions_apart=False).runs
    old_runs, new_runs = runs[: len(old)], runs[len(old) :]
    before, after = _by_place(old_runs), _by_place(new_runs)
    earlier, later = attempts_of(old_runs), attempts_of(new_runs)
    shared = [place for place in later if place in earlier]
    changes = [c for place in after for c in _answer_changes(place, before.get(place, []), after[place])]
    if not shared and not changes:
        raise InputError("nothing to compare: no contestant ran the same book, by checksum, on both sides")
    timed = defaultdict(list)
    for place in shared:
        if not any(r.faulty for r in before[place] + after[place]):
            timed[place[0]].append(place)
    for contestant, places in timed.items():
        result = Duel(*judge([[side[place] for place in places] for side in (later, earlier)]))
        changes += _overall_change(contestant, result, tolerance)
        for place, now, then in zip(places, result.side.scores, result.base.scores, strict=True):
            changes += _book_change(place, then, now, tolerance)
    changes.sort(key=lambda change: KINDS.index(change.kind))
    return Comparison(changes, len(shared), list(_notes(before, after, runs)))


def _by_place(runs: Sequence[Run]) -> dict[Place, list[Run]]:
    places = defaultdict(list)
    for run in runs:
        places[run.contestant, run.book].append(run)
    return dict(places)


def _answer_changes(place: Place, old: Sequence[Run], new: Sequence[Run]) -> Iterator[Change]:
    contestant, where = place[0], place[1].name
    was_wrong = {run.record.seed: run for run in old if run.faulty}
    is_wrong = [run for run in new if run.faulty]
    for run in is_wrong:
        kind: Kind = "still wrong" if run.record.seed in was_wrong else "wrong"
        yield Change(kind, contestant, where, f"seed {run.record.seed} is {run.outcome}: {reason(run)}")
    for run in new:
        if run.attempted and not run.faulty and (earlier := was_wrong.get(run.record.seed)):
            yield Change("fixed", contestant, where, f"seed {run.record.seed} was {earlier.outcome}")
    ran_before, runs_now = (any(run.attempted for run in side) for side in (old, new))
    if ran_before and not runs_now and new[0].outcome == "unsupported":
        yield Change("lost", contestant, where, f"now unsupported: {new[0].record.message}")
    if old and not ran_before and runs_now and not is_wrong:
        yield Change("gained", contestant, where, f"was {old[0].outcome}")


def _overall_change(contestant: Contestant, result: Duel, tolerance: float) -> Iterator[Change]:
    old, new = result.base.seconds, result.side.seconds
    if max(old, new) > (1 + tolerance) * min(old, new) + SLACK_SECONDS and result.verdict in (
        "slower",
        "faster",
    ):
        detail = f"{_times(old, new)}, {p_statement(result.p_value or 0.0)}"
        yield Change("slower" if new > old else "faster", contestant, counted(result.books, "book"), detail)


def _book_change(place: Place, old: Score, new: Score, tolerance: float) -> Iterator[Change]:
    contestant, where = place[0], place[1].name
    if old.proved == 1 and _gave_up(new):
        yield Change("lost", contestant, where, f"was proved, and now ends as {new.runs[0].outcome}")
        return
    if new.proved == 1 and _gave_up(old):
        yield Change("gained", contestant, where, f"ended as {old.runs[0].outcome}, and is now proved")
        return
    pairs = [(a, b) for a in old.runs for b in new.runs]
    pairs = [(a, b) for a, b in pairs if a.record.seed == b.record.seed] or pairs
    times = [(old.charge(a), new.charge(b)) for a, b in pairs]
    if all(a.outcome == b.outcome == "feasible" for a, b in pairs):
        # A heuristic never proves anything, so its answer and its real time are what can change.
        yield from _heuristic_change(place, pairs)
        times = [(a.record.seconds.total, b.record.seconds.total) for a, b in pairs]
    before, after = (max(shifted_geometric_mean(side), SHORTEST_SECONDS) for side in zip(*times, strict=True))
    threshold = (1 + ONE_BOOK_FACTOR * tolerance) * min(before, after) + ONE_BOOK_SLACK_SECONDS
    if after > threshold and all(b >= a for a, b in times):
        remark = ", and no longer proved in time" if old.proved and not new.proved else ""
        yield Change("slower", contestant, where, _times(before, after) + remark)
    elif before > threshold and all(b <= a for a, b in times):
        yield Change("faster", contestant, where, _times(before, after))


def _gave_up(score: Score) -> bool:
    """Whether every run ended without a proof for a reason that a busy machine does not explain."""
    return all(run.outcome in ("feasible", "memory_limit") for run in score.runs)


def _heuristic_change(place: Place, pairs: Sequence[tuple[Run, Run]]) -> Iterator[Change]:
    before, after = (mean_of_known(run.record.welfare for run in side) for side in zip(*pairs, strict=True))
    if before is not None and after is not None and not welfare_matches(after, before):
        kind: Kind = "lost" if after < before else "gained"
        yield Change(kind, place[0], place[1].name, f"welfare {cents(before)} to {cents(after)} EUR")


def _times(old: float, new: float) -> str:
    return f"{three_digits(old)} s to {three_digits(new)} s (ratio {three_digits(new / old)})"


def _notes(
    before: dict[Place, list[Run]], after: dict[Place, list[Run]], runs: Sequence[Run]
) -> Iterator[str]:
    for side, own, other in (("old", before, after), ("new", after, before)):
        if alone := [
            f"{contestant} on {book.name}" for contestant, book in own if (contestant, book) not in other
        ]:
            yield f"Only in the {side} results, so not compared: {listed(alone, most=3)}."
    gone = [
        f"{contestant} on {book.name}"
        for (contestant, book), now in after.items()
        if all(run.outcome == "unavailable" for run in now)
        and any(run.attempted for run in before.get((contestant, book), []))
    ]
    if gone:
        yield f"Unavailable in the new results, so not compared: {listed(gone, most=3)}."
    attempts = [run for run in runs if run.attempted]
    if len({run.limit for run in attempts}) > 1:
        yield "The time limits differ. On each book, the shorter one holds for both sides."
    yield from mixed_conditions(attempts)
