"""CPLEX, with native indicators and sets, and lazy constraints through its generic callback."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from time import perf_counter
from typing import Any

import cplex
from cplex._internal import _constants
from cplex.callbacks import Context, IncumbentCallback, UserCutCallback
from cplex.exceptions import CplexSolverError, error_codes

from micbench.solvers import safeguards
from micbench.solvers.base import Callbacks, Ending, Outcome, Settings, Watcher, check_number
from micbench.solvers.errors import UnavailableError, UnsupportedError
from micbench.solvers.journal import Reading
from micbench.solvers.program import Program, Row, Square

FEATURES = {"indicators", "sets", "lazy", "start", "convex", "priorities", "nodes", "local", "clearings"}
STUDY_KEYS = {"threads": "threads", "timelimit": "time_limit"}

_TOO_LARGE = 1016
_ENDINGS: dict[str, Ending] = {
    "unbounded": "unbounded",
    "time_limit": "time_limit",
    "mem_limit": "memory_limit",
    "optimal": "optimal",
    "limit": "feasible",
    "num_best": "feasible",
    "first_order": "feasible",
}
"""By the first of these words that the name of CPLEX's status holds."""


@cache
def version() -> str:
    return str(cplex.__version__)


def _path(parameter: Any) -> str:
    return str(parameter).removeprefix("parameters.")


@cache
def _paths() -> dict[int, str]:
    with cplex.Cplex() as model:
        return {parameter._id: _path(parameter) for parameter, _ in model.parameters.get_all()}


def option_name(name: str) -> str:
    """A path like mip.strategy.search. Files say CPXPARAM_MIP_Strategy_Search or CPX_PARAM_MIPSEARCH."""
    if name.upper().startswith("CPX_PARAM_"):
        return _paths().get(getattr(_constants, name.upper(), 0), name)
    return name.lower().removeprefix("cpxparam_").replace("_", ".")


def _parameter(model: Any, name: str) -> Any:
    found = model.parameters
    for part in option_name(name).split("."):
        found = getattr(found, part, None)
    if not hasattr(found, "default"):
        raise KeyError(list(_paths().values()))
    return found


def check_option(name: str, value: object) -> object:
    with _explained(), cplex.Cplex() as model:
        parameter = _parameter(model, name)
        if parameter.type() is not str:
            check_number(value, parameter.type() is not float)
        try:
            parameter.set(int(value) if isinstance(value, bool) else value)
        except cplex.exceptions.CplexError as error:
            raise ValueError(str(error)) from None
        return parameter.default()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except CplexSolverError as error:
        if error.args[2] == _TOO_LARGE:
            raise UnavailableError("the CPLEX licence is too small for this model") from error
        if error.args[2] == error_codes.CPXERR_NO_MEMORY:
            raise MemoryError from error
        if error.args[2] == error_codes.CPXERR_Q_NOT_POS_DEF:
            raise UnsupportedError("CPLEX cannot solve quadratic constraints that are not convex") from error
        raise


def _terms(row: Row) -> list[list[Any]]:
    return [row.columns, row.values]


def _upper_rows(rows: list[Row]) -> tuple[list[Any], str, list[float]]:
    return list(map(_terms, rows)), "L" * len(rows), [row.upper for row in rows]


def _is_concave(products: tuple[Square, ...]) -> bool:
    return all(i == j and value < 0 for i, j, value in products)


