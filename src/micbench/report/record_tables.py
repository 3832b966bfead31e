"""The tables that account for every run: trust, coverage, books and the runs themselves."""

from collections import Counter
from collections.abc import Sequence

from micbench.analysis.ranking import Ranking
from micbench.analysis.runs import NOT_ATTEMPTED, Results, Run, reason
from micbench.display import words
from micbench.display.table import Column, Table, Value
from micbench.display.words import cents, three_digits, whole


def claims_optimality(run: Run) -> bool:
    return "optimal" in (run.record.claimed_status, run.record.status)


def trust_table(study: Results) -> Table:
    outcomes = ("optimal", "feasible", "time_limit", "memory_limit", "refuted", "invalid", "error")
    titles = ("Verified optimal", "No proof", "Time limit", "Memory limit", "Refuted", "Invalid", "Error")
    rows: list[list[Value]] = []
    for contestant, runs in study.entrants.items():
        count, claims = Counter(run.outcome for run in runs), sum(map(claims_optimality, runs))
        rows.append([str(contestant), len(runs), claims, *(count[outcome] for outcome in outcomes)])
    columns = [
        Column("Contestant"),
        *(Column(title, whole) for title in ("Runs", "Claimed optimal", *titles)),
    ]
    note = (
        "Over all runs, so the rows are not a ranking. A claim is verified if the referee passed the "
        "clearing, the gap met its target, and no valid clearing of the same book contradicts it."
    )
    return Table("trust", "Claimed against verified", columns, rows, note)


def fault_table(study: Results) -> Table:
    faults = sorted(
        (run for run in study.runs_in_order if run.faulty), key=lambda run: run.outcome, reverse=True
    )
    rows: list[list[Value]] = [
        [str(run.contestant), run.book.name, run.record.seed, run.outcome, words.shortened(reason(run), 300)]
        for run in faults
    ]
    columns = [Column("Contestant"), Column("Book"), Column("Seed", str), Column("Outcome")]
    note = "None of these counts as solved."
    return Table(
        "faults", "Refuted, invalid and crashed runs", [*columns, Column("Why", prose=True)], rows, note
    )


def coverage_table(study: Results) -> Table:
    """For each contestant that did not run every book, why not."""
    rows: list[list[Value]] = []
    for contestant, runs in study.runs_of.items():
        ran = {run.book for run in runs if run.attempted}
        skipped = {run.book: run for run in runs if run.book not in ran}
        if len(ran) < len(study.books):
            count = Counter(run.outcome for run in skipped.values())
            messages = Counter(run.record.message for run in skipped.values() if run.record.message)
            why = words.shortened(messages.most_common(1)[0][0], 160) if messages else None
            missing = len(study.books) - len(ran) - len(skipped)
            rows.append(
                [str(contestant), len(ran), *(count[status] for status in NOT_ATTEMPTED), missing, why]
            )
    counts = [Column(title, whole) for title in ("Ran", "Unsupported", "Unavailable", "No record")]
    columns = [Column("Contestant"), *counts, Column("Commonest reason", prose=True)]
    note = (
        f"Counted in books, of {len(study.books):,}. These books count neither for nor against a contestant."
    )
    return Table("coverage", "Books that a contestant did not run", columns, rows, note)


def book_table(study: Results, rankings: Sequence[Ranking]) -> Table:
    fastest = {}
    for run in sorted((run for run in study.runs if run.proved), key=lambda run: -run.record.seconds.total):
        fastest[run.book] = run
    ranked = [set(ranking.books) for ranking in rankings]
    rows: list[list[Value]] = []
    for book in study.books:
        places = ", ".join(str(number) for number, books in enumerate(ranked, 1) if book in books)
        proof = fastest.get(book)
        record: list[Value] = [str(proof.contestant), proof.record.seconds.total] if proof else ["none", None]
        rows.append([book.name, book.checksum[:8], places or None, book.best_welfare, *record])
    columns = [Column("Book"), Column("Checksum"), Column("In ranking"), Column("Best welfare (EUR)", cents)]
    return Table(
        "books", "Books", [*columns, Column("Fastest proof"), Column("Time (s)", three_digits)], rows
    )


def run_table(study: Results) -> Table:
    columns = [
        *map(Column, ("Book", "Formulation", "Solver", "Presolve", "Settings")),
        Column("Seed", str),
        Column("Outcome"),
        Column("Time (s)", three_digits),
        Column("Limit (s)", three_digits),
        Column("Welfare (EUR)", cents),
        Column("Bound (EUR)", cents),
        Column("Gap (%)", words.percent),
        Column("Gap (EUR)", whole),
        Column("Relaxation bound (EUR)", cents),
        Column("Root bound (EUR)", cents),
        *(Column(title, whole) for title in ("Nodes", "Cuts", "Memory (MB)")),
        Column("Message", prose=True),
        *(
            Column(title, whole)
            for title in ("Welfare below best (EUR)", "Bound above best (EUR)", "Peak memory (MB)")
        ),
    ]
    counters = sorted({name for run in study.runs for name in run.record.counters})
    columns += [Column("Start"), *(Column(f"Counter: {name}", three_digits) for name in counters)]
    rows = [
        [*_run_row(run), "on" if run.record.start else None, *map(run.record.counters.get, counters)]
        for run in study.runs_in_order
    ]
    return Table("runs", "All runs", columns, rows)


def _run_row(run: Run) -> list[Value]:
    record = run.record
    below, above, euros, percent = run.distances()
    return [
        *(run.book.name, record.formulation, run.contestant.solver_name, "on" if record.presolve else "off"),
        *(run.contestant.variant, record.seed, run.outcome),
        *(record.seconds.total if run.attempted else None, record.time_limit),
        *(record.welfare, record.bound, percent, euros, record.relaxation_bound, record.root_bound),
        *(
            record.nodes,
            record.cuts,
            record.added_memory_mb,
            reason(run),
            below,
            above,
            record.peak_memory_mb,
        ),
    ]
