"""Benders cuts that forbid a failing selection and all that contain it (Madani and Van Vyve)."""

from math import inf
from typing import Any

import pyomo.core as pyo

from micbench.modelling import SHARED_RULES, Market, Model, SearchContext, Solution, dispatch, forbid, local

RULES = SHARED_RULES


def search(market: Market, context: SearchContext, *, classic: bool = False) -> None:
    """The master maximises welfare without prices, and settle is the subproblem that looks for them."""
    (solve_anew if classic else branch_and_cut)(dispatch(market), market, context)


def no_good_cut(master: Model, market: Market, selection: frozenset[str]) -> Any:
    return forbid(master, selection, set(market.ids) - selection)


def strong_cut(master: Model, market: Market, selection: frozenset[str]) -> Any:
    """One accepted order has to go. It holds wherever no larger selection has more welfare than this one.

    An order with a scheduled stop may earn less active than inactive, so to add one is another way out.
    docs/formulations.md has the proof.
    """
    with_stops = {plant.id for plant in market.plants if plant.inactive.steps or plant.inactive.forced.any()}
    return forbid(master, selection, with_stops - selection)


def has_strong_cut(market: Market, selection: frozenset[str]) -> bool:
    """A MIC order's condition depends on its volume too, so a larger selection may pass at equal prices."""
    return not any(plant.kind == "mic" and plant.id in selection for plant in market.plants)


def branch_and_cut(master: Model, market: Market, context: SearchContext) -> None:
    """The modern method. A local cut is used only if the selection is the optimum of its node's LP."""

    def separate(selection: frozenset[str]) -> list[Any]:
        if context.settle(selection) is not None:
            return []
        cuts = [no_good_cut(master, market, selection)]
        if has_strong_cut(market, selection):
            cuts.append(local(strong_cut(master, market, selection)))
        return cuts

    context.solve(master, separate=separate, selection_only=True)


def solve_anew(master: Model, market: Market, context: SearchContext) -> None:
    """The classic method: solve the master, cut its optimum off if that has no prices, and solve again."""
    master.cuts = pyo.ConstraintList()
    while context.time_left() > 0:
        best = context.solve(master, relaxation=True)
        if best.status == "infeasible":
            context.report(bound=-inf)
        if best.status != "optimal" or best.selection is None or context.settle(best.selection) is not None:
            return
        if best.bound is not None and best.bound <= context.cutoff():
            return
        is_strong = has_strong_cut(market, best.selection) and beats_all_larger(master, best, context)
        master.cuts.add((strong_cut if is_strong else no_good_cut)(master, market, best.selection))
        context.count(cuts=1)


def beats_all_larger(master: Model, best: Solution, context: SearchContext) -> bool:
    """Whether no selection that contains the best one has more welfare.

    A solver stops within its gap, and a valid selection may hide there. So those selections get a solve
    of their own, which counts welfare from the best one's and so has next to no gap.
    """
    if best.selection is None or best.objective is None or best.bound is None:
        return False
    round_off = 1e-4 + 1e-11 * abs(best.objective)
    if best.bound - best.objective <= round_off:
        return True
    master.objective.expr = master.welfare - best.objective
    for name in best.selection:
        master.accepted[name].fix(1)
    larger = context.solve(master, subproblem=True)
    master.objective.expr = master.welfare
    master.accepted.unfix()
    if larger.status != "optimal" or larger.objective is None or larger.bound is None:
        return False
    return larger.bound - (larger.objective if larger.selection == best.selection else 0.0) <= round_off