def _hand_over(model: Any, program: Program) -> None:
    limit, kinds = cplex.infinity, "" if program.is_continuous else program.kinds
    lower, upper = [max(low, -limit) for low in program.lower], [min(high, limit) for high in program.upper]
    model.variables.add(obj=program.cost, lb=lower, ub=upper, types=kinds)
    model.objective.set_sense(model.objective.sense.maximize)
    model.objective.set_offset(program.offset)
    if program.products:
        model.objective.set_quadratic_coefficients(
            [(i, j, v * (1 + (i == j))) for i, j, v in program.products]
        )
    linear = [row for row in program.rows if not row.products]
    model.linear_constraints.add(
        list(map(_terms, linear)), [r.sense for r in linear], [r.rhs for r in linear]
    )
    for row in program.rows:
        if row.products and row.sense == "E":
            raise UnsupportedError("CPLEX cannot solve a quadratic equality")
        if row.products:
            triples = list(map(list, zip(*row.products, strict=True)))
            model.quadratic_constraints.add(_terms(row), triples, row.sense, row.rhs)
    for each in program.indicators:
        model.indicator_constraints.add(
            _terms(each.row), "L", each.row.upper, each.binary, int(not each.value)
        )
    for members in program.sets:
        model.SOS.add(str(members.level), [members.columns, list(range(1, len(members.columns) + 1))])
    if program.start and not program.is_continuous:
        start = [list(program.start), list(program.start.values())]
        model.MIP_starts.add(start, model.MIP_starts.effort_level.solve_MIP)
    if program.priorities:
        either = model.order.branch_direction.default
        model.order.set([(column, priority, either) for column, priority in program.priorities.items()])


