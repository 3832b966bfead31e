"""The tables of the families of books."""

import re
from collections.abc import Sequence

from micbench.analysis.ranking import Ranking, Standing
from micbench.analysis.runs import Book, Contestant, Results
from micbench.display import words
from micbench.display.table import Column, Table, Value
from micbench.display.words import counted, three_digits
from micbench.report.ranking_tables import describe_books, heuristic_rule, shown_time, time_rule
from micbench.run.record import NO_SOLVER

UNPROVED = (
    'For runs without a proof, "−5k / +20k" means that on average their welfare is 5,000 EUR below the best '
    "known, and their bound 20,000 EUR above it."
)


def family_overview(study: Results) -> Table:
    """Contestants down, and families across."""
    if len(study.families) < 2:
        return Table("families", "", [], [])
    entered = [c for c, runs in study.entrants.items() if len({run.book.family for run in runs}) > 1]
    entered = entered or list(study.entrants)
    columns: list[Column] = [Column("Contestant")]
    rows: list[list[Value]] = [[str(contestant)] for contestant in entered]
    best, partial = set(), set()
    seen: list[Standing] = []
    for family, books in study.families.items():
        ran = {c: [book for book in books if (c, book) in study.attempts] for c in entered}
        if not (most := max(ran.values(), key=len, default=[])):
            continue
        complete = Ranking.of(study, [c for c in entered if ran[c] == most], most)
        j, group = len(columns), f"{family} ({len(most)})"
        columns += [
            Column("Proved", words.share_of_books, group=group),
            Column("Time (s)", three_digits, group=group),
        ]
        for i, c in enumerate(entered):
            if not ran[c]:
                rows[i] += [None, None]
                continue
            standing = complete.standings.get(c) or Ranking.of(study, [c], ran[c]).standings[c]
            rows[i] += [standing.proved, shown_time(standing)]
            if c not in complete.standings:
                partial |= {(i, j), (i, j + 1)}
            elif standing.proved and complete.rank(c) == 1:
                best.add((i, j + 1))
        seen += complete.standings.values()
    note = (
        "A family's heading has its number of books. Bold marks its lowest time, which may be chance. "
        f"Figures in brackets are on only some of its books, and do not compare.{heuristic_rule(seen)}"
    )
    if len(entered) < len(study.entrants):
        note += " A contestant that ran only one family is in that family's own table."
    return Table("families", "Results in each family", columns, rows, note, best, partial=partial)


def family_grid(study: Results, ranking: Ranking, name: str = "family") -> Table:
    """Formulations by solvers, from a ranking within one family."""
    family = ranking.books[0].family
    entered = {run.contestant for run in study.runs if run.book.family == family}
    rows_of = dict.fromkeys((c.formulation, c.remarks) for c in study.contestants if c in entered)
    solvers = sorted({c.solver_name for c in entered}, key=lambda solver: (solver == NO_SOLVER, solver))
    by_place = {(c.formulation, c.remarks, c.solver_name): c for c in entered}
    rows: list[list[Value]] = []
    best = []
    for formulation, remarks in rows_of:
        row: list[Value] = [formulation + remarks]
        for solver in solvers:
            contestant = by_place.get((formulation, remarks, solver))
            if contestant in ranking.standings:
                standing = ranking.standings[contestant]
                if standing.proved and ranking.rank(contestant) == 1:
                    best += [(len(rows), len(row)), (len(rows), len(row) + 1)]
                row += [shown_time(standing), standing.proved]
            else:
                row += [None if contestant is None else _absence(study, contestant, ranking.books), None]
        rows.append(row)
    columns = [Column("Formulation")]
    for label in map(_solver_label, solvers):
        columns += [
            Column("time (s)", three_digits, group=label),
            Column("proved", words.share_of_books, group=label),
        ]
    note = f"On {describe_books(study, ranking.books)}. {time_rule(ranking)}"
    if any(standing.open_distances for standing in ranking.standings.values()):
        note += f" {UNPROVED}"
        for solver in solvers:
            found = [
                ranking.standings.get(by_place.get((*place, solver), Contestant("", ""))) for place in rows_of
            ]
            if any(distances := [each.open_distances if each else "" for each in found]):
                columns.append(Column("unproved (EUR)", str, group=_solver_label(solver), apart=True))
                rows = [[*row, text] for row, text in zip(rows, distances, strict=True)]
    return Table(name, f"{family}: {counted(len(ranking.books), 'book')}", columns, rows, note, best)


def _solver_label(solver: str) -> str:
    return "no solver" if solver == NO_SOLVER else solver


def family_file_name(number: int, family: str) -> str:
    """Safe on every system, and distinct even where two families read the same in ASCII."""
    return "-".join(["family", str(number), *re.findall("[a-z0-9]+", family.lower()[-40:])])


def _absence(study: Results, contestant: Contestant, books: Sequence[Book]) -> str:
    if ran := sum((contestant, book) in study.attempts for book in books):
        return f"ran {ran} of {len(books)}"
    wanted = set(books)
    return next((run.outcome for run in study.runs_of[contestant] if run.book in wanted), "not run")
