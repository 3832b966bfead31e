"""SCIP, with native indicators and sets, and a constraint handler for lazy cuts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from math import ceil, isfinite
from pathlib import Path
from typing import Any

import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT
from pyscipopt.scip import Expr, ExprCons, Term

from micbench.solvers.base import Callbacks, Ending, Outcome, Settings, Watcher
from micbench.solvers.program import Indicator, Program, Row

FEATURES = {"indicators", "sets", "lazy", "start", "convex", "non-convex"}
STUDY_KEYS = {"limits/time": "time_limit"} | dict.fromkeys(
    ["lp/threads", "parallel/maxnthreads", "parallel/minnthreads"], "threads"
)

_ENDINGS: dict[str, Ending] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "inforunbd": "unbounded",
    "unbounded": "unbounded",
    "timelimit": "time_limit",
    "memlimit": "memory_limit",
}
_DEFAULTS = pyscipopt.Model().getParams()
_LAST = -9_000_000
"""A priority after every built-in constraint, so that only true candidates are settled."""
_EMPHASES = {
    "emphasis": ("setEmphasis", pyscipopt.SCIP_PARAMEMPHASIS),
    "heuristics/emphasis": ("setHeuristics", pyscipopt.SCIP_PARAMSETTING),
    "presolving/emphasis": ("setPresolve", pyscipopt.SCIP_PARAMSETTING),
    "separating/emphasis": ("setSeparating", pyscipopt.SCIP_PARAMSETTING),
}
"""As SCIP's shell names them. Each sets many parameters at once."""
_FOR_DUALS = {"presolving/emphasis": "off", "heuristics/emphasis": "off", "separating/emphasis": "off"}
"""SCIP has duals only for the rows that reach its LP as they were given."""


def version() -> str:
    model = pyscipopt.Model()
    return f"{model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"


def _set_option(model: Any, name: str, value: object) -> None:
    if name in _EMPHASES:
        method, choices = _EMPHASES[name]
        if not (isinstance(value, str) and value.isalpha() and hasattr(choices, value.upper())):
            raise ValueError(f"SCIP refuses {name} = {value!r}")
        getattr(model, method)(getattr(choices, value.upper()))
        return
    try:
        current = model.getParam(name)
    except LookupError:
        raise KeyError([*model.getParams(), *_EMPHASES]) from None
    # PySCIPOpt would read "false" as true and cut 1.5 to 1.
    if not isinstance(
        value, (int, float) if isinstance(current, float) else int if isinstance(current, int) else str
    ):
        raise ValueError(f"SCIP refuses {name} = {value!r}")
    try:
        model.setParam(name, value)
    except (TypeError, OverflowError) as error:
        raise ValueError(f"SCIP refuses {name} = {value!r}") from error


def check_option(name: str, value: object) -> object:
    _set_option(_scratch_model(), name, value)
    return "default" if name in _EMPHASES else _DEFAULTS[name]


@cache
def _scratch_model() -> Any:
    model = pyscipopt.Model()
    model.hideOutput()
    return model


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


def _handed_over(program: Program, names: Sequence[str] | None = None) -> tuple[Any, list[Any], list[Any]]:
    model = pyscipopt.Model("micbench")
    # A long log through a pipe can deadlock, so it goes to a file or nowhere.
    model.hideOutput()
    variables = []
    for j, (lower, upper, kind, cost) in enumerate(
        zip(program.lower, program.upper, program.kinds, program.cost, strict=True)
    ):
        variables.append(model.addVar(names[j] if names else "", kind, _side(lower), _side(upper), cost))
    rows = [
        model.addCons(_constraint(row, variables), f"r{number}") for number, row in enumerate(program.rows)
    ]
    for members in program.sets:
        add = model.addConsSOS1 if members.level == 1 else model.addConsSOS2
        add([variables[j] for j in members.columns], list(range(1, len(members.columns) + 1)))
    for indicator in program.indicators:
        _add_indicator(model, program, indicator, variables)
    # SCIP's objective is linear. One variable a product keeps each cut on it sparse.
    for number, (i, j, value) in enumerate(program.products):
        term = model.addVar(f"product_{number}", "C", None, None, 1.0)
        model.addCons(term <= value * variables[i] * variables[j], f"p{number}")
    model.setMaximize()
    model.addObjoffset(program.offset)
    return model, variables, rows


def _with_no_lone_column(program: Program) -> Program:
    """SCIP would turn a row of one column into a bound, which has no dual."""
    program = program.copy()
    spare = program.add_column(0.0, 0.0)
    program.rows = [
        replace(row, columns=[*row.columns, spare], values=[*row.values, 1.0])
        if len(row.columns) == 1
        else row
        for row in program.rows
    ]
    return program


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
    def __init__(self, variables: list[Any], callbacks: Callbacks, watcher: Watcher) -> None:
        self._variables, self._callbacks, self._watcher = variables, callbacks, watcher
        self._waiting: list[Row] = []

    def _separate(self, solution: Any) -> bool:
        """Whether the solution is cut off. SCIP takes no rows during a check, so they wait."""
        cuts = self._watcher.cuts(_Solution(self.model, self._variables, solution))
        self._waiting += [cut for cut in cuts if cut not in self._waiting]
        return bool(cuts) or self._watcher.has_failed

    def _enforce(self) -> dict[str, Any]:
        if not self._separate(None):
            return {"result": SCIP_RESULT.FEASIBLE}
        if self._watcher.has_failed:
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
        # SCIP asks this where a node's LP has failed. It can branch on, but aborts if told to solve that LP.
        if infeasible or beaten:
            return {"result": SCIP_RESULT.INFEASIBLE if infeasible else SCIP_RESULT.DIDNOTRUN}
        return self._enforce()

    def conslock(self, constraint: Any, kind: int, positive: int, negative: int) -> None:
        for column in self._callbacks.lazy_columns:
            variable = self._variables[column]
            if not constraint.isOriginal():
                variable = self.model.getTransformedVar(variable)
            self.model.addVarLocksType(variable, kind, positive + negative, positive + negative)


