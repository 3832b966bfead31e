"""What changed between two sets of records: faster, slower or wrong, beyond the noise."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from micbench.analysis.conditions import mixed_accuracy, mixed_conditions
from micbench.analysis.evidence import Evidence
from micbench.analysis.ranking import SHORTEST_SECONDS, Duel, Score, judge
from micbench.analysis.runs import Book, Contestant, Results, Run, attempts_of, reason
from micbench.analysis.statistics import mean_of_known, shifted_geometric_mean
from micbench.display.words import cents, counted, listed, p_statement, three_digits, whole
from micbench.errors import InputError
from micbench.run.record import RunRecord, welfare_matches

Kind = Literal["wrong", "lost", "slower", "larger", "still wrong", "fixed", "gained", "faster", "smaller"]
REGRESSIONS: tuple[Kind, ...] = ("wrong", "lost", "slower", "larger")
KINDS: tuple[Kind, ...] = (*REGRESSIONS, "still wrong", "fixed", "gained", "faster", "smaller")

DEFAULT_TOLERANCE = 0.2
SLACK_SECONDS = 0.03
# One book has no test behind it, so its change must be larger than one across books.
ONE_BOOK_FACTOR = 2.5
ONE_BOOK_SLACK_SECONDS = 0.5
SLACK_MB = 20.0
# What a stopped run has reached depends on the machine's mood, so only a change of this size counts.
DISTANCE_FACTOR = 10.0

Place = tuple[Contestant, Book]


@dataclass(frozen=True)
class Change:
    kind: Kind
    contestant: Contestant
    where: str
    detail: str


@dataclass(frozen=True)
class Changes:
    changes: list[Change]
    compared: int
    """The pairs of a contestant and a book that both sides have."""
    notes: list[str]

    @property
    def regressions(self) -> list[Change]:
        return [change for change in self.changes if change.kind in REGRESSIONS]


def compare(
    old: Sequence[RunRecord], new: Sequence[RunRecord], tolerance: float = DEFAULT_TOLERANCE
) -> Changes:
    """Both sides' settled clearings refute both sides' claims."""
    runs = Results([*old, *new], tell_versions_apart=False).runs
    old_runs, new_runs, edits = _matched_by_name(runs[: len(old)], runs[len(old) :])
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
    duels = {
        contestant: Duel(*judge([[side[place] for place in places] for side in (later, earlier)]))
        for contestant, places in timed.items()
    }
    evidence = Evidence(duels.values())
    for contestant, places in timed.items():
        result = duels[contestant]
        changes += _overall_change(contestant, result, evidence, tolerance)
        for place, now, then in zip(places, result.side.scores, result.base.scores, strict=True):
            changes += _book_change(place, then, now, tolerance)
            changes += _memory_change(place, then, now, tolerance)
    changes.sort(key=lambda change: KINDS.index(change.kind))
    return Changes(changes, len(shared), [*edits, *_notes(before, after, runs)])


def _matched_by_name(old: Sequence[Run], new: Sequence[Run]) -> tuple[list[Run], list[Run], list[str]]:
    """Where a name has other settings on each side, compare under that name and say what was edited."""
    variants: dict[Contestant, tuple[set[str], set[str]]] = defaultdict(lambda: (set(), set()))
    for side, runs in enumerate((old, new)):
        for run in runs:
            variants[run.contestant._replace(variant="")][side].add(run.contestant.variant)
    edited = {
        name: (*was, *now)
        for name, (was, now) in variants.items()
        if len(was) == len(now) == 1 and was != now
    }

    def renamed(run: Run) -> Run:
        name = run.contestant._replace(variant="")
        return replace(run, contestant=name) if name in edited else run

    notes = [
        f"The settings of {name} were edited, from {was or 'the defaults'} to {now or 'the defaults'}."
        for name, (was, now) in edited.items()
    ]
    return list(map(renamed, old)), list(map(renamed, new)), notes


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


def _overall_change(
    contestant: Contestant, result: Duel, evidence: Evidence, tolerance: float
) -> Iterator[Change]:
    old, new = result.base.seconds, result.side.seconds
    is_large = max(old, new) > (1 + tolerance) * min(old, new) + SLACK_SECONDS
    if is_large and evidence.verdict(result) in ("slower", "faster"):
        detail = f"{_times(old, new)}, {p_statement(evidence.p_value(result) or 0.0)}"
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
    is_heuristic = any(all(run.outcome == "feasible" for run in side.runs) for side in (old, new))
    # Without a trace, nothing is known of a run at the other side's shorter limit.
    is_known = all(run.record.trace or run.limit <= old.cutoff for run in (*old.runs, *new.runs))
    if not (old.proved or new.proved) and (is_known or old.runs[0].limit == new.runs[0].limit):
        yield from _distance_changes(place, old, new, exact=is_heuristic)
        if is_heuristic:  # it never proves anything, so its real time is what can change
            times = [
                (min(a.record.seconds.total, old.cutoff), min(b.record.seconds.total, new.cutoff))
                for a, b in pairs
            ]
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


def _distance_changes(place: Place, old: Score, new: Score, *, exact: bool) -> Iterator[Change]:
    """Between runs without a proof.

    With `exact`, any change of the welfare counts, as a heuristic repeats it.
    """
    best = place[1].best_welfare or 0.0
    for distance, noun, words in (("below", "clearing", "welfare below"), ("above", "bound", "bound above")):
        before, after = (getattr(side.means, distance) for side in (old, new))
        if (before is None) != (after is None):
            # Only if every seed had one, for a clearing that comes just at the limit is luck.
            if not (new if before is None else old).share_without(distance):
                detail = f"now has a {noun}" if before is None else f"had a {noun}, and now has none"
                yield Change("gained" if before is None else "lost", place[0], place[1].name, detail)
        elif before is not None:
            factor = 1.0 if exact and distance == "below" else DISTANCE_FACTOR
            if not welfare_matches(best + max(max(before, after) - factor * min(before, after), 0.0), best):
                detail = f"{words} the best known: {cents(before)} to {cents(after)} EUR"
                yield Change("lost" if after > before else "gained", place[0], place[1].name, detail)


def _memory_change(place: Place, old: Score, new: Score, tolerance: float) -> Iterator[Change]:
    """Between runs that ended by themselves. A stopped run's memory depends on how far it got."""
    if any(run.outcome not in ("optimal", "feasible") for run in (*old.runs, *new.runs)):
        return
    before, after = (mean_of_known(run.record.added_memory_mb for run in side.runs) for side in (old, new))
    if before is None or after is None:
        return
    if max(before, after) > (1 + ONE_BOOK_FACTOR * tolerance) * min(before, after) + SLACK_MB:
        detail = f"adds {whole(after)} MB of memory, where it added {whole(before)} MB"
        yield Change("larger" if after > before else "smaller", place[0], place[1].name, detail)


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
    yield from mixed_accuracy(attempts)
