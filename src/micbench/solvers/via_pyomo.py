"""Any solver that Pyomo's SolverFactory drives. It has no callbacks, and usually reads a model file."""

import logging
import os
import re
import subprocess
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field, replace
from functools import cached_property
from io import StringIO
from math import inf, isfinite
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.tempfiles import TempfileManager

from micbench.solvers import safeguards
from micbench.solvers.base import Callbacks, Ending, Outcome, Settings, Watcher
from micbench.solvers.errors import UnavailableError, UnsupportedError
from micbench.solvers.journal import Reading
from micbench.solvers.program import Program, Row

_ENDINGS: dict[str, Ending] = {
    **dict.fromkeys(["optimal", "globallyOptimal"], "optimal"),
    **dict.fromkeys(["feasible", "locallyOptimal", "maxIterations", "maxEvaluations", "other"], "feasible"),
    **dict.fromkeys(["unbounded", "infeasibleOrUnbounded"], "unbounded"),
    "infeasible": "infeasible",
    "maxTimeLimit": "time_limit",
}
_NUMBER = r"([-+]?\d[\d.]*(?:e[-+]?\d+)?)"


@dataclass(frozen=True)
class _Dialect:
    """What Pyomo leaves to each solver: the names of its options, and the words of its log."""

    gap: str | None = None
    seed: str | None = None
    threads: str | None = None
    time_limits: tuple[str, ...] = ()
    endings: Mapping[str, Ending] = field(default_factory=dict)
    """By a pattern of the log, which overrules Pyomo. The first that matches counts."""
    bound: str | None = None
    """The pattern of the last bound in the log. Pyomo would give the objective in its place."""
    refusal: str | None = None
    change: str | None = None
    """The pattern by which the log confirms an option and its value."""
    seconds: Callable[[float], float] = float


_HIGHS = _Dialect("mip_rel_gap", "random_seed", "threads", ("time_limit",))
_GUROBI = _Dialect("MIPGap", "Seed", "Threads", ("timelimit",))
_DIALECTS = {
    "cbc": _Dialect(
        *("ratioGap", "randomCbcSeed", "threads", ("sec", "seconds")),
        endings={"Result - Stopped on time": "time_limit", "Result - Stopped": "feasible"},
        bound=rf"Lower bound: +{_NUMBER}",
        refusal=r"(?m)^(No match for|.* was provided for|.* is illegal for|<Possible options).*",
        change=r"(?m)^(?:Option for )?(\w+) (?:was )?changed from \S+ to (\S+)",
    ),
    "glpk": _Dialect(
        "mipgap",
        time_limits=("tmlim",),
        endings={
            "TIME LIMIT EXCEEDED": "time_limit",
            "GAP TOLERANCE REACHED": "optimal",
            "HAS NO (PRIMAL |INTEGER )?FEASIBLE": "infeasible",
            "UNBOUNDED|HAS NO DUAL FEASIBLE": "unbounded",
        },
        bound=rf">= +{_NUMBER}|>= +tree is empty",
        seconds=lambda seconds: max(round(seconds), 1),
    ),
    **dict.fromkeys(["highs", "appsi_highs"], _HIGHS),
    **dict.fromkeys(["gurobi", "gurobi_direct", "appsi_gurobi"], _GUROBI),
}


@contextmanager
def _quiet() -> Iterator[StringIO]:
    """Gives what is printed. Pyomo's files go where a run that is killed leaves none behind."""
    logger, folder_before = logging.getLogger("pyomo"), TempfileManager.tempdir
    level = logger.level
    with TemporaryDirectory(dir=os.environ.get("MICBENCH_SCRATCH"), ignore_cleanup_errors=True) as folder:
        logger.setLevel(logging.CRITICAL)
        TempfileManager.tempdir = folder
        try:
            with redirect_stdout(StringIO()) as printed:
                yield printed
        finally:
            logger.setLevel(level)
            TempfileManager.tempdir = folder_before


