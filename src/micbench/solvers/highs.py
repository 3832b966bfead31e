"""HiGHS. It has no integer models with quadratic terms, so it gets tangents, and is solved in rounds."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from time import perf_counter
from typing import Any

import highspy
import numpy as np

from micbench.solvers import safeguards
from micbench.solvers.base import Callbacks, Ending, Outcome, Settings, Values, Watcher
from micbench.solvers.journal import Journal, Reading
from micbench.solvers.program import Program, Row, by_rows
from micbench.solvers.rounds import Rounds
from micbench.solvers.tangents import Tangents

FEATURES = {"lazy", "start", "convex", "clearings"}
STUDY_KEYS = {"threads": "threads", "time_limit": "time_limit"}

_SHARE_FOR_THE_START = 0.5
_Status = highspy.HighsModelStatus
_ENDINGS: dict[Any, Ending] = {
    _Status.kOptimal: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnboundedOrInfeasible: "unbounded",
    _Status.kUnbounded: "unbounded",
    _Status.kTimeLimit: "time_limit",
    _Status.kMemoryLimit: "memory_limit",
    _Status.kSolutionLimit: "feasible",
    _Status.kIterationLimit: "feasible",
    _Status.kObjectiveTarget: "feasible",
    _Status.kInterrupt: "feasible",
    _Status.kObjectiveBound: "feasible",
}


def version() -> str:
    return f"{highspy.HIGHS_VERSION_MAJOR}.{highspy.HIGHS_VERSION_MINOR}.{highspy.HIGHS_VERSION_PATCH}"


def _silent() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def _set_option(highs: Any, name: str, value: object) -> None:
    # HiGHS tells of a bad option by a status alone.
    if highs.getOptionType(name)[0] != highspy.HighsStatus.kOk:
        raise KeyError(_option_names(highs))
    if (
        not isinstance(value, str | int | float)
        or highs.setOptionValue(name, value) != highspy.HighsStatus.kOk
    ):
        raise ValueError(f"HiGHS refuses {name} = {value!r}")


def check_option(name: str, value: object) -> object:
    _set_option(_silent(), name, value)
    return highspy.Highs().getOptionValue(name)[1]


@cache
def _defaults() -> dict[str, Any]:
    highs = highspy.Highs()
    return {name: highs.getOptionValue(name)[1] for name in _option_names(highs)}


def _option_names(highs: Any) -> list[str]:
    return [name for name in dir(highs.getOptions()) if not name.startswith("_")]


def _reading(highs: Any, settings: Settings) -> Reading:
    # The list of the Python binding lacks some options, which a preset may set all the same.
    stock = highspy.Highs()
    defaults = _defaults() | {name: stock.getOptionValue(name)[1] for name in settings.options}
    now = {name: highs.getOptionValue(name)[1] for name in defaults}
    return Reading(
        {name: value for name, value in now.items() if value != defaults[name]},
        *(now[name] for name in ("mip_rel_gap", "primal_feasibility_tolerance", "mip_feasibility_tolerance")),
    )


def fix_threads(threads: int) -> None:
    """The first solve in a process, be it settle's, fixes HiGHS's threads. Start afresh with our own."""
    highspy.Highs.resetGlobalScheduler(True)
    highs = _silent()
    highs.setOptionValue("threads", threads)
    highs.addVar(0.0, 1.0)
    highs.run()


def _add_rows(highs: Any, rows: list[Row]) -> None:
    starts, columns, values = map(np.array, by_rows(rows), (np.int32, np.int32, np.float64))
    sides = np.array([row.lower for row in rows]), np.array([row.upper for row in rows])
    if (
        highs.addRows(len(rows), *sides, len(values), starts[:-1], columns, values)
        == highspy.HighsStatus.kError
    ):
        raise ValueError("HiGHS refused the model's rows")


def _handed_over(program: Program, settings: Settings) -> Any:
    highs = _silent()
    options = {
        "threads": settings.threads,
        "random_seed": settings.seed % 2**31,
        "mip_rel_gap": settings.gap,
        "mip_abs_gap": settings.gap,
        "log_to_console": False,
    }
    if settings.log_file is not None:
        options |= {"log_file": str(settings.log_file), "output_flag": True}  # type: ignore[dict-item]
    for name, value in safeguards.options_for(settings, options, [safeguards.HIGHS_TOLERANCES]).items():
        _set_option(highs, name, value)
    count = len(program.cost)
    every = np.arange(count, dtype=np.int32)
    highs.addVars(count, np.array(program.lower), np.array(program.upper))
    highs.changeColsCost(count, every, np.array(program.cost))
    highs.changeColsIntegrality(count, every, np.array(program.integer, dtype=np.uint8))
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.changeObjectiveOffset(program.offset)
    _add_rows(highs, program.rows)
    return highs


def _columns_and_values(start: Mapping[int, float]) -> tuple[Any, Any]:
    return np.array(list(start), np.int32), np.array(list(start.values()))


def _completed_start(program: Program, settings: Settings, time_limit: float) -> Mapping[int, float]:
    """With a value for every integer, or else empty."""
    is_whole = all(column in program.start for column, is_integer in enumerate(program.integer) if is_integer)
    if is_whole or not safeguards.HIGHS_START.applies(settings):
        return program.start
    highs = _handed_over(program, replace(settings, log_file=None, journal=Journal()))
    columns, values = _columns_and_values(program.start)
    highs.changeColsBounds(len(columns), columns, values, values)
    highs.setOptionValue("mip_max_nodes", highs.getOptionValue("mip_max_start_nodes")[1])
    highs.setOptionValue("time_limit", time_limit)
    highs.run()
    is_found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return dict(enumerate(highs.getSolution().col_value)) if is_found else {}


class _Polisher:
    """Makes the tangents exact for one choice of the integers, by linear programs (Duran and Grossmann)."""

    def __init__(self, tangents: Tangents, settings: Settings) -> None:
        self._tangents = tangents
        self._integers = np.flatnonzero(tangents.program.integer).astype(np.int32)
        self._highs = _handed_over(
            tangents.program.relaxed(),
            replace(settings, seed=0, options={}, log_file=None, journal=Journal()),
        )
        self._polished: dict[bytes, Values | None] = {}

    def polish(self, values: Values, cuts: list[Row], deadline: float) -> Values | None:
        """The true optimum with these integers, if any. Adds to `cuts` the tangents that prove it."""
        rows = self._tangents.against(values)
        if not rows:
            return values
        cuts += rows
        fixed = np.round(np.array(values)[self._integers]) + 0.0
        if fixed.tobytes() not in self._polished:
            self._highs.changeColsBounds(len(fixed), self._integers, fixed, fixed)
            self._polished[fixed.tobytes()] = self._converge(rows, cuts, deadline)
        return self._polished[fixed.tobytes()]

    def _converge(self, rows: list[Row], cuts: list[Row], deadline: float) -> Values | None:
        highs, start, added = self._highs, self._highs.getNumRow(), []
        while rows and perf_counter() < deadline:
            _add_rows(highs, rows)
            added += rows
            highs.run()
            if highs.getModelStatus() != _Status.kOptimal:
                break
            rows = self._tangents.against(highs.getSolution().col_value)
        solution = None if rows else highs.getSolution().col_value
        # The tangents that carry the proof are enough, and the rest would slow every later round.
        proof = highs.getSolution().row_dual if solution else highs.getDualRay()[2]
        needed = [row for row, dual in zip(added, proof[start:], strict=False) if dual] or added
        highs.deleteRows(len(added), np.arange(start, start + len(added), dtype=np.int32))
        _add_rows(highs, needed)
        cuts += needed
        return solution


class _Session:
    """One solve of a linear program."""

    def __init__(self, program: Program, settings: Settings, callbacks: Callbacks) -> None:
        self._program, self._settings = program, settings
        self._watcher = Watcher(callbacks, stops_at_proof=True)
        self._highs = _handed_over(program, settings)
        self._highs.cbMipImprovingSolution.subscribe(self._on_solution)
        self._highs.cbMipInterrupt.subscribe(self._on_progress)

    def _on_solution(self, event: Any) -> None:
        self._watcher.incumbent(np.array(event.data_out.mip_solution).tolist())

    def _on_progress(self, event: Any) -> None:
        self._watcher.bound(event.data_out.mip_dual_bound, event.data_out.mip_node_count)
        if self._watcher.has_failed or self._watcher.has_proved:
            event.interrupt()

    def solve(self, time_limit: float) -> Outcome:
        highs, settings = self._highs, self._settings
        doubts = not self._program.is_continuous and safeguards.HIGHS_INFEASIBLE.applies(settings)
        if self._program.start and not self._program.is_continuous:
            began = perf_counter()
            if start := _completed_start(self._program, settings, _SHARE_FOR_THE_START * time_limit):
                highs.setSolution(len(start), *_columns_and_values(start))
            time_limit = max(time_limit - (perf_counter() - began), 0.0)
        highs.setOptionValue("time_limit", time_limit)
        settings.journal.read_back(lambda: _reading(highs, settings))
        highs.run()
        if doubts and highs.getModelStatus() == _Status.kInfeasible:
            highs.setOptionValue("presolve", "off")
            highs.setOptionValue("time_limit", max(time_limit - highs.getRunTime(), 0.0))
            settings.journal.read_back(lambda: _reading(highs, settings), again=True)
            highs.run()
        self._watcher.raise_kept()
        status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
        if status not in _ENDINGS:
            raise RuntimeError(f"HiGHS ended with {highs.modelStatusToString(status)}")
        ending, objective = _ENDINGS[status], info.objective_function_value
        has_values = ending == "optimal" or info.primal_solution_status == highspy.kSolutionStatusFeasible
        values, value = (solution.col_value, objective) if has_values else (None, None)
        iterations = max(info.simplex_iteration_count, 0)
        if (nodes := info.mip_node_count) >= 0 and not self._program.is_continuous:
            return self._watcher.outcome(
                ending, values, value, info.mip_dual_bound, nodes=nodes, iterations=iterations
            )
        # Options such as solve_relaxation make HiGHS ignore the integers, and leave its MIP bound at 0.
        bound = objective if ending == "optimal" else None
        integers = np.array(solution.col_value)[self._program.integer] if has_values else np.zeros(0)
        if (np.abs(integers - integers.round()) > settings.integrality).any():
            return self._watcher.outcome("feasible" if ending == "optimal" else ending, bound=bound)
        return self._watcher.outcome(
            ending, values, value, bound, iterations=iterations, duals=solution.row_dual
        )


def load(program: Program, settings: Settings, callbacks: Callbacks) -> _Session | Rounds:
    if program.is_quadratic:
        tangents = Tangents(program)
        return Rounds(_Session, tangents.program, settings, callbacks, _Polisher(tangents, settings).polish)
    return (
        Rounds(_Session, program, settings, callbacks)
        if callbacks.separate
        else _Session(program, settings, callbacks)
    )
