"""Gurobi, with native indicators and lazy constraints."""

from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache
from io import StringIO
from math import isfinite
from typing import Any

import gurobipy
from gurobipy import GRB

from micbench.solvers.base import (
    FEASIBILITY_TOLERANCE,
    INTEGRALITY_TOLERANCE,
    CallbackGuard,
    Callbacks,
    Ending,
    Outcome,
    Settings,
    UnavailableError,
    finite,
)
from micbench.solvers.program import Program, Row, Square

NON_CONVEX = True
STUDY_KEYS = {"threads": "threads", "timelimit": "time_limit"}

_ENDINGS: dict[int, Ending] = {
    GRB.OPTIMAL: "optimal",
    GRB.INFEASIBLE: "infeasible",
    GRB.INF_OR_UNBD: "infeasible",
    GRB.TIME_LIMIT: "time_limit",
    GRB.MEM_LIMIT: "memory_limit",
    GRB.NODE_LIMIT: "feasible",
    GRB.SOLUTION_LIMIT: "feasible",
    GRB.ITERATION_LIMIT: "feasible",
    GRB.WORK_LIMIT: "feasible",
    GRB.USER_OBJ_LIMIT: "feasible",
    GRB.SUBOPTIMAL: "feasible",
}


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
    environment.start()
    with redirect_stdout(StringIO()):
        environment.resetParams()
        environment.setParam("OutputFlag", 0)
    return environment


def _silent_model() -> Any:
    return gurobipy.Model(env=_environment())


def check_option(name: str, value: object) -> None:
    # Gurobi only warns of an unknown name, and moves a value into its range.
    known = [option for option in dir(GRB.Param) if not option.startswith("_")]
    if name.lower() not in (option.lower() for option in known):
        raise KeyError(known)
    with _licensed():
        _, kind, _, least, most, _ = _silent_model().getParamInfo(name)
    if kind is str:
        fits = isinstance(value, str)
    else:
        fits = (
            isinstance(value, int | float)
            and least <= value <= most
            and (kind is float or value == int(value))
        )
    if not fits:
        raise ValueError(f"Gurobi refuses {name} = {value!r}")


class _Session:
    def __init__(self, program: Program, settings: Settings, callbacks: Callbacks) -> None:
        self._model = model = _silent_model()
        self._callbacks, self._guard = callbacks, CallbackGuard(model.terminate)
        self._root_bound: float | None = None
        options = {
            "LogToConsole": 0,
            "MIPGap": settings.gap,
            "MIPGapAbs": settings.gap,
            "FeasibilityTol": FEASIBILITY_TOLERANCE,
            "IntFeasTol": INTEGRALITY_TOLERANCE,
            "Seed": settings.seed % 2_000_000_000,
            "Threads": settings.threads,
            "LazyConstraints": int(callbacks.separate is not None),
        }
        log = {} if settings.log_file is None else {"LogFile": str(settings.log_file), "OutputFlag": 1}
        for name, value in {**options, **log, **settings.options}.items():
            model.setParam(name, value)

        kinds = [GRB.CONTINUOUS] * len(program.cost)
        for j, integer in enumerate(program.integer):
            if integer:
                kinds[j] = GRB.BINARY if program.lower[j] >= 0 and program.upper[j] <= 1 else GRB.INTEGER
        self._variables = list(
            model.addVars(len(kinds), lb=program.lower, ub=program.upper, vtype=kinds).values()
        )
        objective = self._expression(list(range(len(kinds))), program.cost, program.products)
        model.setObjective(objective + program.offset, GRB.MAXIMIZE)
        for row in program.rows:
            for constraint in self._constraints(row):
                (model.addQConstr if row.products else model.addLConstr)(constraint)
        for indicator in program.indicators:
            for constraint in self._constraints(indicator.row):
                model.addGenConstrIndicator(self._variables[indicator.binary], indicator.value, constraint)
        model.update()

    def _expression(self, columns: list[int], values: list[float], products: tuple[Square, ...]) -> Any:
        expression = gurobipy.LinExpr(values, [self._variables[j] for j in columns])
        if products:
            expression = gurobipy.QuadExpr(expression)
            for i, j, value in products:
                expression.addTerms(value, self._variables[i], self._variables[j])
        return expression

    def _constraints(self, row: Row) -> Iterator[Any]:
        expression = self._expression(row.columns, row.values, row.products)
        if row.lower == row.upper:
            yield expression == row.upper
            return
        if isfinite(row.lower):
            yield expression >= row.lower
        if isfinite(row.upper):
            yield expression <= row.upper

    def _on_event(self, model: Any, where: int) -> None:
        with self._guard:
            if self._guard.error is not None:
                return
            if where == GRB.Callback.MIPSOL:
                values = model.cbGetSolution(self._variables)
                cuts = self._callbacks.separate(values) if self._callbacks.separate else []
                for cut in cuts:
                    for constraint in self._constraints(cut):
                        model.cbLazy(constraint)
                if not cuts:
                    self._callbacks.incumbent(values)
            elif (
                where == GRB.Callback.MIP
                and (bound := finite(model.cbGet(GRB.Callback.MIP_OBJBND))) is not None
            ):
                self._callbacks.bound(bound)
                if model.cbGet(GRB.Callback.MIP_NODCNT) == 0:
                    self._root_bound = bound

    def solve(self, time_limit: float) -> Outcome:
        model = self._model
        model.setParam("TimeLimit", min(max(time_limit, 0.0), GRB.INFINITY))
        with _licensed():
            model.optimize(self._on_event)
        self._guard.raise_kept()
        if model.Status not in _ENDINGS:
            raise RuntimeError(f"Gurobi ended with the status {model.Status}")
        values, objective = (
            (model.getAttr("X", self._variables), model.ObjVal) if model.SolCount else (None, None)
        )
        if model.IsMIP:
            bound, nodes = finite(getattr(model, "ObjBound", GRB.INFINITY)), int(model.NodeCount)
        else:
            bound, nodes = objective if model.Status == GRB.OPTIMAL else None, 0
        root_bound = bound if nodes <= 1 else self._root_bound
        return Outcome(
            _ENDINGS[model.Status], values, objective, bound, root_bound, nodes, int(model.IterCount)
        )


def load(program: Program, settings: Settings, callbacks: Callbacks) -> _Session:
    with _licensed():
        return _Session(program, settings, callbacks)
