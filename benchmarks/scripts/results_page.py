"""Fill the tables and figures of the README and the manual from the records in results/ and the library."""

import argparse
import re
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatch
from functools import cached_property
from pathlib import Path
from statistics import median

import numpy as np

import micbench
from micbench.analysis.evidence import Evidence
from micbench.analysis.ranking import Ranking, duel, rankings
from micbench.analysis.runs import Book, Contestant, Results, Run
from micbench.day.picture import Day
from micbench.display.words import p_value, percent, three_digits, whole
from micbench.instances.library import best_known_bound, best_known_welfare, instance_names
from micbench.instances.summary import summarise
from micbench.market.presolve import presolve
from micbench.market.restriction import Restriction
from micbench.report.markets import market_days
from micbench.run.record import HEURISTIC, NO_SOLVER, welfare_matches
from micbench.study.store import read_records

ROOT = Path(__file__).parents[2]
PAGES = ("README.md", "docs/results.md", "docs/speed.md")
IDEAS = {
    "selection-search": "our own search over the orders, and the default",
    "lazy-mic": "solves without the conditions, and forbids each answer that breaks one",
    "benders": "the same, with Madani and Van Vyve's way to forbid",
    "curve-hull": "writes each hour as a mix of the corners of its supply curve",
    "primal-dual": "gets the prices from linear programming duality",
    "indicator-split": "the paper's model, which splits the income into two linear cases",
    "spatial": "splits the range of the prices until the income is nearly linear",
    "bilinear": "writes the income as price × quantity; the paper sets out to replace it",
    "iterative": "takes out the worst loser until all conditions hold, and proves nothing",
}
SOLVERS = {"highs": "HiGHS", "scip": "SCIP", NO_SOLVER: "needs none"}
KINDS = {
    "small": ["*/tiny", "*/short-*", "*/small*"],
    "Iberian": ["madani*", "omie/*", "paper-week*", "iberian-like/*"],
    "blocks": ["ceyhan/*", "gme/*", "*lines-*", "*region-*"],
    "joined": ["*"],
}
"""A book is of the first kind that matches."""
SPLIT, BILINEAR, LAZY = (Contestant(name, "scip") for name in ("indicator-split", "bilinear", "lazy-mic"))
SEARCH = Contestant("selection-search", NO_SOLVER)
PRICE_CAP = 3000.0


def table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [titles, ["---"] * len(titles), *rows]
    return "\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines) + "\n"


def in_doubt(name: str) -> str:
    bound = best_known_bound(name)
    return "proved" if bound is None else whole(bound - best_known_welfare(name))


