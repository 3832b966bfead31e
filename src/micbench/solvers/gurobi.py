"""Gurobi, with native indicators, sets and lazy constraints."""

import operator
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache
from io import StringIO
from typing import Any

import gurobipy
from gurobipy import GRB

from micbench.solvers import safeguards
from micbench.solvers.base import Callbacks, Ending, Outcome, Settings, Watcher, check_number
from micbench.solvers.errors import UnavailableError
from micbench.solvers.journal import Reading
from micbench.solvers.program import Program, Row, Square

FEATURES = {"indicators", "sets", "lazy", "start", "convex", "non-convex", "priorities", "nodes", "clearings"}
STUDY_KEYS = {"threads": "threads", "timelimit": "time_limit"}

_ENDINGS: dict[int, Ending] = {
    GRB.OPTIMAL: "optimal",
    GRB.INFEASIBLE: "infeasible",
    GRB.INF_OR_UNBD: "unbounded",
    GRB.UNBOUNDED: "unbounded",
    GRB.TIME_LIMIT: "time_limit",
    GRB.MEM_LIMIT: "memory_limit",
    GRB.INTERRUPTED: "feasible",
    GRB.NODE_LIMIT: "feasible",
    GRB.SOLUTION_LIMIT: "feasible",
    GRB.ITERATION_LIMIT: "feasible",
    GRB.WORK_LIMIT: "feasible",
    GRB.USER_OBJ_LIMIT: "feasible",
    GRB.SUBOPTIMAL: "feasible",
}
_NO_SERVER = {GRB.Error.NETWORK, GRB.Error.JOB_REJECTED, GRB.Error.CLOUD, GRB.Error.CSWORKER}
_OPTIONS = {name.lower(): name for name in dir(GRB.Param) if not name.startswith("_")}
_OF_THE_LICENCE = (
    "License",
    "WLS",
    "Cloud",
    "CS",
    "Server",
    "TS",
    "ComputeServer",
    "TokenServer",
    "User",
    "Worker",
)
"""How the options begin that may hold a secret or a host's name. No record gets them."""


def version() -> str:
    return ".".join(map(str, gurobipy.gurobi.version()))


@contextmanager
def _licensed() -> Iterator[None]:
    try:
        yield
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise UnavailableError("the Gurobi licence is too small for this model") from error
        if error.errno == GRB.Error.NO_LICENSE:
            raise UnavailableError(f"Gurobi has no valid licence: {error}") from error
        if error.errno in _NO_SERVER:
            raise UnavailableError(
                f"Gurobi's server cannot be reached, or refused the job: {error}"
            ) from error
        if error.errno == GRB.Error.OUT_OF_MEMORY:
            raise MemoryError from error
        raise


@cache
def _environment() -> Any:
    """It reads ./gurobi.env, of which only the licence's settings may count: no record tells of the rest."""
    environment = gurobipy.Env(empty=True)
    # These take effect at the start, or cannot be changed after it.
    first = {"OutputFlag": 0, "MemLimit": GRB.INFINITY, "ThreadLimit": 0}
    for name, value in first.items():
        environment.setParam(name, value)
    try:
        environment.start()
    except gurobipy.GurobiError:
        environment.dispose()
        raise
    with redirect_stdout(StringIO()):
        environment.resetParams()
        environment.setParam("OutputFlag", 0)
    return environment


def prepare() -> None:
    with _licensed():
        _environment()


def release() -> None:
    """On a server, this ends the job and frees its licence."""
    if _environment.cache_info().currsize:
        _environment().dispose()
        _environment.cache_clear()


def option_name(name: str) -> str:
    return _OPTIONS.get(name.lower(), name)


def _silent_model() -> Any:
    return gurobipy.Model(env=_environment())


def check_option(name: str, value: object) -> object:
    # Gurobi only warns of an unknown name, and moves a value into its range.
    if name.lower() not in _OPTIONS:
        raise KeyError(list(_OPTIONS.values()))
    with _licensed(), _silent_model() as model:
        _, kind, _, least, most, default = model.getParamInfo(name)
    if kind is not str:
        check_number(value, kind is int, least, most)
    elif not isinstance(value, str):
        raise ValueError(f"{name} takes text")
    return default


