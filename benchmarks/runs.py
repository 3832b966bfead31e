"""Whole runs, over contestant × book, through the same function as `micbench run`."""

import math
from collections import defaultdict
from contextlib import suppress
from itertools import product
from typing import TYPE_CHECKING, Any

from . import settings

# asv starts a process for each measure of each case, so only `setup_cache` imports micbench.
if TYPE_CHECKING:
    from micbench import RunRecord
    from micbench.analysis.runs import Run

CONTESTANTS = settings.contestants()
BOOKS = settings.listed("BOOKS", ["iberian-like/tiny", "iberian-like/small", "madani/daminst-1"])
TIME_LIMIT = settings.number("TIME_LIMIT", 1)
# asv's rank test needs seven samples a side to reach its threshold of 0.002.
REPEAT = max(int(settings.number("REPEAT", 7)), 1)

# asv compares ratios, and the ratio of two tiny values is all noise.
LEAST_SECONDS = 0.005
LEAST_MB = 5.0
MOMENTS = [TIME_LIMIT * (1 - step / 16) for step in range(9)]
"""Gaps and distances are read from the trace at each of these, so that a slower minute is no change."""

Case = tuple[str, str]
Measured = dict[Case, dict[str, Any]]


def _run_everything() -> "dict[Case, list[RunRecord]]":
    import micbench
    from micbench.instances.library import NotFetchedError

    books = []
    for name in BOOKS:
        with suppress(NotFetchedError):
            micbench.read_book(name)
            books.append(name)
    not_yet_written = set(settings.BUILT_IN) - set(micbench.list_formulations())
    done = defaultdict(list)
    # Repeats are the outer loop, so that a busy minute does not hit all repeats of one case.
    for _, book, (contestant, (formulation, solver)) in product(range(REPEAT), books, CONTESTANTS.items()):
        earlier = done.get((contestant, book))
        if formulation in not_yet_written or (earlier and not _has_ended(earlier[0])):
            continue
        chosen = {"formulation": formulation} | ({"solver": solver} if solver else {})
        done[contestant, book].append(micbench.solve(book, time_limit=TIME_LIMIT, **chosen).record)
    return done


def _has_ended(record: "RunRecord") -> bool:
    return record.status in ("optimal", "feasible")


def _samples(values: list[float | None], least: float) -> Any:
    """In the form that makes asv apply its own statistics. It shows NaN as "n/a"."""
    known = [round(max(value, least), 9) for value in values if value is not None and math.isfinite(value)]
    return {"samples": known, "number": 1} if known else math.nan


def _measures(runs: "list[Run]") -> dict[str, Any]:
    records, first = [run.record for run in runs], runs[0]
    ended = [record for record in records if _has_ended(record)]
    memory = [getattr(record, "added_memory_mb", None) for record in ended]
    answers = [_answer_at(first, moment) for moment in MOMENTS]
    best = first.book.best_welfare or 0.0
    target = first.record.gap_target
    least_eur = max(target * abs(best), 1.0)
    # To have no clearing or no bound is the worst result: all of the welfare is in doubt.
    gaps = [100.0 if None in (w, b) else 100 * (b - w) / max(abs(w), 1.0) for w, b in answers]
    return {
        "fault": next((f"{r.outcome}: {r.refutation or r.record.message}" for r in runs if r.faulty), None),
        "build": _samples([record.seconds.build for record in ended], LEAST_SECONDS),
        "solve": _samples([record.seconds.solve for record in ended], LEAST_SECONDS),
        "total": _samples([min(record.seconds.total, TIME_LIMIT) for record in records], LEAST_SECONDS),
        "added": _samples([None if mb is None else mb * 2**20 for mb in memory], LEAST_MB * 2**20),
        "peak": _samples([record.peak_memory_mb * 2**20 for record in ended], 0.0),
        "gap": _samples(gaps, 100 * target),
        "below": _samples([abs(best) if w is None else best - w for w, _ in answers], least_eur),
        "above": _samples([abs(best) if b is None else b - best for _, b in answers], least_eur),
        "nodes": ended[0].nodes if ended else math.nan,
    }


def _answer_at(run: "Run", moment: float) -> tuple[float | None, float | None]:
    return next((point[1:] for point in reversed(run.trace) if point[0] <= moment), (None, None))


class Runs:
    """All cases run in `setup_cache`, and every measure comes from those runs."""

    params = (list(CONTESTANTS), BOOKS)
    param_names = ("contestant", "book")

    def setup_cache(self) -> Measured:
        try:
            from micbench.analysis.runs import Results
        except ImportError:  # asv runs this file against older commits too
            from micbench.report.runs import Results

        done = _run_everything()
        judged = iter(Results([record for records in done.values() for record in records]).runs)
        by_case = {case: [next(judged) for _ in records] for case, records in done.items()}
        return {case: _measures(runs) for case, runs in by_case.items() if runs[0].attempted}

    setup_cache.timeout = 300 + REPEAT * len(CONTESTANTS) * len(BOOKS) * (2 * TIME_LIMIT + 5)

    def setup(self, measured: Measured, contestant: str, book: str) -> None:
        if (contestant, book) not in measured:
            raise NotImplementedError("unsupported, or the solver or the book is missing")
        self.measures = measured[contestant, book]
        if self.measures["fault"]:
            raise AssertionError(f"{contestant}, {book}: {self.measures['fault']}")

    def track_build_time(self, *_: object) -> Any:
        return self.measures["build"]

    def track_solve_time(self, *_: object) -> Any:
        return self.measures["solve"]

    def track_total_time(self, *_: object) -> Any:
        return self.measures["total"]

    def track_added_memory(self, *_: object) -> Any:
        return self.measures["added"]

    def track_peak_memory(self, *_: object) -> Any:
        return self.measures["peak"]

    def track_gap(self, *_: object) -> Any:
        return self.measures["gap"]

    def track_welfare_below_best(self, *_: object) -> Any:
        return self.measures["below"]

    def track_bound_above_best(self, *_: object) -> Any:
        return self.measures["above"]

    def track_nodes(self, *_: object) -> float:
        return self.measures["nodes"]

    track_build_time.unit = track_solve_time.unit = track_total_time.unit = "seconds"
    track_added_memory.unit = track_peak_memory.unit = "bytes"
    track_gap.unit = "percent"
    track_welfare_below_best.unit = track_bound_above_best.unit = "EUR"
    track_nodes.unit = "nodes"
