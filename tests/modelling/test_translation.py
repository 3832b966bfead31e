"""The solver gets the model that was written, or the model is refused by name."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from support.methods import SOLVERS, context_for
from support.random_models import by_enumeration, random_model

from micbench.instances.library import load_book
from micbench.market.model import Market
from micbench.modelling import dispatch, implies
from micbench.modelling.translation import Translation
from micbench.solvers import UnsupportedError

BOOK = load_book("cases/income-met")


def model_of():
    return dispatch(Market.from_book(BOOK))


def solved(model, solver="highs", **keywords):
    return context_for(BOOK, solver).solve(model, subproblem=True, **keywords)


@pytest.mark.parametrize("solver", SOLVERS)
def test_random_models_agree_with_a_reference_that_evaluates_them_in_pyomo(solver):
    statuses = set()
    for seed in range(150):
        expected, solution = by_enumeration(seed), solved(random_model(seed)[0], solver)
        statuses.add(solution.status)
        assert solution.status == ("infeasible" if expected is None else "optimal"), seed
        assert solution.objective == pytest.approx(expected, abs=1e-4), seed
    assert statuses == {"optimal", "infeasible"}


@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize("solver", SOLVERS)
def test_an_implication_on_a_block_binds_until_the_block_is_switched_off(solver, native):
    model = model_of()
    model.native_indicators, model.part = native, pyo.Block([1, 2])
    implies(model.part[2], model.accepted["plant"], model.step[0] <= 10)
    assert len(Translation(model).program.indicators) == native
    assert solved(model, solver).objective == pytest.approx(4400)
    model.part[2].deactivate()
    assert solved(model, solver).objective == pytest.approx(6400)


def with_variable(**keywords):
    def edit(model):
        model.odd = pyo.Var(**keywords)
        model.row = pyo.Constraint(expr=model.odd <= model.step[0])

    return edit


def with_row(rule):
    return lambda model: model.add_component("odd", pyo.Constraint(rule=rule))


def with_free_variable(edit):
    return lambda model: (model.add_component("odd", pyo.Var([0, 1])), edit(model))


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (with_variable(domain=pyo.Set(initialize=[0, 2, 5])), "domain of the Var 'odd'"),
        (with_variable(domain=pyo.RangeSet(0, 10, 2)), "domain of the Var 'odd'"),
        (with_variable(domain=pyo.RangeSet(0.5, 3.5, 1)), "domain of the Var 'odd'"),
        (lambda m: implies(m, m.accepted["plant"], m.step[0] < 3), r"'step\[0\] +< +3' is a strict"),
        (lambda m: implies(m, m.accepted["plant"], math.nan * m.step[0] <= 3), "coefficient that is NaN"),
        (with_row(lambda m: math.nan * m.step[0] <= 3), "'odd' has a coefficient that is NaN"),
        (with_row(lambda m: math.inf * m.step[0] <= 3), "'odd' has a coefficient that is NaN or infinite"),
        (with_row(lambda m: m.step[0] <= math.nan), "'odd' has a bound that is NaN"),
        (with_row(lambda m: abs(m.step[0]) <= 3), "'odd' has a term that is neither"),
        (lambda m: m.add_component("odd", Disjunction(expr=[[m.step[0] <= 1], [m.step[0] >= 9]])), "'odd'"),
        (with_free_variable(lambda m: implies(m, m.accepted["plant"], m.odd[0] <= 1)), r"'odd\[0\]' lacks"),
        (with_free_variable(lambda m: m.add_component("s", pyo.SOSConstraint(var=m.odd, sos=1))), "lacks"),
        (lambda m: m.add_component("odd", pyo.SOSConstraint(var=m.volume, sos=3)), "'odd' must be of level"),
    ],
)
def test_what_cannot_be_carried_over_is_refused_by_name(edit, words):
    edit(model := model_of())
    with pytest.raises(UnsupportedError, match=words):
        solved(model)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_infinite_side_is_a_free_row(solver):
    model = model_of()
    model.free = pyo.Constraint(expr=model.step[0] <= math.inf)
    implies(model, model.accepted["plant"], model.step[0] >= -math.inf)
    assert solved(model, solver).objective == pytest.approx(6400)


def test_a_mutable_parameter_and_the_objective_add_no_variable():
    model = model_of()
    before = len(Translation(model).program.cost)
    model.limit = pyo.Param(initialize=10, mutable=True)
    model.row = pyo.Constraint(expr=model.step[0] <= model.limit)
    assert len(Translation(model).program.cost) == before == 4


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", ["income-met", "sloped"])
def test_a_balances_dual_is_minus_the_price_once_the_binaries_are_fixed(solver, case):
    book = load_book(f"cases/{case}")
    model, context = dispatch(Market.from_book(book)), context_for(book, solver)
    with pytest.raises(KeyError, match="no free integer variable"):
        context.solve(model).duals[model.balance[1]]
    prices = context.dispatch_prices(context.best_selection)
    for name, binary in model.accepted.items():
        binary.fix(name in context.best_selection)
    assert context.solve(model, subproblem=True).duals[model.balance[1]] == pytest.approx(
        -prices[0, 0], abs=0.05
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_subproblem_may_minimise_and_has_duals_of_ranges(solver):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.range = pyo.Constraint(expr=(2, model.x, 5))
    model.row = pyo.Constraint(expr=model.y <= 4)
    model.cost = pyo.Objective(expr=3 * model.x - 2 * model.y + 1)
    solution = solved(model, solver)
    assert (solution.objective, solution.selection) == (pytest.approx(-1), None)
    assert [solution.duals[row] for row in (model.range, model.row)] == pytest.approx([3, -2])