class _Session:
    def __init__(self, program: Program, settings: Settings, callbacks: Callbacks) -> None:
        self._model = model = _silent_model()
        self._program, self._watcher = program, Watcher(callbacks, model.terminate, stops_at_proof=True)
        self._callbacks, self._journal = callbacks, settings.journal
        options = {
            "LogToConsole": 0,
            "MIPGap": settings.gap,
            "MIPGapAbs": settings.gap,
            "Seed": settings.seed % 2_000_000_000,
            "Threads": settings.threads,
        }
        guards = [safeguards.GUROBI_TOLERANCES]
        guards += [safeguards.GUROBI_AGGREGATION] * bool(program.indicators)
        guards += [safeguards.GUROBI_LAZY] * bool(callbacks.separate)
        guards += [safeguards.GUROBI_CUTS] * callbacks.node_cuts
        log = {} if settings.log_file is None else {"LogFile": str(settings.log_file), "OutputFlag": 1}
        for name, value in safeguards.options_for(settings, {**options, **log}, guards, option_name).items():
            model.setParam(name, value)

        kinds = list(program.kinds)
        self._variables = list(
            model.addVars(len(kinds), lb=program.lower, ub=program.upper, vtype=kinds).values()
        )
        objective = self._expression(list(range(len(kinds))), program.cost, program.products)
        model.setObjective(objective + program.offset, GRB.MAXIMIZE)
        self._rows = [
            (model.addQConstr if row.products else model.addLConstr)(self._constraint(row))
            for row in program.rows
        ]
        for each in program.indicators:
            model.addGenConstrIndicator(self._variables[each.binary], each.value, self._constraint(each.row))
        for members in program.sets:
            model.addSOS(members.level, [self._variables[j] for j in members.columns])
        for column, value in program.start.items():
            self._variables[column].Start = value
        for column, priority in program.priorities.items():
            self._variables[column].BranchPriority = priority
        model.update()

    def _expression(self, columns: list[int], values: list[float], products: tuple[Square, ...]) -> Any:
        expression = gurobipy.LinExpr(values, [self._variables[j] for j in columns])
        if products:
            expression = gurobipy.QuadExpr(expression)
            for i, j, value in products:
                expression.addTerms(value, self._variables[i], self._variables[j])
        return expression

    def _constraint(self, row: Row) -> Any:
        compare = {"E": operator.eq, "L": operator.le, "G": operator.ge}[row.sense]
        return compare(self._expression(row.columns, row.values, row.products), row.rhs)

    def _on_event(self, model: Any, where: int) -> None:
        if where == GRB.Callback.MIPSOL:
            values = model.cbGetSolution(self._variables)
            for cut in (cuts := self._watcher.cuts(values)):
                model.cbLazy(self._constraint(cut))
            if not cuts:
                self._watcher.incumbent(values)
        elif where == GRB.Callback.MIP:
            self._watcher.bound(model.cbGet(GRB.Callback.MIP_OBJBND), model.cbGet(GRB.Callback.MIP_NODCNT))
        elif where == GRB.Callback.MIPNODE and (self._callbacks.node or self._callbacks.clearing):
            self._on_node(model)

    def _on_node(self, model: Any) -> None:
        if self._callbacks.node and model.cbGet(GRB.Callback.MIPNODE_STATUS) == GRB.OPTIMAL:
            for cut in self._watcher.node(model.cbGetNodeRel(self._variables)):
                model.cbCut(self._constraint(cut))
        if known := self._watcher.clearing(model.cbGet(GRB.Callback.MIPNODE_OBJBST)):
            model.cbSetSolution([self._variables[j] for j in known.columns], list(known.columns.values()))

    def _reading(self) -> Reading:
        model = self._model
        options: dict[str, Any] = {}
        for name in _OPTIONS.values():
            if not name.startswith(_OF_THE_LICENCE) and (facts := model.getParamInfo(name)):
                _, _, value, *_, default = facts
                options |= {name: value} if value != default else {}
        return Reading(options, model.Params.MIPGap, model.Params.FeasibilityTol, model.Params.IntFeasTol)

    def solve(self, time_limit: float) -> Outcome:
        # An environment cannot be disposed of while it has a model.
        with _licensed(), self._model:
            return self._solve(time_limit)

    def _solve(self, time_limit: float) -> Outcome:
        model = self._model
        if time_limit < GRB.INFINITY:
            model.setParam("TimeLimit", time_limit)
        self._journal.read_back(self._reading)
        model.optimize(self._on_event)
        self._watcher.raise_kept()
        if model.Status not in _ENDINGS:
            raise RuntimeError(f"Gurobi ended with the status {model.Status}")
        values, objective = (
            (model.getAttr("X", self._variables), model.ObjVal) if model.SolCount else (None, None)
        )
        is_optimal, duals = model.Status == GRB.OPTIMAL, None
        # Gurobi branches on a continuous model too if it is not convex, though it does not call it a MIP.
        if model.IsMIP or getattr(model, "NodeCount", 0) > 0 or (self._program.is_quadratic and is_optimal):
            bound = getattr(model, "ObjBound", objective if is_optimal else None)
            by_barrier = model.BarIterCount > 0 and getattr(model, "NodeCount", 0) == 0
            if is_optimal and not model.IsMIP and (by_barrier or not abs(bound or 0.0) < GRB.INFINITY):
                bound = objective  # the barrier method leaves no bound, or that of an early iteration
        else:
            bound = objective if is_optimal else None
            duals = model.getAttr("Pi", self._rows) if is_optimal else None
        effort = {"nodes": int(getattr(model, "NodeCount", 0)), "iterations": int(model.IterCount)}
        return self._watcher.outcome(_ENDINGS[model.Status], values, objective, bound, duals=duals, **effort)


def load(program: Program, settings: Settings, callbacks: Callbacks) -> _Session:
    with _licensed():
        return _Session(program, settings, callbacks)
