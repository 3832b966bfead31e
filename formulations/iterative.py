"""What exchanges ran before exact methods: accept everything, then remove the worst loser until all pass."""

from micbench.modelling import Market, SearchContext, Shortfalls

NEEDS_SOLVER = False
LOSERS_FOR_ONE_MORE = 100
"""A round removes one order, and one more for each so many that fail, so that huge books end too."""


def search(market: Market, context: SearchContext) -> None:
    shortfalls = Shortfalls(market)
    rivals = _rivals(market)
    accepted: set[str] = set()
    at_first = shortfalls(accepted)
    for name in sorted(market.ids, key=at_first.__getitem__):  # of an exclusive group, the most gainful
        if not rivals[name] & accepted:
            accepted.add(name)

    while (best := context.settle(accepted)) is None:
        if context.time_left() <= 0 or not accepted:
            return
        lacking = shortfalls(accepted)
        worst_first = sorted(accepted, key=lambda name: (-lacking[name], name))
        losers = sum(lacking[name] > 0 for name in accepted)
        accepted -= set(worst_first[: 1 + losers // LOSERS_FOR_ONE_MORE])

    lacking = shortfalls(accepted)
    for name in sorted(set(market.ids) - accepted, key=lambda name: (lacking[name], name)):
        if lacking[name] > 0 or context.time_left() <= 0:
            break
        trial = (accepted - rivals[name]) | {name}
        if (welfare := context.settle(trial)) is not None and welfare > best:
            accepted, best = trial, welfare
    context.report(accepted)


def _rivals(market: Market) -> dict[str, set[str]]:
    """For each order, the members of its exclusive group."""
    groups: dict[str | None, set[str]] = {}
    for block in market.blocks:
        if block.group is not None:
            groups.setdefault(block.group, set()).add(block.id)
    return {name: set() for name in market.ids} | {name: group for group in groups.values() for name in group}


def warm_up() -> None:
    Shortfalls.warm_up()
