"""Fill the tables of docs/results.md from the records in results/."""

import argparse
import re
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from fnmatch import fnmatch
from pathlib import Path
from statistics import median

from micbench.analysis.evidence import Evidence
from micbench.analysis.ranking import Ranking, duel
from micbench.analysis.runs import Book, Contestant, Results
from micbench.analysis.words import p_value, share_of_books, three_digits, whole
from micbench.study.store import read_records

ROOT = Path(__file__).parents[2]
GROUPS = {
    "short": ["iberian-like/short-*"],
    "paper week": ["paper-week/*"],
    "linear week": ["paper-week-linear/*"],
    "real MIC": ["madani/*"],
    "real scalable": ["madani-scalable/*"],
    "OMIE": ["omie/*"],
    "generated days": ["iberian-like/medium", "iberian-like/day", "iberian-like/quarter-hours"],
}
ON_BOTH_SOLVERS = ["indicator-split", "spatial", "primal-dual", "lazy-mic"]
SEARCH, BILINEAR = Contestant("selection-search", "none"), Contestant("bilinear", "scip")
CONTESTANTS = [
    BILINEAR,
    *(Contestant(name, solver) for name in ON_BOTH_SOLVERS for solver in ("highs", "scip")),
    SEARCH,
]


def table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [titles, ["---"] * len(titles), *rows])


class Tables:
    def __init__(self, study: Results) -> None:
        self._study = study
        self._groups = {
            title: [book for book in study.books if any(fnmatch(book.name, pattern) for pattern in patterns)]
            for title, patterns in GROUPS.items()
        }
        self._groups["whole days"] = [book for book in study.books if book not in self._groups["short"]]

    def _ran(self, contestant: Contestant, books: list[Book]) -> list[Book]:
        return [book for book in books if (contestant, book) in self._study.attempts]

    def outcomes(self) -> str:
        counts = Counter(run.record.status for run in self._study.runs)
        statuses = ["optimal", "feasible", "time_limit", "memory_limit", "unsupported", "invalid", "error"]
        refuted = sum(bool(run.refutation) for run in self._study.runs)
        row = [len(self._study.runs), *(counts[status] for status in statuses), refuted]
        return table(["runs", *(f"`{status}`" for status in statuses), "refuted"], [list(map(str, row))])

    def proved(self) -> str:
        def cell(contestant: Contestant, books: list[Book]) -> str:
            if not (ran := self._ran(contestant, books)):
                return "–"
            standing = Ranking.of(self._study, [contestant], ran).standings[contestant]
            out_of = "" if len(ran) == len(books) else f" of {len(ran)}"
            return f"{share_of_books(standing.proved)}{out_of} ({standing.seconds:.2f} s)"

        rows = ([str(each), *(cell(each, self._groups[title]) for title in GROUPS)] for each in CONTESTANTS)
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
        return self._duels([(Contestant("indicator-split", "scip"), BILINEAR)], ["short", "whole days"])

    def rivals(self) -> str:
        pairs = [
            (Contestant("indicator-split", solver), Contestant(rival, solver))
            for rival in ("primal-dual", "lazy-mic")
            for solver in ("highs", "scip")
        ]
        return self._duels([*pairs, (Contestant("lazy-mic", "scip"), SEARCH)], ["short", "whole days"])

    def solvers(self) -> str:
        pairs = [(Contestant(name, "highs"), Contestant(name, "scip")) for name in ON_BOTH_SOLVERS]
        return self._duels(pairs, ["short", "whole days"])

    def presolve(self) -> str:
        return self._duels(
            [(each._replace(presolve=False), each) for each in CONTESTANTS], ["short", "real MIC"]
        )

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
        rows = ([str(each), *(cell(each, *column) for column in columns)] for each in CONTESTANTS)
        return table(["", *(f"{group}: {key.partition('_')[0]}" for group, key in columns)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--check", action="store_true", help="change nothing, and fail if a table is out of date"
    )
    check = parser.parse_args().check
    tables, page = Tables(Results(read_records(ROOT / "results"))), ROOT / "docs/results.md"
    old = page.read_text(encoding="utf-8")
    new = re.sub(
        r"(<!-- table (\w+) -->\n).*?(<!-- end -->)",
        lambda found: f"{found[1]}\n{getattr(tables, found[2])()}\n{found[3]}",
        old,
        flags=re.DOTALL,
    )
    if check and new != old:
        sys.exit("docs/results.md does not match results/runs.jsonl")
    if not check:
        page.write_text(new, encoding="utf-8")


if __name__ == "__main__":
    main()