class _Session:
    def __init__(self, program: Program, settings: Settings, callbacks: Callbacks) -> None:
        self._wants_duals = program.is_linear_program
        handed_over = _handed_over(_with_no_lone_column(program) if self._wants_duals else program)
        self._model, self._variables, self._rows = model, *_ = handed_over
        self._watcher = Watcher(callbacks, model.interruptSolve)
        self._solving = False
        options: dict[str, object] = {
            # SCIP divides by the smaller of bound and incumbent, which is never looser than our formula.
            "limits/gap": settings.gap,
            "limits/absgap": settings.gap,
            "numerics/feastol": settings.feasibility,
            "randomization/randomseedshift": settings.seed % 2**31,
            "lp/threads": min(settings.threads, 64),
            "parallel/maxnthreads": min(settings.threads, 64),
            "misc/catchctrlc": False,
            # Chasing a quadratic row's last digits through the LP's tolerance ends in an LP error.
            "constraints/nonlinear/tightenlpfeastol": False,
            # Strong branching takes the value of an LP that it stopped early for a bound. That value can
            # lie beyond the LP's optimum, and then cuts off a better solution.
            "branching/relpscost/inititer": 2**31 - 1,
        }
        if "nlpi/ipopt/optfile" in _DEFAULTS:
            # The METIS in PySCIPOpt's wheels corrupts the heap when a heuristic hands Ipopt a large model.
            options["nlpi/ipopt/optfile"] = str(Path(__file__).with_name("ipopt.opt"))
        if any(i != j for row in program.rows for i, j, _ in row.products):
            # SCIP 10 can cut off the optimum when it probes on products of a binary and a price.
            options["propagating/probing/maxprerounds"] = 0
        if program.start and not program.is_continuous:
            options["heuristics/completesol/maxunknownrate"] = 1.0
            start = model.createPartialSol()
            for column, level in program.start.items():
                model.setSolVal(start, self._variables[column], level)
            model.addSol(start)
        safeguards: dict[str, object] = {}
        if self._wants_duals:
            safeguards = {**_FOR_DUALS, "propagating/maxroundsroot": 0, "misc/scaleobj": False}
        if callbacks.separate is not None:
            # These reductions assume that SCIP has seen every constraint, and would cut off optima.
            safeguards = {
                "misc/usesymmetry": 0,
                "misc/allowstrongdualreds": False,
                "misc/allowweakdualreds": False,
            }
            safeguards |= {"constraints/components/maxprerounds": 0, "constraints/components/propfreq": -1}
            handler = _LazyCuts(self._variables, callbacks, self._watcher)
            model.includeConshdlr(handler, "lazy", "lazy cuts", enfopriority=_LAST, chckpriority=_LAST)
            model.addPyCons(model.createCons(handler, "lazy"))
        emphases = {name: settings.options[name] for name in _EMPHASES if name in settings.options}
        rest = {name: value for name, value in settings.options.items() if name not in emphases}
        for name, value in (*emphases.items(), *options.items(), *rest.items(), *safeguards.items()):
            _set_option(model, name, value)
        if settings.log_file is not None:
            model.setLogfile(str(settings.log_file))
        model.attachEventHandlerCallback(
            self._on_event, [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.DUALBOUNDIMPROVED]
        )

    def _on_event(self, model: Any, event: Any) -> None:
        # Freeing a stopped model empties its tree, and SCIP announces that as a closed gap.
        if not self._solving:
            return
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            self._watcher.incumbent(_Solution(model, self._variables, model.getBestSol()))
        else:
            self._watcher.bound(model.getDualbound(), model.getNTotalNodes() - 1)

    def solve(self, time_limit: float) -> Outcome:
        model = self._model
        model.setParam("limits/time", min(time_limit, 1e20))
        self._solving = True
        try:
            model.optimize()
            self._watcher.raise_kept()
            return self._outcome()
        finally:
            self._solving = False
            model.setLogfile(None)

    def _outcome(self) -> Outcome:
        model = self._model
        status = model.getStatus()
        if status not in _ENDINGS and not status.endswith("limit"):
            raise RuntimeError(f"SCIP ended with the status {status}")
        ending, values, objective, duals = _ENDINGS.get(status, "feasible"), None, None, None
        if model.getNSols():
            best = model.getBestSol()
            values, objective = [best[variable] for variable in self._variables], model.getSolObjVal(best)
        if self._wants_duals and ending == "optimal":
            duals = [
                -model.getDualsolLinear(row) for row in self._rows
            ]  # of the problem as SCIP minimises it
        iterations = model.getNLPIterations() if model.getStage() >= pyscipopt.SCIP_STAGE.SOLVING else 0
        effort = {"nodes": model.getNTotalNodes(), "iterations": iterations}
        return self._watcher.outcome(ending, values, objective, model.getDualbound(), duals=duals, **effort)


def load(program: Program, settings: Settings, callbacks: Callbacks) -> _Session:
    return _Session(program, settings, callbacks)
