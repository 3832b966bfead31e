"""Made-up run records, for the report and for `compare`."""

import hashlib
import itertools
import random

import msgspec

from micbench.run.record import BookSize, ModelSize, RunRecord, Seconds, relative_gap

BEST = 1_000_000.0
LIMIT = 63.0


def record(formulation="a", book="set/1", seconds=1.0, status="optimal", **fields):
    """A proof of BEST unless told otherwise. A run that was stopped has a gap of 1,000 EUR."""
    answer = {
        "optimal": {"welfare": BEST, "bound": BEST},
        "time_limit": {"welfare": BEST - 400, "bound": BEST + 600},
        "feasible": {"welfare": BEST - 400},
    }.get(status, {})
    defaults = {
        "solver": "highs",
        "time_limit": LIMIT,
        "book_checksum": hashlib.sha256(book.encode()).hexdigest(),
    }
    seconds = Seconds(solve=seconds, total=seconds) if isinstance(seconds, int | float) else seconds
    fields = defaults | answer | fields
    return RunRecord(instance=book, formulation=formulation, status=status, seconds=seconds, **fields)


def timed(formulation, times, family="set", **fields):
    """One run on each of the books 1, 2, ... A text stands for that status, and None for no record."""
    records = []
    for number, time in enumerate(times, 1):
        if isinstance(time, str):
            records.append(
                record(formulation, f"{family}/{number}", LIMIT * (time == "time_limit"), time, **fields)
            )
        elif time is not None:
            records.append(record(formulation, f"{family}/{number}", time, **fields))
    return records


def write_records(folder, records):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "runs.jsonl").write_bytes(b"".join(msgspec.json.encode(r) + b"\n" for r in records))
    return folder


PACE = {"bilinear": 30, "primal-dual": 3, "indicator-split": 8, "lazy-mic": 2, "spatial": 20, "search": 0.3}
FAMILIES = ("week", "week-linear", "real", "real-scalable")


def made_up_study(count):
    """Records of 22 contestants with unequal coverage. More records mean more books."""
    return list(itertools.islice(_endless_study(random.Random(0)), count))


def _endless_study(rng):
    for number in itertools.count():
        family = FAMILIES[number % len(FAMILIES)]
        book, size = f"{family}/day-{number // len(FAMILIES) + 1}", rng.uniform(1, 10)
        settings = [(True, 0), (True, 1), (True, 2), (False, 0)] if family == "week" else [(True, 0)]
        for formulation, (presolve, seed) in itertools.product(PACE, settings):
            for solver in ["none"] if formulation == "search" else ["highs", "scip"]:
                fields = {"solver": solver, "presolve": presolve, "seed": seed}
                if solver == "highs" and (formulation == "bilinear" or family == "week-linear"):
                    yield record(formulation, book, 0.0, "unsupported", message="it is quadratic", **fields)
                    continue
                pace = PACE[formulation] * (1 if presolve else 4) * (1.5 if solver == "scip" else 1)
                yield _made_up_run(
                    formulation, book, size, pace * size / 4 * rng.lognormvariate(0, 0.6), fields
                )


def _made_up_run(formulation, book, size, needed, fields):
    total = min(needed, LIMIT)
    moments = [total * step / 12 for step in range(1, 13)]
    trace = [(t, BEST - 9e3 * (1 - t / needed) ** 6, BEST + 4e4 * (1 - t / needed) ** 2) for t in moments]
    _, welfare, bound = trace[-1]
    scale = int(size * (100 if fields["presolve"] else 900) * PACE[formulation] ** 0.5)
    return record(
        formulation,
        book,
        Seconds(0.1, 0.05 * total, 0.1 * total, 0.8 * total, 0.05 * total, total),
        "optimal" if needed <= LIMIT else "time_limit",
        welfare=welfare,
        bound=bound,
        gap=relative_gap(welfare, bound),
        trace=trace,
        relaxation_bound=BEST + 5e4,
        root_bound=trace[0][2],
        nodes=int(40 * total),
        peak_memory_mb=200 + total,
        size=None if fields["solver"] == "none" else ModelSize(scale, scale // 30, 2 * scale, 9 * scale),
        book_size=BookSize(2, 24, int(900 * size), 5, int(9 * size), int(200 * size)),
        **fields,
    )
