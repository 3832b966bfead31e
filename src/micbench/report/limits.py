"""What a study cannot show, in plain sentences."""

from collections import Counter
from collections.abc import Iterator, Sequence

from micbench.analysis.conditions import mixed_accuracy, mixed_conditions
from micbench.analysis.ranking import Ranking
from micbench.analysis.runs import Results, Run, backend_of
from micbench.display.words import counted, listed
from micbench.run.record import NO_SOLVER

_COMMERCIAL = {"gurobi": "Gurobi", "cplex": "CPLEX", "xpress": "Xpress"}


def limits(study: Results) -> list[str]:
    attempts = study.attempted
    return [
        *licences(study),
        *mixed_conditions(attempts),
        *_safeguards(study),
        *_time_limits(study),
        *_thin_evidence(study),
        *_memory(attempts),
    ]


def caveats(study: Results, rankings: Sequence[Ranking]) -> Iterator[str]:
    """What a reader must know to take the rankings rightly. It stands on the first screen."""
    if not rankings:
        return
    if absent := [c for c in study.contestants if c not in rankings[0].standings]:
        yield f"Not in this ranking, for not having run all of its books: {listed(absent, most=len(absent))}."
    yield from mixed_presolve(rankings[0])
    yield from mixed_accuracy(study.attempted)
    if noted := [c for c, runs in study.entrants.items() if any(run.record.notes for run in runs)]:
        yield (
            f"Not all that was asked for was done for {listed(noted, most=3)}. The report's table of notes "
            "says what."
        )


def mixed_presolve(ranking: Ranking) -> Iterator[str]:
    without = [c for c in ranking.contestants if not c.presolve]
    if 0 < len(without) < len(ranking.contestants):
        yield (
            f"{listed(without)} ran without micbench's presolve, and so on a larger problem than the "
            "others in this ranking."
        )


def presolve_statement(study: Results) -> str:
    """For the note of a table that is printed without the report."""
    without = [c for c in study.entrants if not c.presolve]
    if not without:
        return "Every method ran after micbench's presolve."
    if len(without) == len(study.entrants):
        return "Every method ran without presolve."
    which = (
        listed(without, most=len(without)) if any(c.shown_as for c in without) else "those marked no presolve"
    )
    return f"Every method ran after micbench's presolve, except {which}."


def _safeguards(study: Results) -> Iterator[str]:
    solvers = {backend_of(run.record) for run in study.attempted if run.contestant.solver != NO_SOLVER} - {
        NO_SOLVER
    }
    recorded = [run for run in study.attempted if run.record.safeguards is not None]
    if guarded := sorted({backend_of(run.record) for run in recorded if run.record.safeguards}):
        yield (
            f"The runs on {listed(guarded)} had micbench's safeguards, so their times are not those of the "
            "defaults."
        )
    if unknown := sorted(solvers - {backend_of(run.record) for run in recorded}):
        yield (
            "The records do not say which safeguards against wrong answers were in force on "
            f"{listed(unknown)}."
        )


def licences(study: Results, holder: str = "report") -> Iterator[str]:
    used = {f"{run.record.solver} {run.record.backend}".lower() for run in study.runs if run.attempted}
    for key, name in _COMMERCIAL.items():
        if any(key in solver for solver in used):
            yield (
                f"This {holder} has {name} runs. Check your {name} licence before you publish it: the free "
                "licence that comes with its Python package does not allow publishing benchmark results."
            )


def _memory(attempts: Sequence[Run]) -> Iterator[str]:
    if old := sum(run.record.added_memory_mb is None and bool(run.record.peak_memory_mb) for run in attempts):
        yield (
            f"The records of {counted(old, 'run')} have the peak memory only, which does not compare methods."
        )


def _time_limits(study: Results) -> Iterator[str]:
    attempts = study.attempted
    values = sorted({run.limit for run in attempts})
    if len(values) > 1:
        shown = listed("none" if value == float("inf") else f"{value:g} s" for value in values)
        yield (
            f"The runs have different time limits: {shown}. In each comparison, the shortest limit on a book "
            "holds for everyone, and a later proof does not count."
        )
    if dropped := len(attempts) - sum(map(len, study.attempts.values())):
        yield f"Left out of the comparisons: {counted(dropped, 'run')} repeated under a longer time limit."
    if late := sum(run.proved and run.record.seconds.total > run.limit for run in attempts):
        yield f"{counted(late, 'proof')} came after the time limit, which counts as a timeout."
    if any(run.record.time_limit is None and not run.proved for run in attempts):
        yield "Without a time limit, an unproved run is charged the longest time in its comparison."
    if any(run.outcome in ("time_limit", "memory_limit", "feasible") for run in attempts):
        yield "A run without a proof counts as only the time limit, so the true ratios of time can be larger."


def _thin_evidence(study: Results) -> Iterator[str]:
    skipped = Counter(run.outcome for run in study.runs if not run.attempted)
    if skipped:
        kinds = listed(f"{count:,} {status}" for status, count in sorted(skipped.items()))
        yield (
            f"The {counted(len(study.runs), 'run')} include {kinds}. "
            "They count neither for nor against a contestant: every comparison uses only books that all "
            "its sides ran."
        )
    if not study.attempts:
        return
    if all(len({run.record.seed for run in runs}) == 1 for runs in study.attempts.values()):
        yield "Each contestant ran each book with one seed, so the spread over seeds is unknown."
    instances = Counter(name for name, _ in {(run.record.instance, run.book) for run in study.runs})
    if changed := sorted(name for name, count in instances.items() if count > 1):
        yield f"Different books share a name, and are told apart by their checksums: {listed(changed)}."
    yield (
        "The intervals and tests treat the books as independent draws. Days of one market resemble each "
        "other, so a verdict holds for books like these, not for every market."
    )
