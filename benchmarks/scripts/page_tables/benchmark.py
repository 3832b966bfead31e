"""The tables of the benchmark, and of the books that stay open."""

from collections.abc import Iterable
from fnmatch import fnmatch
from statistics import median

from micbench.analysis.evidence import Evidence
from micbench.analysis.ranking import Ranking, duel, rankings
from micbench.analysis.runs import Book, Contestant, Results
from micbench.display.words import p_value, three_digits, whole
from micbench.instances.library import best_known_bound, best_known_welfare, instance_names
from micbench.instances.summary import summarise
from micbench.run.record import HEURISTIC, NO_SOLVER, welfare_matches
from page_tables.markdown import table

IDEAS = {
    "selection-search": "our own search over the orders, and the default",
    "lazy-mic": "solves without the conditions, and forbids each answer that breaks one",
    "benders": "works like `lazy-mic`, with Madani and Van Vyve's way to forbid",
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


def in_doubt(name: str) -> str:
    bound = best_known_bound(name)
    return "proved" if bound is None else whole(bound - best_known_welfare(name))


def open_books() -> str:
    names = [name for name in instance_names() if best_known_bound(name) is not None]
    rows = ([f"`{name}`", whole(best_known_welfare(name)), in_doubt(name)] for name in names)
    return table(["Book", "Best known welfare, EUR", "EUR in doubt"], rows)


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