class PyomoAdapter:
    FEATURES: Collection[str] = frozenset()

    def __init__(self, name: str) -> None:
        self.name, self.dialect = name, _DIALECTS.get(name, _Dialect())
        self.STUDY_KEYS = dict.fromkeys(self.dialect.time_limits, "time_limit") | {"threads": "threads"}
        with _quiet():
            try:
                is_available = bool(pyo.SolverFactory(name).available(exception_flag=False))
            except Exception:  # each of Pyomo's interfaces has its own way to say no
                is_available = False
        if not is_available:
            raise UnavailableError(f"Pyomo cannot find the solver {name!r}: is its program on the PATH?")

    @cached_property
    def _version(self) -> str:
        with _quiet():
            parts = pyo.SolverFactory(self.name).version()
        return ".".join(map(str, parts[:3])) if parts else "unknown"

    def version(self) -> str:
        return self._version

    def option_name(self, name: str) -> str:
        ours = [self.dialect.gap, self.dialect.seed, self.dialect.threads, *safeguards.CBC_TOLERANCES.options]
        return next((each for each in ours if each and each.lower() == name.lower()), name)

    def check_option(self, name: str, value: object) -> None:
        """Pyomo knows no options, so the solver tries it on the smallest of models."""
        program = Program([0.0], [2.0], [True], [1.0], rows=[Row([0], [2.0], upper=3.0)])
        try:
            self.load(program, Settings(0.0, options={name: value}), Callbacks()).solve(10.0)
        except RuntimeError as error:
            raise ValueError(str(error)) from None

    def load(self, program: Program, settings: Settings, callbacks: Callbacks) -> "_Session":
        return _Session(self, program, settings, callbacks)


