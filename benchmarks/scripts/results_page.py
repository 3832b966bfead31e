"""Fill the tables of docs/results.md from the records in results/."""

import argparse
import re
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path
from statistics import median

import micbench
from micbench.analysis.evidence import Evidence
from micbench.analysis.ranking import Ranking, duel
from micbench.analysis.runs import Book, Contestant, Results, Run
from micbench.day.picture import Day
from micbench.display.words import p_value, percent, share_of_books, three_digits, whole
from micbench.report.markets import market_days
from micbench.run.record import welfare_matches
from micbench.study.store import read_records

ROOT = Path(__file__).parents[2]
GROUPS = {
    "short": ["iberian-like/short-*"],
    "paper week": ["paper-week/*"],
    "real MIC": ["madani/*"],
    "other Iberian": ["madani-scalable/*", "omie/*", "iberian-like/[!s]*"],
    "Ceyhan": ["ceyhan/*"],
    "GME": ["gme/*"],
    "europe-like": ["europe-like/*"],
}
UNIONS = {
    "Iberian days": ["paper week", "real MIC", "other Iberian"],
    "block markets": ["Ceyhan", "GME", "europe-like"],
}
ON_BOTH_SOLVERS = ["indicator-split", "spatial", "primal-dual", "curve-hull", "lazy-mic"]
SEARCH, HEURISTIC = Contestant("selection-search", "none"), Contestant("iterative", "none")
BILINEAR, SPLIT = Contestant("bilinear", "scip"), Contestant("indicator-split", "scip")
EXACT = [
    BILINEAR,
    *(Contestant(name, solver) for name in ON_BOTH_SOLVERS for solver in ("highs", "scip")),
    SEARCH,
]


def table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [titles, ["---"] * len(titles), *rows])


