"""Welfare alone, with lazy cuts on selections that do not settle (as EUPHEMIA, but exact; section 3)."""

from math import inf
from typing import Any

from micbench.modelling import (
    SHARED_RULES,
    ConflictFinder,
    Market,
    SearchContext,
    Shortfalls,
    dispatch,
    forbid,
    propose_by_rounding,
)

RULES = SHARED_RULES


def search(
    market: Market, context: SearchContext, *, strong_cuts: bool = True, proposals: bool = True
) -> None:
    model = dispatch(market)
    if proposals:
        propose_by_rounding(model, market)
    finder = ConflictFinder(market)
    has_many_blocks = len(market.blocks) > len(market.plants)

    def separate(selection: frozenset[str]) -> list[Any]:
        if context.settle(selection) is not None:
            return []
        conflicts, rest = [], selection
        if strong_cuts and not (conflicts := finder.of_losing_blocks(selection) if has_many_blocks else []):
            conflicts, rest = finder.explain(
                selection, most=1 + len(market.plants) if has_many_blocks else inf
            )
        if not conflicts:
            return [forbid(model, selection, set(market.ids) - selection)]
        # What is left once each conflict has lost a member is often valid, and a good incumbent.
        context.settle(rest)
        return [forbid(model, conflict.accepted, conflict.rejected) for conflict in conflicts]

    context.solve(model, separate=separate, selection_only=True)


def warm_up() -> None:
    Shortfalls.warm_up()
