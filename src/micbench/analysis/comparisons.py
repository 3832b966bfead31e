"""Every comparison that a report makes on some records."""

from functools import cached_property
from itertools import combinations

from micbench.analysis.choice import solver_rankings
from micbench.analysis.evidence import Evidence
from micbench.analysis.ranking import Duel, Ranking, duel, rankings
from micbench.analysis.runs import Contestant, Results, backend_of
from micbench.analysis.sweeps import sweeps
from micbench.run.record import NO_SOLVER

PARTS = ("solver", "presolve", "start", "formulation")
Pair = tuple[Contestant, Contestant, Duel]


class Comparisons:
    def __init__(self, study: Results) -> None:
        self.study = study
        self.rankings = rankings(study)
        self.families = {family: _family_rankings(study, family) for family in study.families}
        self.solvers = solver_rankings(study)
        self.sweeps = sweeps(study)
        self.pairs: dict[str, list[Pair]] = {part: [] for part in PARTS}
        """Contestants that differ in that part alone, with the faster one first."""
        for first, second in combinations(study.contestants, 2):
            if (part := _differing_part(first, second)) and (result := duel(study, first, second)):
                swapped = (second, first, Duel(result.base, result.side))
                self.pairs[part].append(swapped if result.ratio > 1 else (first, second, result))

    @cached_property
    def evidence(self) -> Evidence:
        # A leader is picked afterwards, so every pair of a ranking counts as a comparison that was made.
        tables = [*self.rankings, *self.solvers, *(found[0] for found in self.families.values() if found)]
        tables += [part for whole in (*self.rankings[:1], *self.solvers) for part in whole.by_family.values()]
        duels = [Duel(*pair) for table in tables for pair in combinations(table.standings.values(), 2)]
        options = [values for sweep in self.sweeps for values in sweep.by_option.values()]
        duels += [Duel(*pair) for values in options for pair in combinations(values.values(), 2)]
        return Evidence([*duels, *(result for pairs in self.pairs.values() for _, _, result in pairs)])

    @cached_property
    def version_pairs(self) -> list[Pair]:
        """Those of `pairs` that differ only in the version of one solver."""

        def setting(contestant: Contestant) -> object:
            records = [run.record for run in self.study.entrants[contestant]]
            options = records[0].options
            return (
                {backend_of(r) for r in records} - {NO_SOLVER},
                options.get("solver") or {},
                options.get("safeguards"),
            )

        return [
            (side, base, result)
            for side, base, result in self.pairs["solver"]
            if side.version
            and base.version
            and side.version != base.version
            and setting(side) == setting(base)
        ]

    def as_close_as_the_leader(self, ranking: Ranking) -> list[Contestant]:
        """Those that are not slower by more than noise."""
        return [
            c for c, result in ranking.against_leader.items() if self.evidence.verdict(result) != "slower"
        ]


def _family_rankings(study: Results, family: str) -> list[Ranking]:
    """The family's largest complete comparison, and others for the contestants that it leaves out."""
    kept: list[Ranking] = []
    for ranking in rankings(study, study.families[family]):
        if set(ranking.contestants).difference(*(earlier.contestants for earlier in kept)):
            kept.append(ranking)
    return kept


def _differing_part(first: Contestant, second: Contestant) -> str | None:
    differs = {
        "formulation": first.formulation != second.formulation,
        # A method without a solver meets every other formulation on each of its solvers.
        "solver": first.solver_name != second.solver_name and NO_SOLVER not in (first.solver, second.solver),
        "presolve": first.presolve != second.presolve,
        "start": first.start != second.start,
    }
    parts = [part for part, different in differs.items() if different]
    return "formulation" if not parts else parts[0] if len(parts) == 1 else None
