"""Hands a program to any adapter, and makes up for the features that its solver lacks."""

from dataclasses import replace
from time import perf_counter

from micbench.solvers.base import Callbacks, Outcome, Session, Settings, Values
from micbench.solvers.errors import UnsupportedError
from micbench.solvers.journal import Journal
from micbench.solvers.program import Program
from micbench.solvers.registry import adapter, label
from micbench.solvers.rounds import AtTheRoot, Rounds


class Driver:
    """Making it is the hand-over, which counts as building the model."""

    def __init__(self, solver: str, program: Program, settings: Settings, callbacks: Callbacks) -> None:
        self._solver, self._program, self._settings = solver, program, settings
        module, name, note = adapter(solver), label(solver), settings.journal.note
        if program.is_quadratic and not {"convex", "non-convex"} & set(module.FEATURES):
            raise UnsupportedError(f"{name} cannot solve a model with quadratic terms")
        if "indicators" not in module.FEATURES:
            program = program.with_big_ms()
        if "sets" not in module.FEATURES:
            program = program.with_binaries_for_sets()
        if program.priorities and "priorities" not in module.FEATURES:
            note(f"{name} takes no branching priorities, so the suffix `priority` was left out.")
        if program.start and "start" not in module.FEATURES:
            note(f"{name} takes no start, so it began without one. The run kept the start's clearing.")
        self._session: Session | None
        if _is_plainly_infeasible(program):
            self._session = None
        elif callbacks.node and "nodes" not in module.FEATURES and not program.is_continuous:
            note(
                f"{name} has no callback at fractional nodes, so `tighten` and `propose` saw only the "
                "relaxation at the root, before the search."
            )
            self._session = AtTheRoot(self._load, self._solve_also, program, callbacks)
        else:
            self._session = self._load(program, callbacks)

    def _load(self, program: Program, callbacks: Callbacks) -> Session:
        module = adapter(self._solver)
        if callbacks.separate and ("lazy" not in module.FEATURES or not any(program.integer)):
            # Solvers ask for lazy cuts only while they branch.
            return Rounds(module.load, program, self._settings, callbacks)
        return module.load(program, self._settings, callbacks)

    def solve(self, time_limit: float) -> Outcome:
        deadline = perf_counter() + time_limit
        outcome = self._session.solve(max(time_limit, 0.0)) if self._session else Outcome("infeasible")
        program = self._program
        if outcome.ending == "unbounded":
            if not (any(program.cost) or program.products):
                return replace(outcome, ending="infeasible")
            aimless = replace(program, cost=[0.0] * len(program.cost), products=())
            found = self._solve_also(aimless, deadline - perf_counter())
            return outcome if found.values is not None else replace(outcome, ending=found.ending)
        # A solver's form of the model can have more columns.
        return (
            outcome
            if outcome.values is None
            else replace(outcome, values=outcome.values[: len(program.cost)])
        )

    def duals(self, outcome: Outcome, time_limit: float) -> Values | None:
        """None unless the program is continuous, has linear rows, and was solved."""
        program, values = self._program, outcome.values
        if (
            not program.is_continuous
            or outcome.ending != "optimal"
            or any(row.products for row in program.rows)
        ):
            return None
        if values is None or not program.products:
            if outcome.duals is None and not self._settings.safeguards:  # SCIP as it ships keeps none
                return self._solve_also(program, time_limit, for_duals=True).duals
            return outcome.duals
        # At its optimum, a quadratic objective has the duals of its tangent plane.
        cost = list(program.cost)
        for i, j, value in program.products:
            cost[i] += value * values[j]
            cost[j] += value * values[i]
        # The plane is flat but for round-off along free columns, which must not make it unbounded.
        reach = [1.0 + abs(value) for value in values]
        lower = [
            max(low, value - room) for low, value, room in zip(program.lower, values, reach, strict=True)
        ]
        upper = [
            min(high, value + room) for high, value, room in zip(program.upper, values, reach, strict=True)
        ]
        return self._solve_also(
            replace(program, cost=cost, products=(), lower=lower, upper=upper), time_limit, for_duals=True
        ).duals

    def _solve_also(self, program: Program, time_limit: float, *, for_duals: bool = False) -> Outcome:
        settings = replace(
            self._settings, safeguards=self._settings.safeguards or for_duals, journal=Journal()
        )
        return Driver(self._solver, program, settings, Callbacks()).solve(time_limit)


def _is_plainly_infeasible(program: Program) -> bool:
    """Solvers differ on such models: some refuse them, and some crash."""
    return any(map(float.__gt__, map(float, program.lower), map(float, program.upper))) or any(
        not (row.columns or row.products) and not row.lower <= 0 <= row.upper for row in program.rows
    )
