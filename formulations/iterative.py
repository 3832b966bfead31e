"""What exchanges ran before exact methods: accept everything, then remove the worst loser until all pass."""

from collections.abc import Set

from micbench.modelling import SHARED_RULES, Market, SearchContext, Shortfalls

NEEDS_SOLVER = False
RULES = SHARED_RULES
LOSERS_FOR_ONE_MORE = 100
"""A round removes one order, and one more for each so many that fail, so that huge books end too."""
FEW_LOSERS = 3
"""Other prices of the same dispatch may save so many, so it is worth settling."""


def search(market: Market, context: SearchContext) -> None:
    shortfalls = Shortfalls(market, context.time_left)
    rivals = _rivals(market)
    linked = {block.id for block in market.blocks if block.parent is not None}
    kept = market.with_ancestors(market.required)
    accepted, at_first = set(kept), shortfalls(())
    for name in sorted(market.ids, key=at_first.__getitem__):  # of an exclusive group, the most gainful
        if _fit(line := market.with_ancestors([name]) if name in linked else {name}, accepted, rivals):
            accepted |= line

    while True:
        lacking = shortfalls(accepted)
        losers = sum(lacking[name] > 0 for name in accepted - kept)
        if losers <= FEW_LOSERS and (best := context.settle(accepted)) is not None:
            break
        if context.time_left() <= 0 or accepted == kept:
            return
        worst_first = sorted(accepted - kept, key=lambda name: (-lacking[name], name))
        accepted -= market.with_descendants(worst_first[: 1 + losers // LOSERS_FOR_ONE_MORE])

    for name in sorted(set(market.ids) - accepted, key=lambda name: (lacking[name], name)):
        if lacking[name] > 0 or context.time_left() <= 0:
            break
        line = market.with_ancestors([name])
        trial = accepted - market.with_descendants(set().union(*(rivals[each] for each in line))) | line
        if (welfare := context.settle(trial)) is not None and welfare > best:
            accepted, best = trial, welfare
    context.report(accepted)


def _fit(new: Set[str], accepted: set[str], rivals: dict[str, set[str]]) -> bool:
    return not any(rivals[name] & accepted or rivals[name] & new for name in new)


def _rivals(market: Market) -> dict[str, set[str]]:
    """For each order, the other members of its exclusive group."""
    groups: dict[str | None, set[str]] = {}
    for block in market.blocks:
        if block.group is not None:
            groups.setdefault(block.group, set()).add(block.id)
    return {name: set() for name in market.ids} | {
        name: group - {name} for group in groups.values() for name in group
    }


def warm_up() -> None:
    Shortfalls.warm_up()