class Benchmark:
    """Each public method gives the text of the marker that has its name."""

    def __init__(self, study: Results) -> None:
        self._study, self._ranking = study, rankings(study)[0]
        self._standings = self._ranking.standings
        self._kinds: dict[str, list[Book]] = {kind: [] for kind in KINDS}
        for book in study.books:
            kind = next(kind for kind in KINDS if any(fnmatch(book.name, each) for each in KINDS[kind]))
            self._kinds[kind].append(book)

    def _provers(self, book: Book) -> set[str]:
        place = self._ranking.books.index(book)
        return {
            each.formulation for each, standing in self._standings.items() if standing.scores[place].proved
        }

    def _score(self, ranking: Ranking, contestant: Contestant) -> str:
        standing = ranking.standings[contestant]
        return f"{standing.proved:.0f} ({three_digits(standing.seconds)} s)"

    def limit(self) -> str:
        return f"{self._study.runs[0].limit:g} s"

    def hours(self) -> str:
        return f"{sum(run.record.seconds.total for run in self._study.runs) / 60:.0f} minutes"

    def open_count(self) -> str:
        return str(sum(best_known_bound(book.name) is not None for book in self._study.books))

    def easy_count(self) -> str:
        exact = set(IDEAS) - {HEURISTIC}
        return str(sum(self._provers(book) >= exact for book in self._study.books))

    def headline(self) -> str:
        def row(formulation: str) -> list[str]:
            best, *others = (each for each in self._standings if each.formulation == formulation)
            standing = self._standings[best]
            seconds = "–" if standing.is_heuristic else three_digits(standing.seconds)
            other = [f"{self._score(self._ranking, each)}" for each in others]
            counts = [whole(standing.proved), seconds, whole(standing.without_clearing)]
            return [f"`{formulation}`", IDEAS[formulation], SOLVERS[best.solver], *counts, *(other or "–")]

        titles = ["Method", "Idea", "Faster solver", "Books proved", "Time, s", "Books with no clearing"]
        in_order = dict.fromkeys(each.formulation for each in self._standings)
        return table([*titles, "Proved with the other solver"], map(row, in_order))

    def books(self) -> str:
        def row(kind: str, book: Book) -> list[object]:
            shape, ours = summarise(book.name), self._study.attempts[SEARCH, book][0]
            size = [shape.zones, shape.periods, whole(shape.blocks), shape.complex]
            seconds = three_digits(ours.record.seconds.total) if ours.proved else "–"
            known = [whole(shape.best_known_welfare), in_doubt(book.name)]
            return [f"`{book.name}`", kind, *size, *known, len(self._provers(book)), seconds]

        titles = ["Book", "Kind", "Zones", "Periods", "Blocks", "Complex orders", "Best known welfare, EUR"]
        titles += ["EUR in doubt", "Methods that prove it", "Default method, s"]
        return table(titles, (row(kind, book) for kind, books in self._kinds.items() for book in books))

    def by_kind(self) -> str:
        exact = [each for each in self._standings if each.formulation != HEURISTIC]
        parts = {"all": self._ranking}
        parts |= {kind: Ranking.of(self._study, exact, books) for kind, books in self._kinds.items()}
        rows = ([each, *(self._score(part, each) for part in parts.values())] for each in exact)
        return table(["", *(f"{kind}: {len(part.books)}" for kind, part in parts.items())], rows)

    def _duels(self, pairs: Iterable[tuple[Contestant, Contestant]]) -> str:
        duels = {pair: duel(self._study, *pair) for pair in pairs}
        evidence, rows = Evidence(duels.values()), []
        for pair, result in duels.items():
            interval = " to ".join(map(three_digits, result.interval)) if result.interval else "–"
            proved = f"{result.side.proved:.0f} : {result.base.proved:.0f}"
            p = "–" if (value := evidence.p_value(result)) is None else p_value(value)
            rows.append([*pair, proved, three_digits(result.ratio), interval, p, evidence.verdict(result)])
        return table(["This", "against", "books proved", "time ratio", "95% interval", "p", "this is"], rows)

    def rivals(self) -> str:
        others = [each for each in self._standings if each.solver == "scip" and each != LAZY]
        return self._duels([(LAZY, SEARCH), *((each, LAZY) for each in others), (SPLIT, BILINEAR)])

    def solvers(self) -> str:
        on_highs = [each for each in self._standings if each.solver == "highs"]
        return self._duels((each, each._replace(solver="scip")) for each in on_highs)

    def presolve(self) -> str:
        bare = [each for each in self._study.entrants if not each.presolve and each.formulation != HEURISTIC]
        books = [book for book in self._study.books if (bare[0], book) in self._study.attempts]
        without = Ranking.of(self._study, bare, books)
        helped = Ranking.of(self._study, [each._replace(presolve=True) for each in bare], books)

        def row(contestant: Contestant) -> list[object]:
            sides = (helped, contestant), (without, contestant._replace(presolve=False))
            return [contestant, *(cell for part, c in sides for cell in (part.rank(c), self._score(part, c)))]

        titles = ["", "Rank with presolve", f"Proved, of {len(books)}", "Rank without", "Proved without"]
        return table(titles, map(row, helped.contestants))

    def heuristic(self) -> str:
        def row(kind: str) -> list[object]:
            runs = [self._study.attempts[Contestant(HEURISTIC, NO_SOLVER), b][0] for b in self._kinds[kind]]
            cleared = [run for run in runs if run.record.welfare is not None]
            losses = [run.distances().below for run in cleared]
            best = sum(welfare_matches(run.record.welfare, run.book.best_welfare) for run in cleared)
            seconds = three_digits(median(run.record.seconds.total for run in runs))
            return [
                f"{kind}: {len(runs)}",
                len(cleared),
                best,
                whole(median(losses)),
                whole(max(losses)),
                seconds,
            ]

        titles = ["Books", "with a clearing", "best known welfare found", "median loss, EUR"]
        return table([*titles, "largest loss, EUR", "median time, s"], map(row, KINDS))


