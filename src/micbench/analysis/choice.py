"""What to take: a solver for each formulation, and a contestant for each family of books."""

from collections import defaultdict
from dataclasses import dataclass

from micbench.analysis.evidence import Evidence
from micbench.analysis.ranking import Duel, Ranking, Standing, rankings
from micbench.analysis.runs import Contestant, Results
from micbench.run.record import NO_SOLVER


def solver_rankings(study: Results) -> list[Ranking]:
    """For each formulation, its solvers on the books that they all ran, if it has a choice."""
    groups = defaultdict(list)
    for contestant in study.contestants:
        if contestant.solver != NO_SOLVER:
            groups[contestant.formulation, contestant.switches].append(contestant)
    found = (ranking for group in groups.values() for ranking in rankings(study, most=1, contestants=group))
    return [ranking for ranking in found if ranking.against_leader]


@dataclass(frozen=True)
class ChoiceByFamily:
    """A ranking's leader, replaced on some families by the contestant with the lowest time there."""

    replacements: dict[str, Contestant]
    gain: float
    """How many times as long the leader alone takes, on all the ranking's books."""
    is_clear: bool
    """Whether each replacement beats the leader on its family by more than noise."""


def choice_by_family(ranking: Ranking, evidence: Evidence) -> ChoiceByFamily | None:
    """The clear replacements if there are any, or else all. None if the leader leads every family."""
    duels = {
        family: Duel(part.standings[part.leader], part.standings[ranking.leader])
        for family, part in ranking.by_family.items()
    }
    better = [family for family, duel in duels.items() if duel.ratio < 1]
    clear = [family for family in better if evidence.verdict(duels[family]) == "faster"]
    if not (chosen := clear or better):
        return None
    mixed = Standing(
        [s for name, duel in duels.items() for s in (duel.side if name in chosen else duel.base).scores]
    )
    replacements = {family: ranking.by_family[family].leader for family in chosen}
    return ChoiceByFamily(
        replacements, ranking.standings[ranking.leader].seconds / mixed.seconds, bool(clear)
    )
