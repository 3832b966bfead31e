"""Xpress, with native indicators and sets, lazy constraints as cuts, and its global solver for products."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from itertools import accumulate
from math import inf
from time import perf_counter
from typing import Any

import xpress

from micbench.solvers import safeguards
from micbench.solvers.base import Callbacks, Ending, Outcome, Settings, Watcher, check_number
from micbench.solvers.errors import UnavailableError, UnsupportedError
from micbench.solvers.journal import Journal, Reading
from micbench.solvers.program import Program, Row, by_rows

FEATURES = {"indicators", "sets", "lazy", "start", "convex", "non-convex"}
FEATURES |= {"priorities", "nodes", "local", "clearings"}
STUDY_KEYS = dict.fromkeys(["threads", "mipthreads", "barthreads"], "threads") | dict.fromkeys(
    ["timelimit", "maxtime"], "time_limit"
)

_AT_A_NODE = 0
"""The kind of a solution that is a node's relaxation, and not a heuristic's."""
_SHARE_FOR_THE_START = 0.2
_LAST_PRIORITY = 1000
_GO_ON = -1
"""What a round of cuts answers to leave Xpress's own plans as they are."""
_DUAL_SIMPLEX = 2
_SECOND_TRY = {"defaultalg": _DUAL_SIMPLEX, "bardualstop": 1e-2}
"""A quadratic row leaves only the barrier method, whose duals cannot converge if the row has no room."""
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


@cache
def _defaults() -> dict[str, Any]:
    return dict(_silent_problem().getControl())


def option_name(name: str) -> str:
    return name.lower()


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
    if program.priorities:
        # Xpress branches first on the lowest.
        problem.loadDirs(whole, [max(_LAST_PRIORITY - program.priorities.get(j, 0), 0) for j in whole])


def _add_lazy_cuts(problem: Any, cuts: list[Row]) -> bool:
    """To the present node and those below it. False if one has no columns, and so empties the node."""
    if problem.controls.presolve:
        carried = [problem.presolveRow("L", cut.columns, cut.values, cut.upper) for cut in cuts]
        if any(status < 0 for *_, status in carried):
            raise UnsupportedError("Xpress cannot carry a lazy cut through its presolve")
        cuts = [Row(columns, values, upper=side) for columns, values, side, _ in carried]
    if not all(cut.columns for cut in cuts):
        return False
    problem.addCuts([0] * len(cuts), ["L"] * len(cuts), [cut.upper for cut in cuts], *by_rows(cuts))
    return True


def _relative_stop(gap: float) -> float:
    """Xpress divides the gap by the larger of bound and incumbent, and we by the incumbent."""
    return gap / (1 + gap)


