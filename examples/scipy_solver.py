"""A solver adapter for SciPy's `milp` and `linprog`, to show how little one needs."""

import numpy as np
import scipy
from scipy.optimize import LinearConstraint, linprog, milp

from micbench.solvers import Watcher

FEATURES = set()
ENDINGS = {0: "optimal", 1: "time_limit", 2: "infeasible", 3: "unbounded", 4: "unbounded"}


def version():
    return scipy.__version__


class Session:
    def __init__(self, program, settings, callbacks):
        self.program, self.settings, self.watcher = program, settings, Watcher(callbacks)
        self.matrix = np.zeros((len(program.rows), len(program.cost)))
        for number, row in enumerate(program.rows):
            self.matrix[number, row.columns] = row.values

    def solve(self, time_limit):
        program, options = self.program, {"time_limit": time_limit}
        cost, bounds = -np.array(program.cost), (program.lower, program.upper)  # SciPy minimises
        lower, upper = (
            np.array([row.lower for row in program.rows]),
            np.array([row.upper for row in program.rows]),
        )
        if program.is_continuous:
            result, duals = self.solve_linear(cost, np.transpose(bounds), lower, upper, options)
            bound = result.fun if result.success else None
        else:
            # SciPy's gap leaves out the offset, so only a gap of 0 is sure to be small enough.
            options["mip_rel_gap"] = 0 if program.offset else self.settings.gap
            rows = LinearConstraint(self.matrix, lower, upper)
            result = milp(cost, integrality=program.integer, bounds=bounds, constraints=rows, options=options)
            bound, duals = result.get("mip_dual_bound"), None
        if self.settings.log_file:
            with self.settings.log_file.open("a") as log:
                print(result.message, file=log)
        if result.x is not None:
            self.watcher.incumbent(result.x)
        objective, bound = (
            None if value is None else program.offset - value for value in (result.fun, bound)
        )
        return self.watcher.outcome(ENDINGS[result.status], result.x, objective, bound, duals=duals)

    def solve_linear(self, cost, bounds, lower, upper, options):
        above, below = np.isfinite(upper), np.isfinite(lower)
        matrix, sides = np.vstack([self.matrix[above], -self.matrix[below]]), [*upper[above], *-lower[below]]
        result, duals = linprog(cost, matrix, sides, bounds=bounds, options=options), np.zeros(len(upper))
        if result.success:
            duals[above] -= result.ineqlin.marginals[: above.sum()]
            duals[below] += result.ineqlin.marginals[above.sum() :]
        return result, list(duals)


load = Session
