"""HiGHS. It has no indicators, lazy constraints or integer models with quadratic terms.

So it gets big-Ms and tangents, and is solved again after each round of cuts.
"""

from dataclasses import replace
from itertools import accumulate, chain
from math import inf
from time import perf_counter
from typing import Any

import highspy
import numpy as np

from micbench.solvers.base import (
    FEASIBILITY_TOLERANCE,
    INTEGRALITY_TOLERANCE,
    CallbackGuard,
    Callbacks,
    Ending,
    Outcome,
    Settings,
    Values,
    finite,
)
from micbench.solvers.program import Program, Row
from micbench.solvers.tangents import Tangents

NON_CONVEX = False
STUDY_KEYS = {"threads": "threads", "time_limit": "time_limit"}

_Status = highspy.HighsModelStatus
_ENDINGS: dict[Any, Ending] = {
    _Status.kOptimal: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnboundedOrInfeasible: "infeasible",
    _Status.kTimeLimit: "time_limit",
    _Status.kMemoryLimit: "memory_limit",
    _Status.kSolutionLimit: "feasible",
    _Status.kIterationLimit: "feasible",
    _Status.kObjectiveTarget: "feasible",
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
        raise KeyError([known for known in dir(highs.getOptions()) if not known.startswith("_")])
    if (
        not isinstance(value, str | int | float)
        or highs.setOptionValue(name, value) != highspy.HighsStatus.kOk
    ):
        raise ValueError(f"HiGHS refuses {name} = {value!r}")


def check_option(name: str, value: object) -> None:
    _set_option(_silent(), name, value)


def fix_threads(threads: int) -> None:
    """The first solve in a process, be it settle's, fixes HiGHS's threads. Start afresh with our own."""
    highspy.Highs.resetGlobalScheduler(True)
    highs = _silent()
    highs.setOptionValue("threads", threads)
    highs.addVar(0.0, 1.0)
    highs.run()


def _add_rows(highs: Any, rows: list[Row]) -> None:
    starts = np.fromiter(accumulate((len(row.columns) for row in rows), initial=0), np.int32)
    columns = np.fromiter(chain.from_iterable(row.columns for row in rows), np.int32)
    values = np.fromiter(chain.from_iterable(row.values for row in rows), np.float64)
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
        "primal_feasibility_tolerance": FEASIBILITY_TOLERANCE,
        "mip_feasibility_tolerance": INTEGRALITY_TOLERANCE,
        "log_to_console": False,
    }
    if settings.log_file is not None:
        options |= {"log_file": str(settings.log_file), "output_flag": True}  # type: ignore[dict-item]
    for name, value in {**options, **settings.options}.items():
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


class _Polisher:
    """Makes the tangents exact for one choice of the integers, by linear programs (Duran and Grossmann)."""

    def __init__(self, tangents: Tangents, settings: Settings) -> None:
        self._tangents = tangents
        self._integers = np.flatnonzero(tangents.program.integer).astype(np.int32)
        self._highs = _handed_over(
            tangents.program.relaxed(), Settings(settings.gap, threads=settings.threads)
        )
        self._polished: dict[bytes, tuple[float, Values] | None] = {}

    def polish(
        self, objective: float, values: Values, cuts: list[Row], deadline: float
    ) -> tuple[float, Values] | None:
        """The true optimum with these integers, if any. Adds to `cuts` the tangents that prove it."""
        rows = self._tangents.against(values)
        if not rows:
            return objective, values
        cuts += rows
        fixed = np.round(np.array(values)[self._integers]) + 0.0
        if fixed.tobytes() not in self._polished:
            self._highs.changeColsBounds(len(fixed), self._integers, fixed, fixed)
            self._polished[fixed.tobytes()] = self._converge(rows, cuts, deadline)
        return self._polished[fixed.tobytes()]

    def _converge(self, rows: list[Row], cuts: list[Row], deadline: float) -> tuple[float, Values] | None:
        highs, start, added = self._highs, self._highs.getNumRow(), []
        while rows and perf_counter() < deadline:
            _add_rows(highs, rows)
            added += rows
            highs.run()
            if highs.getModelStatus() != _Status.kOptimal:
                break
            rows = self._tangents.against(highs.getSolution().col_value)
        solution = None if rows else (highs.getInfo().objective_function_value, highs.getSolution().col_value)
        # The tangents that carry the proof are enough, and the rest would slow every later round.
        proof = highs.getSolution().row_dual if solution else highs.getDualRay()[2]
        needed = [row for row, dual in zip(added, proof[start:], strict=False) if dual] or added
        highs.deleteRows(len(added), np.arange(start, start + len(added), dtype=np.int32))
        _add_rows(highs, needed)
        cuts += needed
        return solution