class _Session:
    def __init__(self, program: Program, settings: Settings, callbacks: Callbacks) -> None:
        self._problem = problem = _silent_problem()
        self._program, self._settings = program, settings
        self._watcher = Watcher(callbacks, stops_at_proof=True)
        options = {
            "miprelstop": _relative_stop(settings.gap),
            "mipabsstop": settings.gap,
            "randomseed": settings.seed,
            "threads": settings.threads,
        }
        guards = [safeguards.XPRESS_TOLERANCES, safeguards.XPRESS_CUTOFFS]
        guards += [safeguards.XPRESS_MAIN_THREAD, safeguards.XPRESS_BARRIER]
        if program.is_quadratic:
            guards.append(safeguards.XPRESS_SQUARES)
        if callbacks.separate:
            guards += [safeguards.XPRESS_LAZY, safeguards.XPRESS_PRESOLVE, safeguards.XPRESS_NODE_PRESOLVE]
        for name, value in safeguards.options_for(settings, options, guards, option_name).items():
            _set_option(problem, name, value)
        if max(program.priorities.values(), default=0) > _LAST_PRIORITY:
            settings.journal.note(
                f"xpress has {_LAST_PRIORITY} levels of priority, so the highest are equal."
            )
        _hand_over(problem, program)
        if not program.is_continuous:
            if callbacks.separate:
                problem.addPreIntsolCallback(self._on_candidate)
            if callbacks.node:
                problem.addCutRoundCallback(self._on_cut_round)
            problem.addIntsolCallback(self._on_incumbent)
            problem.addOptnodeCallback(self._on_node)

    def _on_candidate(self, problem: Any, data: object, kind: int, cutoff: float) -> tuple[int, float]:
        cuts = self._watcher.cuts(problem.getCallbackSolution(), at_node=kind == _AT_A_NODE)
        try:
            # To reject it would drop the whole node. With cuts, Xpress solves the node again.
            if cuts and kind == _AT_A_NODE and _add_lazy_cuts(problem, cuts):
                return 0, cutoff
        except UnsupportedError as error:
            self._watcher.fail(error)
        if self._watcher.has_failed:
            problem.interrupt()
        return int(bool(cuts)), cutoff

    def _on_cut_round(self, problem: Any, data: object, has_own_round: int) -> int:
        cuts = self._watcher.node(problem.getCallbackSolution())
        for is_local in (False, True):
            if rows := [cut for cut in cuts if cut.local == is_local]:
                problem.addManagedCuts(
                    int(not is_local), ["L"] * len(rows), [row.upper for row in rows], *by_rows(rows)
                )
        if self._watcher.has_failed:
            problem.interrupt()
        return _GO_ON

    def _on_incumbent(self, problem: Any, data: object) -> None:
        self._watcher.incumbent(problem.getCallbackSolution())
        if self._watcher.has_failed:
            problem.interrupt()

    def _on_node(self, problem: Any, data: object) -> int:
        """1 drops the node."""
        facts = problem.attributes
        self._watcher.bound(facts.bestbound, max(facts.nodes - 1, 0))
        cutoff = self._watcher.cutoff(facts.mipbestobjval if facts.mipsols else -inf)
        if cutoff > facts.currmipcutoff:  # with which it also fixes variables, and chooses its nodes
            problem.controls.mipabscutoff = cutoff
        if self._watcher.has_proved:
            problem.interrupt()
        return int(facts.lpobjval < cutoff)

    def _reading(self) -> Reading:
        now, gap = self._problem.getControl(), self._settings.gap
        changed = {name.lower(): value for name, value in now.items() if value != _defaults()[name]}
        controls = self._problem.controls
        stop = gap if controls.miprelstop == _relative_stop(gap) else controls.miprelstop
        return Reading(changed, stop, controls.feastol, controls.miptol)

    def _add_start(self, time_limit: float) -> None:
        program, start = self._program, self._program.start
        if len(start) < len(program.cost) and safeguards.XPRESS_START.applies(self._settings):
            settings = replace(self._settings, gap=1.0, journal=Journal())
            found = _Session(program.fixed(start), settings, Callbacks()).solve(time_limit)
            start = dict(enumerate(found.values or ()))
        if start:
            self._problem.addMipSol(list(start.values()), list(start))

    def solve(self, time_limit: float, *, is_retry: bool = False) -> Outcome:
        try:
            return self._solve(time_limit, is_retry)
        finally:
            # The callbacks keep a problem alive, and with it its threads and its memory.
            self._problem.reset()

    def _solve(self, time_limit: float, is_retry: bool) -> Outcome:
        problem, log_file, deadline = self._problem, self._settings.log_file, perf_counter() + time_limit
        has_own_method = "defaultalg" in map(option_name, self._settings.options)
        retries = (
            self._program.is_continuous
            and not has_own_method
            and safeguards.XPRESS_FAILURE.applies(self._settings)
        )
        with ExitStack() as stack, _licensed():
            if self._program.start and not self._program.is_continuous:
                self._add_start(time_limit * _SHARE_FOR_THE_START)
            if log_file is not None:
                log = stack.enter_context(log_file.open("a", encoding="utf-8", buffering=1))
                problem.addMessageCallback(lambda _, __, text, kind: print(text or "", file=log))
                stack.callback(problem.removeMessageCallback)
            problem.setControl("timelimit", min(max(deadline - perf_counter(), 1e-6), 1e20))
            self._settings.journal.read_back(self._reading, again=is_retry)
            solve_status, status = problem.optimize()
        self._watcher.raise_kept()
        facts = problem.attributes
        if status in (xpress.SolStatus.INFEASIBLE, xpress.SolStatus.UNBOUNDED):
            return self._watcher.outcome(
                "infeasible" if status == xpress.SolStatus.INFEASIBLE else "unbounded", nodes=facts.nodes
            )
        if solve_status == xpress.SolveStatus.FAILED and facts.stopstatus not in _STOPS:
            if retries:
                options = {**self._settings.options, **_SECOND_TRY}
                again = _Session(self._program, replace(self._settings, options=options), Callbacks())
                return again.solve(deadline - perf_counter(), is_retry=True)
            raise RuntimeError(f"Xpress failed with the stop status {facts.stopstatus}")
        is_optimal = status == xpress.SolStatus.OPTIMAL
        ending = "optimal" if is_optimal else _STOPS.get(facts.stopstatus, "feasible")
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
