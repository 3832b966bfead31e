"""SCIP's plug-ins for a method's callbacks: lazy cuts, cuts at fractional nodes, and the cutoff."""

from collections.abc import Sequence
from math import inf, isfinite
from typing import Any

import pyscipopt
from pyscipopt import SCIP_HEURTIMING, SCIP_LPSOLSTAT, SCIP_RESULT
from pyscipopt.scip import Expr, ExprCons, Term

from micbench.solvers.base import Callbacks, Watcher
from micbench.solvers.program import Row

_FIRST, _LAST = 9_000_000, -9_000_000
"""Priorities before and after all of SCIP's own plug-ins."""


def side(value: float) -> float | None:
    return value if isfinite(value) else None


def constraint(row: Row, variables: Sequence[Any]) -> Any:
    terms = {Term(variables[j]): value for j, value in zip(row.columns, row.values, strict=True)}
    terms |= {Term(variables[i], variables[j]): value for i, j, value in row.products}
    return ExprCons(Expr(terms), side(row.lower), side(row.upper))


def include(model: Any, variables: list[Any], callbacks: Callbacks, watcher: Watcher) -> None:
    """Call it after the options are set, or an emphasis would switch these off with SCIP's own."""
    if callbacks.separate is not None:
        # It comes last, so that only true candidates are settled.
        handler = _LazyCuts(variables, callbacks.lazy_columns, watcher)
        model.includeConshdlr(handler, "lazy", "lazy cuts", enfopriority=_LAST, chckpriority=_LAST)
        model.addPyCons(model.createCons(handler, "lazy"))
    if callbacks.node is not None:
        model.includeSepa(_Nodes(variables, watcher), "method", "the method's cuts", priority=_FIRST, freq=1)
        model.setParam("separating/method/expbackoff", 1)  # at every depth
    if callbacks.clearing is not None:
        timing = SCIP_HEURTIMING.BEFORENODE | SCIP_HEURTIMING.DURINGLPLOOP | SCIP_HEURTIMING.AFTERLPNODE
        model.includeHeur(
            _Cutoff(watcher), "cutoff", "the method's clearings", "m", _FIRST, timingmask=timing
        )


class Solution(Sequence[float]):
    """Values fetched as they are read: a callback needs few of them. None is the present LP's."""

    def __init__(self, model: Any, variables: list[Any], solution: Any) -> None:
        self._model, self._variables, self._solution = model, variables, solution

    def __len__(self) -> int:
        return len(self._variables)

    def __getitem__(self, column: Any) -> Any:
        return self._model.getSolVal(self._solution, self._variables[column])


class _LazyCuts(pyscipopt.Conshdlr):  # type: ignore[misc]
    def __init__(self, variables: list[Any], columns: Sequence[int], watcher: Watcher) -> None:
        self._variables, self._columns, self._watcher = variables, columns, watcher
        self._waiting: list[Row] = []

    def _cuts(self, solution: Any, *, at_node: bool = False) -> list[Row]:
        """SCIP takes no rows during a check, so those for the whole tree wait."""
        cuts = self._watcher.cuts(Solution(self.model, self._variables, solution), at_node=at_node)
        self._waiting += [cut for cut in cuts if not cut.local and cut not in self._waiting]
        return cuts

    def _enforce(self, *, at_node: bool) -> dict[str, Any]:
        cuts = self._cuts(None, at_node=at_node)
        if self._watcher.has_failed:
            return {"result": SCIP_RESULT.CUTOFF}
        if not cuts:
            return {"result": SCIP_RESULT.FEASIBLE}
        for cut in self._waiting:
            self.model.addCons(constraint(cut, self._variables))
        self._waiting = []
        for cut in (cut for cut in cuts if cut.local):
            self.model.addConsLocal(constraint(cut, self._variables), check=False)
        return {"result": SCIP_RESULT.CONSADDED}

    def conscheck(self, constraints: Any, solution: Any, *flags: Any) -> dict[str, Any]:
        is_cut_off = self._cuts(solution) or self._watcher.has_failed
        return {"result": SCIP_RESULT.INFEASIBLE if is_cut_off else SCIP_RESULT.FEASIBLE}

    def consenfolp(self, constraints: Any, useful: int, infeasible: bool) -> dict[str, Any]:
        if infeasible:
            return {"result": SCIP_RESULT.INFEASIBLE}
        return self._enforce(at_node=self.model.getLPSolstat() == SCIP_LPSOLSTAT.OPTIMAL)

    def consenfops(self, constraints: Any, useful: int, infeasible: bool, beaten: bool) -> dict[str, Any]:
        # SCIP asks this where a node's LP has failed. It can branch on, but aborts if told to solve that LP.
        if infeasible or beaten:
            return {"result": SCIP_RESULT.INFEASIBLE if infeasible else SCIP_RESULT.DIDNOTRUN}
        return self._enforce(at_node=False)

    def conslock(self, constraint: Any, kind: int, positive: int, negative: int) -> None:
        for column in self._columns:
            variable = self._variables[column]
            if not constraint.isOriginal():
                variable = self.model.getTransformedVar(variable)
            self.model.addVarLocksType(variable, kind, positive + negative, positive + negative)


class _Nodes(pyscipopt.Sepa):  # type: ignore[misc]
    def __init__(self, variables: list[Any], watcher: Watcher) -> None:
        self._variables, self._watcher = variables, watcher

    def sepaexeclp(self) -> dict[str, Any]:
        cuts = self._watcher.node(Solution(self.model, self._variables, None))
        for cut in cuts:
            is_node_empty = self._add(cut)
            if is_node_empty:
                return {"result": SCIP_RESULT.CUTOFF}
        return {"result": SCIP_RESULT.SEPARATED if cuts else SCIP_RESULT.DIDNOTFIND}

    def _add(self, cut: Row) -> bool:
        model = self.model
        row = model.createEmptyRowSepa(self, "method", lhs=None, rhs=cut.upper, local=cut.local)
        model.cacheRowExtensions(row)
        for column, value in zip(cut.columns, cut.values, strict=True):
            model.addVarToRow(row, model.getTransformedVar(self._variables[column]), value)
        model.flushRowExtensions(row)
        is_empty = model.addCut(row, forcecut=True)
        if not (cut.local or is_empty):
            model.addPoolCut(row)
        model.releaseRow(row)
        return bool(is_empty)


class _Cutoff(pyscipopt.Heur):  # type: ignore[misc]
    """A heuristic, because those are called where SCIP is ready for a new limit on the objective."""

    def __init__(self, watcher: Watcher) -> None:
        self._watcher, self._limit = watcher, -inf

    def heurexec(self, timing: int, is_infeasible: bool) -> dict[str, Any]:
        if (cutoff := self._watcher.cutoff(self.model.getPrimalbound())) > self._limit:
            self.model.setObjlimit(cutoff)
            self._limit = cutoff
        return {"result": SCIP_RESULT.DIDNOTFIND}
