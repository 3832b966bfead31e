"""SCIP, with native indicators and sets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from math import ceil, isfinite
from pathlib import Path
from typing import Any

import pyscipopt
from pyscipopt import SCIP_EVENTTYPE

from micbench.solvers import safeguards, scip_plugins
from micbench.solvers.base import Callbacks, Ending, Outcome, Settings, Watcher
from micbench.solvers.journal import Reading
from micbench.solvers.program import Indicator, Program
from micbench.solvers.scip_plugins import Solution, constraint, side

FEATURES = {"indicators", "sets", "lazy", "start", "convex", "non-convex"}
FEATURES |= {"priorities", "nodes", "local", "clearings"}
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
_EMPHASES = {
    "emphasis": ("setEmphasis", pyscipopt.SCIP_PARAMEMPHASIS),
    "heuristics/emphasis": ("setHeuristics", pyscipopt.SCIP_PARAMSETTING),
    "presolving/emphasis": ("setPresolve", pyscipopt.SCIP_PARAMSETTING),
    "separating/emphasis": ("setSeparating", pyscipopt.SCIP_PARAMSETTING),
}
"""As SCIP's shell names them. Each sets many parameters at once."""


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


def _add_indicator(
    model: Any, program: Program, indicator: Indicator, variables: Sequence[Any], guards_slack: bool
) -> None:
    row, binary = indicator.row, variables[indicator.binary]
    added = model.addConsIndicator(constraint(row, variables), binary, activeone=indicator.value)
    if not guards_slack:
        return
    # The locks also stop SCIP from bounding the slack, so the bound has to come from here.
    model.addVarLocks(slack := model.getSlackVarIndicator(added), 1, 1)
    if isfinite(most := max(program.largest_violation(row), 0.0)):
        # The slack of a row over integers can be an integer, whose bound SCIP would round down.
        model.chgVarUb(slack, ceil(most) if all(program.integer[j] for j in row.columns) else most)


def _handed_over(
    program: Program, names: Sequence[str] | None = None, *, guards_slacks: bool = False
) -> tuple[Any, list[Any], list[Any]]:
    model = pyscipopt.Model("micbench")
    # A long log through a pipe can deadlock, so it goes to a file or nowhere.
    model.hideOutput()
    variables = []
    for j, (lower, upper, kind, cost) in enumerate(
        zip(program.lower, program.upper, program.kinds, program.cost, strict=True)
    ):
        variables.append(model.addVar(names[j] if names else "", kind, side(lower), side(upper), cost))
    rows = [
        model.addCons(constraint(row, variables), f"r{number}") for number, row in enumerate(program.rows)
    ]
    for members in program.sets:
        add = model.addConsSOS1 if members.level == 1 else model.addConsSOS2
        add([variables[j] for j in members.columns], list(range(1, len(members.columns) + 1)))
    for indicator in program.indicators:
        _add_indicator(model, program, indicator, variables, guards_slacks)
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


def _safeguards(program: Program, callbacks: Callbacks) -> list[safeguards.Safeguard]:
    wanted = {
        safeguards.SCIP_TOLERANCES: True,
        safeguards.SCIP_CTRL_C: True,
        safeguards.SCIP_STRONG_BRANCHING: True,
        safeguards.SCIP_LP_TOLERANCE: program.is_quadratic,
        safeguards.SCIP_COMPONENTS: program.is_quadratic,
        safeguards.SCIP_METIS: program.is_quadratic and "nlpi/ipopt/optfile" in _DEFAULTS,
        safeguards.SCIP_PROBING: any(i != j for row in program.rows for i, j, _ in row.products),
        safeguards.SCIP_DUALS: program.is_linear_program,
        safeguards.SCIP_LAZY: callbacks.separate is not None,
    }
    return [guard for guard, is_wanted in wanted.items() if is_wanted]


def _changed(model: Any) -> dict[str, Any]:
    return {name: value for name, value in model.getParams().items() if value != _DEFAULTS.get(name, value)}


def _set_options(model: Any, options: dict[str, Any], settings: Settings) -> None:
    """A preset's emphases come first, since each also sets options that others have to decide."""
    heard = {name: value for name, value in settings.options.items() if options[name] == value}
    emphases = [name for name in _EMPHASES if name in heard]
    for name in emphases:
        _set_option(model, name, options[name])
    asked = (_changed(model) if emphases else {}) | {n: v for n, v in heard.items() if n not in _EMPHASES}
    for name, value in options.items():
        if name not in emphases:
            _set_option(model, name, value)
    if lost := [name for name, value in asked.items() if model.getParam(name) != value]:
        in_force = ", ".join(safeguards.as_written(name, model.getParam(name)) for name in lost[:3])
        more = f" and {len(lost) - 3} more" * (len(lost) > 3)
        settings.journal.note(
            f"Safeguards or the study replace what the preset asks for, with {in_force}{more}."
        )


class _Session:
    def __init__(self, program: Program, settings: Settings, callbacks: Callbacks) -> None:
        self._settings = settings
        self._wants_duals = program.is_linear_program and safeguards.SCIP_DUALS.is_on(settings)
        self._model, self._variables, self._rows = model, *_ = _handed_over(
            _with_no_lone_column(program) if self._wants_duals else program,
            guards_slacks=bool(program.indicators) and safeguards.SCIP_SLACKS.applies(settings),
        )
        self._watcher = Watcher(callbacks, model.interruptSolve, stops_at_proof=True)
        self._solving = False
        options: dict[str, object] = {
            # SCIP divides by the smaller of bound and incumbent, which is never looser than our formula.
            "limits/gap": settings.gap,
            "limits/absgap": settings.gap,
            "randomization/randomseedshift": settings.seed % 2**31,
            "lp/threads": min(settings.threads, 64),
            "parallel/maxnthreads": min(settings.threads, 64),
        }
        if program.start and not program.is_continuous:
            options["heuristics/completesol/maxunknownrate"] = 1.0
            start = model.createPartialSol()
            for column, level in program.start.items():
                model.setSolVal(start, self._variables[column], level)
            model.addSol(start)
        for column, priority in program.priorities.items():
            model.chgVarBranchPriority(self._variables[column], priority)
        _set_options(
            model, safeguards.options_for(settings, options, _safeguards(program, callbacks)), settings
        )
        scip_plugins.include(model, self._variables, callbacks, self._watcher)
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
            self._watcher.incumbent(Solution(model, self._variables, model.getBestSol()))
        else:
            self._watcher.bound(model.getDualbound(), model.getNTotalNodes() - 1)

    def solve(self, time_limit: float) -> Outcome:
        model = self._model
        model.setParam("limits/time", min(time_limit, 1e20))
        self._settings.journal.read_back(self._reading)
        self._solving = True
        try:
            model.optimize()
            self._watcher.raise_kept()
            return self._outcome()
        finally:
            self._solving = False
            model.setLogfile(None)

    def _reading(self) -> Reading:
        options, tolerance = _changed(self._model), self._model.getParam("numerics/feastol")
        for name, path in safeguards.SCIP_METIS.options.items():
            if options.get(name) == path:  # a record names no folder of this machine
                options[name] = "micbench/solvers/ipopt.opt"
        return Reading(options, self._model.getParam("limits/gap"), tolerance, tolerance)

    def _outcome(self) -> Outcome:
        model = self._model
        status = model.getStatus()
        if not (status in _ENDINGS or status.endswith("limit") or self._watcher.has_proved):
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
