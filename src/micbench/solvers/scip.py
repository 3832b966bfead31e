"""SCIP, with native indicators and a constraint handler for lazy cuts."""

from collections.abc import Sequence
from math import ceil, isfinite
from pathlib import Path
from typing import Any

import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT
from pyscipopt.scip import Expr, ExprCons, Term

from micbench.solvers.base import (
    FEASIBILITY_TOLERANCE,
    CallbackGuard,
    Callbacks,
    Ending,
    Outcome,
    Settings,
    finite,
)
from micbench.solvers.program import Indicator, Program, Row

NON_CONVEX = True
STUDY_KEYS = {"limits/time": "time_limit"} | dict.fromkeys(
    ["lp/threads", "parallel/maxnthreads", "parallel/minnthreads"], "threads"
)

_ENDINGS: dict[str, Ending] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "inforunbd": "infeasible",
    "timelimit": "time_limit",
    "memlimit": "memory_limit",
}
_HAS_IPOPT = "nlpi/ipopt/optfile" in pyscipopt.Model().getParams()
_LAST = -9_000_000
"""A priority after every built-in constraint, so that only true candidates are settled."""


def version() -> str:
    model = pyscipopt.Model()
    return f"{model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"


def _set_option(model: Any, name: str, value: object) -> None:
    try:
        current = model.getParam(name)
    except LookupError:
        raise KeyError(list(model.getParams())) from None
    # PySCIPOpt would read "false" as true and cut 1.5 to 1.
    if not isinstance(
        value, (int, float) if isinstance(current, float) else int if isinstance(current, int) else str
    ):
        raise ValueError(f"SCIP refuses {name} = {value!r}")
    try:
        model.setParam(name, value)
    except (TypeError, OverflowError) as error:
        raise ValueError(f"SCIP refuses {name} = {value!r}") from error


def check_option(name: str, value: object) -> None:
    model = pyscipopt.Model()
    model.hideOutput()
    _set_option(model, name, value)


def _side(value: float) -> float | None:
    return value if isfinite(value) else None


def _constraint(row: Row, variables: Sequence[Any]) -> Any:
    terms = {Term(variables[j]): value for j, value in zip(row.columns, row.values, strict=True)}
    terms |= {Term(variables[i], variables[j]): value for i, j, value in row.products}
    return ExprCons(Expr(terms), _side(row.lower), _side(row.upper))


def _add_indicator(model: Any, program: Program, indicator: Indicator, variables: Sequence[Any]) -> None:
    row, binary = indicator.row, variables[indicator.binary]
    constraint = model.addConsIndicator(_constraint(row, variables), binary, activeone=indicator.value)
    slack = model.getSlackVarIndicator(constraint)
    # SCIP 10 caps the row's slack while probing, cuts on those caps, and may then fix the slack at its
    # upper bound, which cuts off optima. Locks stop both steps, so the bound has to come from here.
    model.addVarLocks(slack, 1, 1)
    if isfinite(most := max(program.largest_violation(row), 0.0)):
        # The slack of a row over integers can be an integer, whose bound SCIP would round down.
        model.chgVarUb(slack, ceil(most) if all(program.integer[j] for j in row.columns) else most)


def _handed_over(program: Program, names: Sequence[str] | None = None) -> tuple[Any, list[Any]]:
    model = pyscipopt.Model("micbench")
    # A long log through a pipe can deadlock, so it goes to a file or nowhere.
    model.hideOutput()
    variables = []
    for j, (lower, upper, integer, cost) in enumerate(
        zip(program.lower, program.upper, program.integer, program.cost, strict=True)
    ):
        kind = "C" if not integer else "B" if lower >= 0 and upper <= 1 else "I"
        variables.append(model.addVar(names[j] if names else "", kind, _side(lower), _side(upper), cost))
    for number, row in enumerate(program.rows):
        model.addCons(_constraint(row, variables), f"r{number}")
    for indicator in program.indicators:
        _add_indicator(model, program, indicator, variables)
    # SCIP's objective is linear. One variable a product keeps each cut on it sparse.
    for number, (i, j, value) in enumerate(program.products):
        term = model.addVar(f"product_{number}", "C", None, None, 1.0)
        model.addCons(term <= value * variables[i] * variables[j], f"p{number}")
    model.setMaximize()
    model.addObjoffset(program.offset)
    return model, variables


def write(program: Program, names: Sequence[str], path: Path) -> None:
    """Write an MPS or LP file, by the path's ending."""
    _handed_over(program, names)[0].writeProblem(str(path), verbose=False)


class _Solution(Sequence[float]):
    """Values fetched as they are read: a callback needs few of them."""

    def __init__(self, model: Any, variables: list[Any], solution: Any) -> None:
        self._model, self._variables, self._solution = model, variables, solution

    def __len__(self) -> int:
        return len(self._variables)

    def __getitem__(self, column: Any) -> Any:
        return self._model.getSolVal(self._solution, self._variables[column])