class _Session:
    def __init__(self, program: Program, settings: Settings, callbacks: Callbacks) -> None:
        self._model = model = cplex.Cplex()
        self._program, self._settings, self._callbacks = program, settings, callbacks
        self._watcher, self._best = Watcher(callbacks, stops_at_proof=True), -float("inf")
        self._log_to(None)
        options = {
            "mip.tolerances.mipgap": settings.gap,
            "mip.tolerances.absmipgap": settings.gap,
            "randomseed": settings.seed,
            "threads": settings.threads,
        }
        if not _is_concave(program.products) and not any(row.products for row in program.rows):
            options["optimalitytarget"] = 3  # the global optimum, whether or not the objective is concave
        wanted = {
            safeguards.CPLEX_TOLERANCES: True,
            safeguards.CPLEX_BARRIER: program.is_quadratic,
            safeguards.CPLEX_REPEATED_PRESOLVE: bool(program.indicators),
            safeguards.CPLEX_LAZY: bool(callbacks.separate),
            safeguards.CPLEX_CUTS: callbacks.node_cuts and not callbacks.separate,
        }
        guards = [guard for guard, is_wanted in wanted.items() if is_wanted]
        for name, value in safeguards.options_for(settings, options, guards, option_name).items():
            _parameter(model, name).set(int(value) if isinstance(value, bool) else value)
        _hand_over(model, program)
        if not program.is_continuous:
            # Merely to ask for candidates would switch reductions off, so incumbents come with the progress.
            places = Context.id.global_progress | Context.id.candidate * bool(callbacks.separate)
            model.set_callback(
                self, places | Context.id.relaxation * bool(callbacks.node or callbacks.clearing)
            )

    def _log_to(self, stream: object) -> None:
        for kind in ("log", "results", "warning", "error"):
            getattr(self._model, f"set_{kind}_stream")(stream)

    def invoke(self, context: Any) -> None:
        """CPLEX calls this."""
        watcher, info = self._watcher, Context.info
        if context.in_global_progress():
            watcher.bound(context.get_double_info(info.best_bound), context.get_long_info(info.node_count))
            if context.get_int_info(info.feasible):
                self._pass_incumbent_on(context)
        elif context.in_relaxation():
            self._on_node(context)
        elif context.is_candidate_point():
            self._on_candidate(context)
        if watcher.has_failed or watcher.has_proved:
            context.abort()

    def _on_candidate(self, context: Any) -> None:
        at_node = context.get_candidate_source() == IncumbentCallback.solution_source.node_solution
        cuts = self._watcher.cuts(context.get_candidate_point(), at_node=at_node)
        for is_local, reject in ((False, context.reject_candidate), (True, context.reject_candidate_local)):
            if rows := [cut for cut in cuts if cut.local == is_local]:
                reject(*_upper_rows(rows))

    def _on_node(self, context: Any) -> None:
        watcher = self._watcher
        is_solved = context.get_relaxation_status() == context.solution_status.optimal
        if is_solved and self._callbacks.node and (cuts := watcher.node(context.get_relaxation_point())):
            kept = [UserCutCallback.use_cut.purge] * len(cuts)
            context.add_user_cuts(*_upper_rows(cuts), kept, [cut.local for cut in cuts])
        incumbent = context.get_double_info(Context.info.best_solution)
        # CPLEX 22.2 can crash while it completes a selection in a model with indicators.
        if not self._program.indicators and (known := watcher.clearing(incumbent)):
            selection = [list(known.columns), list(known.columns.values())]
            context.post_heuristic_solution(selection, known.welfare, context.solution_strategy.solve)
        # CPLEX gives up on a selection that leaves other integers open, so the cutoff is needed too.
        if is_solved and context.get_relaxation_objective() < watcher.cutoff(incumbent):
            context.prune_current_node()

    def _reading(self) -> Reading:
        parameters = self._model.parameters
        return Reading(
            {_path(parameter): value for parameter, value in parameters.get_changed()},
            parameters.mip.tolerances.mipgap.get(),
            parameters.simplex.tolerances.feasibility.get(),
            parameters.mip.tolerances.integrality.get(),
        )

    def _pass_incumbent_on(self, context: Any) -> None:
        try:
            if (objective := context.get_incumbent_objective()) > self._best:
                self._best = objective
                self._watcher.incumbent(context.get_incumbent())
        except CplexSolverError as error:
            # With quadratic rows, CPLEX counts a start as its incumbent, and keeps the values to itself.
            if error.args[2] != error_codes.CPXERR_NO_INT_X:
                raise

    def solve(self, time_limit: float) -> Outcome:
        model, settings = self._model, self._settings
        retries = safeguards.CPLEX_FAILURE.applies(settings)
        with ExitStack() as stack, _explained():
            if settings.log_file is not None:
                self._log_to(stack.enter_context(settings.log_file.open("a", encoding="utf-8", buffering=1)))
            stack.callback(self._log_to, None)
            deadline = perf_counter() + time_limit
            model.parameters.timelimit.set(min(time_limit, 1e75))
            settings.journal.read_back(self._reading)
            model.solve()
            has_failed = "fail" in model.solution.status[model.solution.get_status()]
            if retries and has_failed and not self._watcher.has_failed:
                model.parameters.emphasis.numerical.set(1)
                model.parameters.advance.set(0)
                model.parameters.timelimit.set(min(max(deadline - perf_counter(), 0.0), 1e75))
                settings.journal.read_back(self._reading, again=True)
                model.solve()
            self._watcher.raise_kept()
            return self._outcome()

    def _outcome(self) -> Outcome:
        solution = self._model.solution
        status = solution.status[solution.get_status()]
        ending = next((ending for word, ending in _ENDINGS.items() if word in status), None)
        if status in ("infeasible", "MIP_infeasible"):
            ending = "infeasible"
        if self._watcher.has_proved and "abort" in status:
            ending = "feasible"
        if ending is None:
            raise RuntimeError(f"CPLEX ended with the status {status}")
        if ending in ("infeasible", "unbounded"):
            nodes = 0 if self._program.is_continuous else solution.progress.get_num_nodes_processed()
            return self._watcher.outcome(ending, nodes=nodes)
        has_values = ending == "optimal" or solution.is_primal_feasible()
        values, objective = (
            (solution.get_values(), solution.get_objective_value()) if has_values else (None, None)
        )
        iterations = solution.progress.get_num_iterations()
        if status.startswith(("MIP", "optimal_tolerance")) or not self._program.is_continuous:
            bound, nodes = solution.MIP.get_best_objective(), solution.progress.get_num_nodes_processed()
            if status == "MIP_optimal":  # no node is left; if probing saw to that, the bound is stale
                bound = objective
            return self._watcher.outcome(ending, values, objective, bound, nodes=nodes, iterations=iterations)
        is_solved = ending == "optimal"
        duals = solution.get_dual_values() if is_solved and self._program.is_linear_program else None
        bound = objective if is_solved else None
        return self._watcher.outcome(ending, values, objective, bound, iterations=iterations, duals=duals)


def load(program: Program, settings: Settings, callbacks: Callbacks) -> _Session:
    with _explained():
        return _Session(program, settings, callbacks)