def _model(program: Program) -> Any:
    """It minimises the negated objective, which all solvers and all of Pyomo's readers agree on."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(program.cost)),
        domain=lambda _, j: pyo.Integers if program.integer[j] else pyo.Reals,
        bounds=lambda _, j: (program.lower[j], program.upper[j]),
    )
    # Pyomo leaves out a constant row, and some solvers refuse a model without rows or costs.
    model.one = pyo.Var(bounds=(0, 2))
    model.is_one = pyo.Constraint(expr=model.one == 1)
    costs = (-cost * model.x[j] for j, cost in enumerate(program.cost) if cost)
    model.objective = pyo.Objective(expr=sum(costs) - program.offset * model.one)

    def row_rule(_: Any, number: int) -> Any:
        row = program.rows[number]
        body = sum(value * model.x[j] for j, value in zip(row.columns, row.values, strict=True))
        return (row.lower, body, row.upper) if row.columns else pyo.Constraint.Skip

    model.rows = pyo.Constraint(range(len(program.rows)), rule=row_rule)
    if program.is_linear_program:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def _from_text(text: str) -> object:
    if not re.fullmatch(_NUMBER, text):
        return text
    return int(text) if text.lstrip("+-").isdigit() else float(text)


class _Session:
    def __init__(
        self, adapter: PyomoAdapter, program: Program, settings: Settings, callbacks: Callbacks
    ) -> None:
        self._name, self._dialect = adapter.name, adapter.dialect
        self._program, self._settings = program, settings
        began = perf_counter()
        self._watcher, self._model = Watcher(callbacks), _model(program)
        # Writing the model's file and reading the answer each take about as long as making the model.
        self._file_seconds = 2 * (perf_counter() - began)
        guards = [safeguards.CBC_TOLERANCES] * (self._name == "cbc")
        self._options = safeguards.options_for(settings, self._of_the_study(), guards, adapter.option_name)

    def _of_the_study(self) -> dict[str, Any]:
        dialect, settings, options = self._dialect, self._settings, {}
        for what, name, value, is_asked_for in (
            ("gap", dialect.gap, settings.gap, True),
            ("seed", dialect.seed, settings.seed, settings.seed != 0),
            ("threads", dialect.threads, settings.threads, settings.threads > 1 or not dialect.gap),
        ):
            # CBC's default is its serial search, and a seed of 0 would be the time of day.
            if name and (is_asked_for or self._name != "cbc"):
                options[name] = value
            elif is_asked_for:
                settings.journal.note(
                    f"pyomo:{self._name} did not get the study's {what}: micbench knows no such option."
                )
        return options

    def solve(self, time_limit: float) -> Outcome:
        if time_limit <= 0:
            return self._watcher.outcome("time_limit")
        journal, began = self._settings.journal, perf_counter()
        own_time = max(time_limit - self._file_seconds, time_limit / 2)
        limit = self._dialect.seconds(own_time) if isfinite(own_time) else None
        gap = self._options.get(self._dialect.gap or "")
        handed_over = Reading(dict(self._options), gap if isinstance(gap, int | float) else None)
        journal.read_back(lambda: handed_over)
        results, log = self._run(limit)
        if self._dialect.change:
            confirmed = {name: _from_text(text) for name, text in re.findall(self._dialect.change, log)}
            journal.read_back(
                lambda: _with_cbcs_tolerances(replace(handed_over, options=confirmed)), again=True
            )
        else:
            journal.note(
                f"pyomo:{self._name} does not read its options back: the record has those that it was given."
            )
        outcome = Outcome("time_limit") if results is None else self._outcome(results, log)
        # CBC calls a model infeasible if its time runs out during its preprocessing.
        is_late = perf_counter() - began >= own_time
        return Outcome("time_limit") if is_late and outcome.ending in ("infeasible", "unbounded") else outcome

    def _run(self, time_limit: float | None) -> tuple[Any, str]:
        """The results, or None if Pyomo had to kill the solver, and the log."""
        results, failure = None, None
        with _quiet() as printed:
            try:
                results = pyo.SolverFactory(self._name).solve(
                    self._model, options=self._options, timelimit=time_limit, load_solutions=False, tee=True
                )
            except subprocess.TimeoutExpired:
                pass
            except (ApplicationError, ValueError) as error:
                failure = " ".join(printed.getvalue().splitlines()[-1:]) or str(error)
        log = printed.getvalue()
        if self._settings.log_file is not None:
            with self._settings.log_file.open("a", encoding="utf-8") as file:
                file.write(log)
        if refusal := self._dialect.refusal and re.search(self._dialect.refusal, log):
            failure = refusal[0]
        if failure:
            raise RuntimeError(f"pyomo:{self._name} failed: {failure}")
        return results, log

    def _outcome(self, results: Any, log: str) -> Outcome:
        condition, program = str(results.solver.termination_condition), self._program
        logged = (ending for pattern, ending in self._dialect.endings.items() if re.search(pattern, log))
        if (ending := next(logged, None) or _ENDINGS.get(condition)) is None:
            raise RuntimeError(f"pyomo:{self._name} ended with the status {condition}")
        if ending in ("infeasible", "unbounded"):
            return self._watcher.outcome(ending)
        values = objective = duals = None
        if condition != "intermediateNonInteger" and (values := self._values(results, ending)) is not None:
            self._watcher.incumbent(values)
            objective = self._objective(results, values)
            if program.is_linear_program and ending == "optimal":
                rows = self._model.rows
                duals = [
                    -self._model.dual.get(rows[k], 0.0) if k in rows else 0.0
                    for k in range(len(program.rows))
                ]
        nodes = str(results.solver.statistics.branch_and_bound.number_of_bounded_subproblems)
        bound = self._bound(results, log, objective if ending == "optimal" else None)
        return self._watcher.outcome(
            ending, values, objective, bound, nodes=int(nodes) if nodes.isdigit() else 0, duals=duals
        )

    def _values(self, results: Any, ending: Ending) -> list[float] | None:
        program, model = self._program, self._model
        if not len(results.solution) or (program.is_continuous and ending != "optimal"):
            return None
        results.solver.status = pyo.SolverStatus.ok  # Pyomo loads no solution of a solver that was stopped
        with _quiet():
            model.solutions.load_from(results, default_variable_value=0)
        # A column that no row or cost uses never reaches the solver.
        values = [
            min(max(0.0, program.lower[j]), program.upper[j]) if x.value is None else float(x.value)
            for j, x in model.x.items()
        ]
        if all(abs(x - round(x)) <= 1e-4 for x, whole in zip(values, program.integer, strict=True) if whole):
            return values
        if ending == "optimal":
            raise UnsupportedError(f"pyomo:{self._name} cannot solve a model with integer variables")
        return None

    def _objective(self, results: Any, values: list[float]) -> float:
        """The solver's own if it tells, because a solution file may round the values."""
        told = _finite(results.problem.upper_bound)
        own = self._program.offset + sum(
            cost * value for cost, value in zip(self._program.cost, values, strict=True)
        )
        return own if told is None else -told

    def _bound(self, results: Any, log: str, optimum: float | None) -> float | None:
        if self._program.is_continuous:
            return optimum
        if self._dialect.bound is None:
            return None if (told := _finite(results.problem.lower_bound)) is None else -told
        last = [None, *re.findall(self._dialect.bound, log)][-1]
        return max(-float(last), -inf if optimum is None else optimum) if last else optimum


def _finite(number: Any) -> float | None:
    return float(number) if isinstance(number, int | float) and abs(number) < 1e19 else None


def _with_cbcs_tolerances(reading: Reading) -> Reading:
    feasibility, integrality = (reading.options.get(name) for name in safeguards.CBC_TOLERANCES.options)
    return replace(reading, feasibility=feasibility, integrality=integrality)
