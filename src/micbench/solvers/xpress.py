"""Xpress, with native indicators and sets, lazy constraints as cuts, and its global solver for products."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from itertools import accumulate
from time import perf_counter
from typing import Any

import xpress

from micbench.solvers.base import Callbacks, Ending, Outcome, Settings, Watcher, check_number
from micbench.solvers.errors import UnavailableError
from micbench.solvers.program import Program, Row, by_rows

FEATURES = {"indicators", "sets", "lazy", "start", "convex", "non-convex"}
STUDY_KEYS = dict.fromkeys(["threads", "mipthreads", "barthreads"], "threads") | dict.fromkeys(
    ["timelimit", "maxtime"], "time_limit"
)

_AT_A_NODE = 0
"""The kind of a solution that is a node's relaxation, and not a heuristic's."""
_SHARE_FOR_THE_START = 0.2
_BY_REDUCED_COSTS = 1
_DUAL_SIMPLEX = 2
_STOPS: dict[Any, Ending] = {
    xpress.StopType.TIMELIMIT: "time_limit",
    xpress.StopType.MEMORYERROR: "memory_limit",
    xpress.StopType.MIPGAP: "optimal",
}


def version() -> str:
    return str(xpress.__version__)


@cache
def prepare() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xpress.LicenseWarning)  # that it is the community licence
        try:
            xpress.init()
        except (xpress.InterfaceError, xpress.SolverError, RuntimeError) as error:
            raise UnavailableError(f"Xpress has no valid licence: {error}") from error


def _silent_problem() -> Any:
    prepare()
    problem = xpress.problem()
    problem.setOutputEnabled(False)
    return problem


def check_option(name: str, value: object) -> object:
    problem = _silent_problem()
    known = [control for control in dir(problem.controls) if not control.startswith("_")]
    if name.lower() not in known:
        raise KeyError(known)
    default = problem.getControl(name.lower())
    if not isinstance(default, str):
        check_number(value, isinstance(default, int))
    try:
        _set_option(problem, name, value)
    except (xpress.InterfaceError, xpress.SolverError, xpress.ModelError, TypeError, OverflowError) as error:
        raise ValueError(str(error)) from None
    return default


def _set_option(problem: Any, name: str, value: object) -> None:
    problem.setControl(name.lower(), int(value) if isinstance(value, bool) else value)


@contextmanager
def _licensed() -> Iterator[None]:
    try:
        yield
    except (xpress.SolverError, xpress.InterfaceError) as error:
        if "?120 " in str(error) or "too many rows" in str(error):
            raise UnavailableError("the Xpress licence is too small for this model") from error
        raise


def _hand_over(problem: Any, program: Program) -> None:
    count, limit = len(program.cost), xpress.infinity
    lower, upper = [max(low, -limit) for low in program.lower], [min(high, limit) for high in program.upper]
    problem.addCols(program.cost, [0] * (count + 1), [], [], lower, upper)
    if whole := [j for j in range(count) if program.integer[j]]:
        kinds = program.kinds
        problem.chgColType(whole, [kinds[j] for j in whole])
    problem.chgObjSense(xpress.ObjSense.MAXIMIZE)
    problem.chgObj([-1], [-program.offset])
    if program.products:
        first, second, _ = zip(*program.products, strict=True)
        problem.chgMQObj(first, second, [v * (1 + (i == j)) for i, j, v in program.products])
    rows = [*program.rows, *(indicator.row for indicator in program.indicators)]
    if rows:
        problem.addRows([row.sense for row in rows], [row.rhs for row in rows], None, *by_rows(rows))
    for number, row in enumerate(program.rows):
        if row.products:
            halves = [(min(i, j), max(i, j), value if i == j else value / 2) for i, j, value in row.products]
            problem.addQMatrix(number, *map(list, zip(*halves, strict=True)))
    if indicators := program.indicators:
        signs = [1 if indicator.value else -1 for indicator in indicators]
        problem.setIndicators(
            list(range(len(program.rows), len(rows))), [each.binary for each in indicators], signs
        )
    if sets := program.sets:
        starts = list(accumulate((len(members.columns) for members in sets), initial=0))
        columns = [j for members in sets for j in members.columns]
        weights = [float(place) for members in sets for place in range(1, len(members.columns) + 1)]
        problem.addSets([str(members.level) for members in sets], starts, columns, weights)


class _Session:
    def __init__(self, program: Program, settings: Settings, callbacks: Callbacks) -> None:
        self._problem = problem = _silent_problem()
        self._program, self._settings, self._watcher = program, settings, Watcher(callbacks)
        options = {
            # Xpress divides the gap by the larger of bound and incumbent, and we by the incumbent.
            "miprelstop": settings.gap / (1 + settings.gap),
            "mipabsstop": settings.gap,
            # It would also drop nodes that are better than the incumbent, and leave them out of its bound.
            "miprelcutoff": 0.0,
            "mipaddcutoff": 0.0,
            "feastol": settings.feasibility,
            "miptol": settings.integrality,
            "randomseed": settings.seed,
            "threads": settings.threads,
            "callbackfrommainthread": 1,
            # Xpress 9.9 cuts off optima when its presolve eliminates a squared variable.
            "preelimquad": 0,
            # It takes the barrier's last point for a bound, which by default is further off than the gap.
            "bargapstop": 1e-10,
            "barprimalstop": 1e-9,
        }
        # Dual reductions assume that Xpress has seen every constraint, and would cut off optima.
        # Xpress 9.9 can crash as it carries a cut through its presolve, so there is none.
        # Its reductions at a node can cut off the optimum too, so it only fixes by reduced costs there.
        for_lazy_cuts = {"mipdualreductions": 0, "presolve": 0, "mippresolve": _BY_REDUCED_COSTS}
        safeguards = for_lazy_cuts if callbacks.separate else {}
        for name, value in {**options, **settings.options, **safeguards}.items():
            _set_option(problem, name, value)
        _hand_over(problem, program)
        if not program.is_continuous:
            if callbacks.separate:
                problem.addPreIntsolCallback(self._on_candidate)
            problem.addIntsolCallback(self._on_incumbent)
            problem.addOptnodeCallback(self._on_node)

    def _on_candidate(self, problem: Any, data: object, kind: int, cutoff: float) -> tuple[int, float]:
        cuts = self._watcher.cuts(problem.getCallbackSolution())
        if self._watcher.has_failed:
            problem.interrupt()
        elif cuts and kind == _AT_A_NODE and all(cut.columns for cut in cuts):
            # To reject it would drop the whole node. With cuts, Xpress solves the node again.
            problem.addCuts([0] * len(cuts), ["L"] * len(cuts), [cut.upper for cut in cuts], *by_rows(cuts))
            return 0, cutoff
        return int(bool(cuts)), cutoff

    def _on_incumbent(self, problem: Any, data: object) -> None:
        self._watcher.incumbent(problem.getCallbackSolution())
        if self._watcher.has_failed:
            problem.interrupt()

    def _on_node(self, problem: Any, data: object) -> int:
        self._watcher.bound(problem.attributes.bestbound, max(problem.attributes.nodes - 1, 0))
        return 0

    def _add_start(self, time_limit: float) -> None:
        program, start = self._program, self._program.start
        if len(start) < len(program.cost):
            # Xpress can crash, or fill the memory, when it has to complete a start, so we do that.
            fixing = [Row([j], [1.0], value, value) for j, value in start.items()]
            fixed = replace(program, rows=[*program.rows, *fixing], start={})
            found = _Session(fixed, replace(self._settings, gap=1.0), Callbacks()).solve(time_limit)
            start = dict(enumerate(found.values or ()))
        if start:
            self._problem.addMipSol(list(start.values()), list(start))

    def solve(self, time_limit: float) -> Outcome:
        try:
            return self._solve(time_limit)
        finally:
            # The callbacks keep a problem alive, and with it its threads and its memory.
            self._problem.reset()

    def _solve(self, time_limit: float) -> Outcome:
        problem, log_file, deadline = self._problem, self._settings.log_file, perf_counter() + time_limit
        with ExitStack() as stack, _licensed():
            if self._program.start and not self._program.is_continuous:
                self._add_start(time_limit * _SHARE_FOR_THE_START)
            if log_file is not None:
                log = stack.enter_context(log_file.open("a", encoding="utf-8", buffering=1))
                problem.addMessageCallback(lambda _, __, text, kind: print(text or "", file=log))
                stack.callback(problem.removeMessageCallback)
            problem.setControl("timelimit", min(max(deadline - perf_counter(), 1e-6), 1e20))
            solve_status, status = problem.optimize()
        self._watcher.raise_kept()
        facts = problem.attributes
        if status in (xpress.SolStatus.INFEASIBLE, xpress.SolStatus.UNBOUNDED):
            return self._watcher.outcome(
                "infeasible" if status == xpress.SolStatus.INFEASIBLE else "unbounded"
            )
        if solve_status == xpress.SolveStatus.FAILED and facts.stopstatus not in _STOPS:
            if self._program.is_continuous and "defaultalg" not in self._settings.options:
                # The barrier method can fail on a model with no interior, and the simplex method needs none.
                options = {**self._settings.options, "defaultalg": _DUAL_SIMPLEX}
                again = _Session(self._program, replace(self._settings, options=options), Callbacks())
                return again.solve(deadline - perf_counter())
            raise RuntimeError(f"Xpress failed with the stop status {facts.stopstatus}")
        ending = "optimal" if status == xpress.SolStatus.OPTIMAL else _STOPS.get(facts.stopstatus, "feasible")
        has_values = status in (xpress.SolStatus.OPTIMAL, xpress.SolStatus.FEASIBLE)
        values, objective = (problem.getSolution(), facts.objval) if has_values else (None, None)
        has_branched = facts.mipstatus > xpress.MIPStatus.LP_NOT_OPTIMAL
        is_solved_lp = ending == "optimal" and self._program.is_linear_program
        return self._watcher.outcome(
            *(ending, values, objective),
            facts.bestbound if has_branched else objective if ending == "optimal" else None,
            nodes=facts.nodes,
            iterations=facts.simplexiter,
            duals=(problem.getDuals() if self._program.rows else []) if is_solved_lp else None,
        )


def load(program: Program, settings: Settings, callbacks: Callbacks) -> _Session:
    with _licensed():
        return _Session(program, settings, callbacks)
