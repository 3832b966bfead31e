"""Small random Pyomo models, and their optima by a way that shares nothing with micbench's translation."""

from functools import cache
from itertools import product
from random import Random

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

from micbench.modelling import implies

DOMAINS = [
    (pyo.Binary, None),
    (pyo.Binary, (1, 1)),
    (pyo.Integers, (-1.5, 1.2)),
    (pyo.NonNegativeIntegers, (-4, 2)),
    (pyo.RangeSet(1, 3), None),
    (pyo.Set(initialize=[0, 1, 2]), None),
]


def random_model(seed):
    """The model, and its implications that are in force."""
    dice, model = Random(seed), pyo.ConcreteModel()
    model.z = pyo.Var(range(2), domain=pyo.Binary)
    model.x = pyo.Var(range(3), bounds=lambda *_: dice.choice([(0, 4), (-3, 3), (-2.5, 0), (0, 1.5)]))
    model.inner = pyo.Block(range(2))
    model.inner[1].deep = pyo.Block()
    domain, bounds = dice.choice(DOMAINS)
    model.inner[0].k = pyo.Var(domain=domain, bounds=bounds)
    model.scale = pyo.Param(initialize=dice.choice([1, 2]), mutable=True)
    variables = [*model.z.values(), *model.x.values(), model.inner[0].k]
    for variable in variables[:-1]:
        if dice.random() < 0.12:
            variable.fix(dice.choice([0, 1]) if variable.is_binary() else 0)

    def expression():
        return sum(
            dice.choice([-2, -1, 1, 3, model.scale]) * each
            for each in dice.sample(variables, dice.randint(1, 3))
        )

    def relation():
        side, kind = dice.randint(-1, 4), dice.choice("<<<>>r=")
        if kind == "r":
            return pyo.inequality(side - 4, expression(), side)
        return {
            "<": expression() <= side,
            ">": expression() + 3 >= expression(),
            "=": expression() == side / 2,
        }[kind]

    blocks, switched_off = [model, model.inner[0], model.inner[1].deep], dice.random() < 0.25
    implications = []
    for number in range(dice.randint(2, 5)):
        block, constraint = dice.choice(blocks), relation()
        if dice.random() < 0.5:
            block.add_component(f"row{number}", pyo.Constraint(expr=constraint))
            continue
        binary, when = model.z[dice.randrange(2)], dice.random() < 0.6
        implies(block, binary, constraint, when=when)
        if not (switched_off and block is blocks[2]):
            implications.append((binary, when, constraint))
    if switched_off:
        model.inner[1].deactivate()
    if dice.random() < 0.5:
        weights = dict(zip(model.x, dice.sample([1, 2, 5], 3), strict=True))
        model.ordered = pyo.SOSConstraint(var=model.x, sos=dice.choice([1, 2]), weights=weights)
    model.native_indicators = dice.random() < 0.7
    gain = sum(dice.randint(-3, 5) * variable for variable in variables) + 7
    model.objective = pyo.Objective(expr=gain, sense=dice.choice([pyo.maximize, pyo.minimize]))
    return model, implications


@cache
def by_enumeration(seed):
    """Try every integer point and every run of the ordered set, with an LP for the rest.

    None if infeasible.
    """
    model, implications = random_model(seed)
    integers, xs = [*model.z.values(), model.inner[0].k], list(model.x.values())
    choices = [
        [v.value] if v.fixed else [k for k in range(-3, 5) if v.lb <= k <= v.ub and k in v.domain]
        for v in integers
    ]
    bounds = [(0, 0) if x.fixed else x.bounds for x in xs]
    runs = [xs]
    if ordered := model.component("ordered"):
        members = [x for x, _ in sorted(ordered.get_items(), key=lambda item: item[1])]
        runs = [members[k : k + ordered.level] for k in range(4 - ordered.level)]

    def plane(expression):
        """The slopes and the constant, by evaluating at the origin and at each unit point."""
        heights = []
        for point in np.eye(4, 3):
            for x, value in zip(xs, point, strict=True):
                x.set_value(value, skip_validation=True)
            heights.append(pyo.value(expression))
        return np.array(heights[:3]) - heights[3], heights[3]

    sign, found = int(model.objective.sense), []
    for point in product(*choices):
        for variable, value in zip(integers, point, strict=True):
            variable.set_value(value)
        relations = [row.expr for row in model.component_data_objects(pyo.Constraint, active=True)]
        relations += [row for binary, when, row in implications if binary.value == when]
        differences = [a - b for row in relations for a, b in zip(row.args, row.args[1:], strict=False)]
        differences += [row.args[1] - row.args[0] for row in relations if "Equality" in type(row).__name__]
        planes, (slopes, constant) = [plane(each) for each in [*differences, 0]], plane(model.objective.expr)
        for run in runs:
            box = [
                limits if any(x is member for member in run) else (0, 0)
                for x, limits in zip(xs, bounds, strict=True)
            ]
            result = linprog(sign * slopes, [a for a, _ in planes], [-b for _, b in planes], bounds=box)
            if result.success:
                found.append(result.fun + sign * constant)
    return sign * min(found) if found else None