class Tables:
    def __init__(self, study: Results, paper: Results) -> None:
        self._study, self._paper = study, paper
        self._groups = {
            title: [book for book in study.books if any(fnmatch(book.name, pattern) for pattern in patterns)]
            for title, patterns in GROUPS.items()
        }
        for title, parts in UNIONS.items():
            self._groups[title] = [book for part in parts for book in self._groups[part]]

    def _ran(self, contestant: Contestant, books: list[Book]) -> list[Book]:
        return [book for book in books if (contestant, book) in self._study.attempts]

    def outcomes(self) -> str:
        statuses = ["optimal", "feasible", "time_limit", "memory_limit", "unsupported", "invalid", "error"]

        def row(name: str, runs: list[Run]) -> list[str]:
            counts = Counter(run.record.status for run in runs)
            refuted = sum(bool(run.refutation) for run in runs)
            return [name, *map(str, [len(runs), *(counts[status] for status in statuses), refuted])]

        rows = [row("`paper`", self._paper.runs), row("`reference`", self._study.runs)]
        return table(["Study", "runs", *(f"`{status}`" for status in statuses), "refuted"], rows)

    def paper_runs(self) -> str:
        def cell(run: Run) -> str:
            if run.proved:
                return f"{three_digits(run.record.seconds.total)} s"
            gap = run.distances().gap_percent
            return "no clearing" if gap is None else f"*{percent(gap)}%*"

        def row(contestant: Contestant) -> list[str]:
            runs = [self._paper.attempts[contestant, book][0] for book in self._paper.books]
            gaps = [run.distances().gap_percent for run in runs]
            counts = [sum(run.proved for run in runs), sum(gap is not None and gap < 1 for gap in gaps)]
            return [str(contestant), *map(str, counts), *map(cell, runs)]

        days = [f"day {number}" for number, _ in enumerate(self._paper.books, 1)]
        ran = [each for each in EXACT if (each, self._paper.books[0]) in self._paper.attempts]
        return table(["", "days proved", "days within 1%", *days], map(row, ran))

    def paper_days(self) -> str:
        def row(number: int, day: Day) -> list[str]:
            without_plants = micbench.solve(replace(day.book, complex=())).record.welfare
            capacity = {order.id: order.steps.quantity.sum() / day.book.periods for order in day.book.complex}
            rejected = sorted(f"{whole(capacity[each.id])} MW in {each.zone}" for each in day.rejected)
            return [
                str(number),
                whole(day.traded[0].sum() / 1000),
                f"{day.welfare / 1e6:.1f}",
                f"{without_plants / 1e6:.1f}",
                whole(day.clearing.prices.max()),
                str((day.links["X", "Y"][0] > 0).sum()),
                "; ".join(rejected) or "none",
            ]

        ((days, _),) = market_days(self._paper, [], ["paper-week-linear"])
        titles = [
            "Day",
            "energy bought, GWh",
            "welfare, million EUR",
            "the same with no plant",
            "highest price, EUR/MWh",
            "hours of export from X",
            "plants rejected",
        ]
        return table(titles, (row(number, day) for number, day in enumerate(days, 1)))

    def proved(self) -> str:
        def cell(contestant: Contestant, books: list[Book]) -> str:
            if not (ran := self._ran(contestant, books)):
                return "–"
            standing = Ranking.of(self._study, [contestant], ran).standings[contestant]
            out_of = "" if len(ran) == len(books) else f" of {len(ran)}"
            return f"{share_of_books(standing.proved)}{out_of} ({standing.seconds:.2f} s)"

        rows = ([str(each), *(cell(each, self._groups[title]) for title in GROUPS)] for each in EXACT)
        return table(["", *(f"{title}: {len(self._groups[title])}" for title in GROUPS)], rows)

    def _duels(self, pairs: Iterable[tuple[Contestant, Contestant]], groups: Sequence[str]) -> str:
        found = [
            (side, base, group, result)
            for side, base in pairs
            for group in groups
            if (result := duel(self._study, side, base, self._groups[group]))
        ]
        evidence, rows = Evidence(result for *_, result in found), []
        for side, base, group, result in found:
            interval = " to ".join(map(three_digits, result.interval)) if result.interval else "–"
            proved = " : ".join(share_of_books(each.proved) for each in (result.side, result.base))
            p = "–" if (value := evidence.p_value(result)) is None else p_value(value)
            cells = [proved, three_digits(result.ratio), interval, p, evidence.verdict(result)]
            rows.append([str(side), str(base), f"{group}: {result.books}", *cells])
        return table(
            ["This", "against", "books", "proved", "time ratio", "95% interval", "p", "this is"], rows
        )

    def claim(self) -> str:
        pairs = [(SPLIT, BILINEAR), (SPLIT, BILINEAR._replace(solver="scip-probing"))]
        return self._duels(pairs, ["short", "Iberian days"])

    def rivals(self) -> str:
        lazy = Contestant("lazy-mic", "scip")
        pairs = [(Contestant(name, "scip"), lazy) for name in ON_BOTH_SOLVERS if name != "lazy-mic"]
        return self._duels([*pairs, (lazy, SEARCH)], list(UNIONS))

    def solvers(self) -> str:
        pairs = [(Contestant(name, "highs"), Contestant(name, "scip")) for name in ON_BOTH_SOLVERS]
        return self._duels(pairs, list(UNIONS))

    def presolve(self) -> str:
        return self._duels([(each._replace(presolve=False), each) for each in EXACT], ["real MIC"])

    def start(self) -> str:
        return self._duels([(each._replace(start=True), each) for each in EXACT], ["real MIC"])

    def exactness(self) -> str:
        def row(title: str) -> list[str]:
            runs = [self._study.attempts[HEURISTIC, book][0] for book in self._groups[title]]
            losses = [run.distances().below for run in runs]
            optimal = sum(welfare_matches(run.record.welfare, run.book.best_welfare) for run in runs)
            seconds = median(run.record.seconds.total for run in runs)
            cells = [str(optimal), whole(median(losses)), whole(max(losses)), f"{seconds:.2f}"]
            return [f"{title}: {len(runs)}", *cells]

        titles = ["Books", "optimum found", "median loss, EUR", "largest loss, EUR", "median time, s"]
        return table(titles, map(row, GROUPS))

    def strength(self) -> str:
        def cell(contestant: Contestant, group: str, key: str) -> str:
            runs = [run for book in self._groups[group] for run in self._study.attempts[contestant, book]]
            bounds = [(getattr(run.record, key), run.book.best_welfare) for run in runs]
            # An unknown bound is no better than any known one.
            middle = median(float("inf") if bound is None else bound - best for bound, best in bounds)
            return "–" if middle == float("inf") else whole(middle)

        columns = [
            (group, key) for group in ("short", "real MIC") for key in ("relaxation_bound", "root_bound")
        ]
        rows = ([str(each), *(cell(each, *column) for column in columns)] for each in EXACT)
        return table(["", *(f"{group}: {key.partition('_')[0]}" for group, key in columns)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--check", action="store_true", help="change nothing, and fail if a table is out of date"
    )
    check = parser.parse_args().check
    tables = Tables(*(Results(read_records(ROOT / folder)) for folder in ("results", "results/paper")))
    page = ROOT / "docs/results.md"
    old = page.read_text(encoding="utf-8")
    new = re.sub(
        r"(<!-- table (\w+) -->\n).*?(<!-- end -->)",
        lambda found: f"{found[1]}\n{getattr(tables, found[2])()}\n{found[3]}",
        old,
        flags=re.DOTALL,
    )
    if check and new != old:
        sys.exit("docs/results.md does not match the records in results/")
    if not check:
        page.write_text(new, encoding="utf-8")


if __name__ == "__main__":
    main()