class _Session:
    def __init__(self, program: Program, settings: Settings, callbacks: Callbacks) -> None:
        self._tangents = Tangents(program)
        self._program, self._settings, self._callbacks = self._tangents.program, settings, callbacks
        self._highs = _handed_over(self._program, settings)
        self._polisher = _Polisher(self._tangents, settings) if self._tangents.are_needed else None
        self._deadline = inf
        self._guard = CallbackGuard(lambda: None)
        self._cuts: list[Row] = []
        self._root_bound: float | None = None
        self._best: tuple[float, Values] | None = None
        self._highs.cbMipImprovingSolution.subscribe(self._on_solution)
        self._highs.cbMipInterrupt.subscribe(self._on_progress)

    def _on_solution(self, event: Any) -> None:
        with self._guard:
            self._consider(
                event.data_out.objective_function_value, np.array(event.data_out.mip_solution).tolist()
            )

    def _on_progress(self, event: Any) -> None:
        with self._guard:
            if (bound := finite(event.data_out.mip_dual_bound)) is not None:
                self._callbacks.bound(bound)
                if event.data_out.mip_node_count == 0:
                    self._root_bound = bound
        if self._guard.error is not None:
            event.interrupt()

    def _consider(self, objective: float, values: Values) -> None:
        cuts = self._callbacks.separate(values) if self._callbacks.separate else []
        self._cuts += cuts
        if cuts:
            return
        solution: tuple[float, Values] | None = (objective, values)
        if self._polisher is not None:
            solution = self._polisher.polish(objective, values, self._cuts, self._deadline)
        if solution is not None and (self._best is None or solution[0] >= self._best[0]):
            self._best = solution
            self._callbacks.incumbent(solution[1])

    def _solve_once(self, time_limit: float) -> Outcome:
        highs = self._highs
        highs.setOptionValue("time_limit", max(time_limit, 0.0))
        self._root_bound = None
        highs.run()
        self._guard.raise_kept()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status not in _ENDINGS:
            raise RuntimeError(f"HiGHS ended with {highs.modelStatusToString(status)}")
        # Options such as solve_relaxation make HiGHS ignore the integers, and leave its MIP bound at 0.
        is_mip = info.mip_node_count >= 0
        bound = finite(info.mip_dual_bound) if is_mip and _ENDINGS[status] != "infeasible" else None
        if status == _Status.kOptimal and not is_mip:
            bound = info.objective_function_value
        outcome = Outcome(
            _ENDINGS[status],
            bound=bound,
            root_bound=bound if info.mip_node_count <= 1 else self._root_bound,
            nodes=max(info.mip_node_count, 0),
            iterations=max(info.simplex_iteration_count, 0),
        )
        if status == _Status.kOptimal or info.primal_solution_status == highspy.kSolutionStatusFeasible:
            values = highs.getSolution().col_value
            integers = np.array(values)[self._program.integer]
            if not is_mip and (np.abs(integers - integers.round()) > INTEGRALITY_TOLERANCE).any():
                return replace(outcome, ending="feasible") if status == _Status.kOptimal else outcome
            return replace(outcome, values=values, objective=info.objective_function_value)
        return outcome

    def _is_closed(self, bound: float) -> bool:
        return self._best is not None and bound - self._best[0] <= self._settings.gap * max(
            abs(self._best[0]), 1
        )

    def solve(self, time_limit: float) -> Outcome:
        self._deadline = deadline = perf_counter() + time_limit
        bound = inf
        rounds: list[Outcome] = []
        while True:
            last = self._solve_once(deadline - perf_counter())
            rounds.append(last)
            if last.bound is not None:
                bound = min(bound, last.bound)
                self._callbacks.bound(bound)
            if last.values is not None and last.objective is not None:
                self._consider(last.objective, last.values)
            if last.ending != "optimal" or not self._cuts or self._is_closed(bound):
                break
            if perf_counter() >= deadline:
                last = replace(last, ending="time_limit")
                break
            _add_rows(self._highs, list({id(cut): cut for cut in self._cuts}.values()))
            self._cuts = []
            if self._best is not None:
                start = self._best[1]
                self._highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), np.array(start))
        objective, values = self._best or (None, None)
        return Outcome(
            *(last.ending, values, objective, finite(bound), rounds[0].root_bound),
            nodes=sum(outcome.nodes for outcome in rounds),
            iterations=sum(outcome.iterations for outcome in rounds),
        )


def load(program: Program, settings: Settings, callbacks: Callbacks) -> _Session:
    return _Session(program.with_big_ms(), settings, callbacks)