class Paper:
    """The same for the paper's experiment."""

    def __init__(self, study: Results) -> None:
        self._study = study
        self._runs = {
            contestant: [study.attempts[contestant, book][0] for book in study.books]
            for contestant in study.entrants
            if contestant.formulation != HEURISTIC
        }

    @cached_property
    def _lifts(self) -> dict[Book, float]:
        return {book: welfare_added_by_bids_at_the_cap(book) for book in self._study.books}

    def _gaps(self, runs: list[Run], lifted: bool = False) -> list[float]:
        """In per cent, of the runs that have a clearing and a bound."""
        return [
            100 * gap / (run.record.welfare + lifted * self._lifts[run.book])
            for run in runs
            if (gap := run.distances().gap) is not None
        ]

    def lift(self) -> str:
        factors = [1 + lift / book.best_welfare for book, lift in self._lifts.items()]
        return f"{min(factors):.1f} to {max(factors):.1f}"

    def paper_verdicts(self) -> str:
        def row(contestant: Contestant, runs: list[Run]) -> list[object]:
            cleared = [run.distances() for run in runs if run.distances().gap is not None]
            within = [sum(gap < 1 for gap in self._gaps(runs, lifted)) for lifted in (False, True)]
            worst = [max((getattr(each, key) for each in cleared), default=None) for key in ("gap", "below")]
            euros = ["–" if each is None else whole(each) for each in worst]
            return [contestant, sum(run.proved for run in runs), len(cleared), *within, *euros]

        titles = ["", "days proved", "days with a clearing", "days within 1%", "the same at bids of 3,000"]
        rows = (row(*each) for each in self._runs.items())
        return table([*titles, "largest gap, EUR", "largest loss, EUR"], rows)

    def paper_runs(self) -> str:
        def cell(run: Run) -> str:
            if run.proved:
                return f"{three_digits(run.record.seconds.total)} s"
            gap = run.distances().gap_percent
            return "no clearing" if gap is None else f"*{percent(gap)}%*"

        days = [f"day {number}" for number, _ in enumerate(self._study.books, 1)]
        return table(["", *days], ([each, *map(cell, runs)] for each, runs in self._runs.items()))

    def paper_days(self) -> str:
        def row(number: int, day: Day) -> list[object]:
            without_plants = micbench.solve(replace(day.book, complex=())).record.welfare
            capacity = {order.id: order.steps.quantity.sum() / day.book.periods for order in day.book.complex}
            rejected = sorted(f"{whole(capacity[each.id])} MW in {each.zone}" for each in day.rejected)
            return [
                number,
                whole(day.traded[0].sum() / 1000),
                f"{day.welfare / 1e6:.1f}",
                f"{without_plants / 1e6:.1f}",
                whole(day.clearing.prices.max()),
                (day.links["X", "Y"][0] > 0).sum(),
                "; ".join(rejected) or "none",
            ]

        ((days, _),) = market_days(self._study, [], ["paper-week-linear"])
        titles = ["Day", "energy bought, GWh", "welfare, million EUR", "the same with no plant"]
        titles += ["highest price, EUR/MWh", "hours of export from X", "plants rejected"]
        return table(titles, (row(number, day) for number, day in enumerate(days, 1)))


def welfare_added_by_bids_at_the_cap(day: Book) -> float:
    """Bids above any price that can occur are always served, so raising them only adds a constant."""
    book = micbench.read_book(day.name)
    orders, ceiling = book.orders, presolve(Restriction().market_of(book)).ceiling
    is_served = ~orders.sells & (orders.price_end > ceiling[orders.zone, orders.period])
    bids = {key: np.where(is_served, PRICE_CAP, getattr(orders, key)) for key in ("price", "price_end")}
    mean_bid = (orders.price + orders.price_end) / 2
    added = book.period_hours * float((orders.quantity * (PRICE_CAP - mean_bid))[is_served].sum())
    raised = micbench.solve(replace(book, orders=replace(orders, **bids)), gap=1e-9).record
    if abs(raised.welfare - added - day.best_welfare) > 1e-6 * day.best_welfare:
        sys.exit(f"{day.name}: raising the bids that are always served has changed the optimum")
    return added


def outcomes(studies: dict[str, Results]) -> str:
    statuses = ["optimal", "feasible", "time_limit", "memory_limit", "unsupported", "invalid", "error"]

    def row(name: str, study: Results) -> list[object]:
        counts = Counter(run.record.status for run in study.runs)
        refuted = sum(bool(run.refutation) for run in study.runs)
        return [f"`{name}`", len(study.runs), *(counts[status] for status in statuses), refuted]

    titles = ["Study", "runs", *(f"`{status}`" for status in statuses), "refuted"]
    return table(titles, (row(*each) for each in studies.items()))


def open_books() -> str:
    names = [name for name in instance_names() if best_known_bound(name) is not None]
    rows = ([f"`{name}`", whole(best_known_welfare(name)), in_doubt(name)] for name in names)
    return table(["Book", "Best known welfare, EUR", "EUR in doubt"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--check", action="store_true", help="change nothing, and fail if a page is out of date"
    )
    check = parser.parse_args().check
    folders = {"benchmark": "results", "paper": "results/paper"}
    studies = {name: Results(read_records(ROOT / folder)) for name, folder in folders.items()}
    sources = Benchmark(studies["benchmark"]), Paper(studies["paper"])
    fillers = {name: getattr(each, name) for each in sources for name in dir(each) if name[0] != "_"}
    fillers |= {"outcomes": lambda: outcomes(studies), "open_books": open_books}
    for page in PAGES:
        old = (ROOT / page).read_text(encoding="utf-8")
        new = re.sub(
            r"(<!-- fill (\w+) -->).*?(<!-- end -->)",
            lambda found: found[1] + fillers[found[2]]() + found[3],
            old,
            flags=re.DOTALL,
        )
        if check and new != old:
            sys.exit(f"{page} does not match the records in results/: run benchmarks/scripts/results_page.py")
        if not check:
            (ROOT / page).write_text(new, encoding="utf-8")


if __name__ == "__main__":
    main()
