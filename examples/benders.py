"""Benders' method: a master chooses the selection, and the duals of its dispatch bound the welfare."""

import pyomo.environ as pyo

from micbench.modelling import dispatch, forbid

LINEAR_ORDERS = False


def search(market, context):
    sub = dispatch(market)
    for binary in sub.accepted.values():
        binary.domain = pyo.UnitInterval
    most = context.solve(sub, subproblem=True).bound
    if most is None:  # the time is up
        return
    sub.choice = pyo.Param(market.ids, initialize=0.0, mutable=True)
    sub.pin = pyo.Constraint(market.ids, rule=lambda sub, name: sub.accepted[name] == sub.choice[name])

    master = pyo.ConcreteModel()
    master.accepted = pyo.Var(market.ids, domain=pyo.Binary)
    master.welfare = pyo.Var(bounds=(None, most))
    master.objective = pyo.Objective(expr=master.welfare, sense=pyo.maximize)

    def separate(selection):
        cuts = []
        if context.settle(selection) is None:
            cuts.append(forbid(master, selection, set(market.ids) - selection))
        elif master.welfare.value <= context.settle(selection):
            return []
        for name in market.ids:
            sub.choice[name] = float(name in selection)
        solution = context.solve(sub, subproblem=True)
        context.count(subproblems=1)
        if solution.status == "optimal":
            # The dispatch's welfare is concave in the choice, so it lies under this plane.
            slopes = (
                solution.duals[sub.pin[name]] * (master.accepted[name] - float(name in selection))
                for name in market.ids
            )
            cuts.append(master.welfare <= solution.objective + sum(slopes))
        return cuts

    context.solve(master, separate=separate)