class _LazyCuts(pyscipopt.Conshdlr):  # type: ignore[misc]
    def __init__(self, variables: list[Any], callbacks: Callbacks, guard: CallbackGuard) -> None:
        self._variables, self._callbacks, self._guard = variables, callbacks, guard
        self._waiting: list[Row] = []

    def _separate(self, solution: Any) -> bool:
        """Whether the solution is cut off. SCIP takes no rows during a check, so they wait."""
        assert self._callbacks.separate is not None
        with self._guard:
            cuts = self._callbacks.separate(_Solution(self.model, self._variables, solution))
            self._waiting += [cut for cut in cuts if cut not in self._waiting]
            return bool(cuts)
        return True

    def _enforce(self) -> dict[str, Any]:
        if not self._separate(None):
            return {"result": SCIP_RESULT.FEASIBLE}
        if self._guard.error is not None:
            return {"result": SCIP_RESULT.CUTOFF}
        for cut in self._waiting:
            self.model.addCons(_constraint(cut, self._variables))
        self._waiting = []
        return {"result": SCIP_RESULT.CONSADDED}

    def conscheck(self, constraints: Any, solution: Any, *flags: Any) -> dict[str, Any]:
        return {"result": SCIP_RESULT.INFEASIBLE if self._separate(solution) else SCIP_RESULT.FEASIBLE}

    def consenfolp(self, constraints: Any, useful: int, infeasible: bool) -> dict[str, Any]:
        return {"result": SCIP_RESULT.INFEASIBLE} if infeasible else self._enforce()

    def consenfops(self, constraints: Any, useful: int, infeasible: bool, beaten: bool) -> dict[str, Any]:
        return {"result": SCIP_RESULT.SOLVELP} if infeasible or beaten else self._enforce()

    def conslock(self, constraint: Any, kind: int, positive: int, negative: int) -> None:
        for column in self._callbacks.lazy_columns:
            variable = self._variables[column]
            if not constraint.isOriginal():
                variable = self.model.getTransformedVar(variable)
            self.model.addVarLocksType(variable, kind, positive + negative, positive + negative)


class _Session:
    def __init__(self, program: Program, settings: Settings, callbacks: Callbacks) -> None:
        self._model, self._variables = model, _ = _handed_over(program)
        self._callbacks, self._guard = callbacks, CallbackGuard(model.interruptSolve)
        self._solving = False
        options: dict[str, object] = {
            # SCIP divides by the smaller of bound and incumbent, which is never looser than our formula.
            "limits/gap": settings.gap,
            "limits/absgap": settings.gap,
            "numerics/feastol": FEASIBILITY_TOLERANCE,
            "randomization/randomseedshift": settings.seed % 2**31,
            "lp/threads": min(settings.threads, 64),
            "parallel/maxnthreads": min(settings.threads, 64),
            "misc/catchctrlc": False,
            # Chasing a quadratic row's last digits through the LP's tolerance ends in an LP error.
            "constraints/nonlinear/tightenlpfeastol": False,
        }
        if _HAS_IPOPT:
            # The METIS in PySCIPOpt's wheels corrupts the heap when a heuristic hands Ipopt a large model.
            options["nlpi/ipopt/optfile"] = str(Path(__file__).with_name("ipopt.opt"))
        if callbacks.separate is not None:
            # These reductions assume that SCIP has seen every constraint, and would cut off optima.
            options |= {
                "misc/usesymmetry": 0,
                "misc/allowstrongdualreds": False,
                "misc/allowweakdualreds": False,
            }
            options |= {"constraints/components/maxprerounds": 0, "constraints/components/propfreq": -1}
            handler = _LazyCuts(self._variables, callbacks, self._guard)
            model.includeConshdlr(handler, "lazy", "lazy cuts", enfopriority=_LAST, chckpriority=_LAST)
            model.addPyCons(model.createCons(handler, "lazy"))
        for name, value in {**options, **settings.options}.items():
            _set_option(model, name, value)
        if settings.log_file is not None:
            model.setLogfile(str(settings.log_file))
        model.attachEventHandlerCallback(
            self._on_event, [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.DUALBOUNDIMPROVED]
        )

    def _on_event(self, model: Any, event: Any) -> None:
        # Freeing a stopped model empties its tree, and SCIP announces that as a closed gap.
        if not self._solving or self._guard.error is not None:
            return
        with self._guard:
            if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
                self._callbacks.incumbent(_Solution(model, self._variables, model.getBestSol()))
            elif (bound := finite(model.getDualbound())) is not None:
                self._callbacks.bound(bound)

    def solve(self, time_limit: float) -> Outcome:
        model = self._model
        model.setParam("limits/time", min(max(time_limit, 0.0), 1e20))
        self._solving = True
        try:
            model.optimize()
            self._guard.raise_kept()
            return self._outcome()
        finally:
            self._solving = False
            model.setLogfile(None)

    def _outcome(self) -> Outcome:
        model = self._model
        status = model.getStatus()
        if status not in _ENDINGS and not status.endswith("limit"):
            raise RuntimeError(f"SCIP ended with the status {status}")
        values = objective = None
        if model.getNSols():
            best = model.getBestSol()
            values, objective = [best[variable] for variable in self._variables], model.getSolObjVal(best)
        bound, nodes = finite(model.getDualbound()), model.getNTotalNodes()
        root_bound = bound if nodes <= 1 else finite(model.getDualboundRoot())
        started = model.getStage() >= pyscipopt.SCIP_STAGE.SOLVING
        iterations = model.getNLPIterations() if started else 0
        return Outcome(
            _ENDINGS.get(status, "feasible"), values, objective, bound, root_bound, nodes, iterations
        )


def load(program: Program, settings: Settings, callbacks: Callbacks) -> _Session:
    return _Session(program, settings, callbacks)
