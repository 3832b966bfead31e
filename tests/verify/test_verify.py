import pytest
from support.studies import command, write_plugin

import micbench
from micbench.instances.random_books import random_book
from micbench.run.plugins import inspect_formulation
from micbench.run.record import RunRecord
from micbench.run.spec import RunSpec
from micbench.verify.enumeration import best_by_enumeration
from micbench.verify.shrink import book_size, shrink
from micbench.verify.trials import find_fault, trial_books, verify

LP_PRICES_ONLY = """
    from itertools import combinations
    import pyomo.environ as pyo
    from pyomo.contrib.solver.common.factory import SolverFactory
    from micbench.market.settle import MarketSettler
    from micbench.modelling import dispatch

    NEEDS_SOLVER = LINEAR_ORDERS = False

    def search(market, context):
        found = []
        for size in range(len(market.ids) + 1):
            for selection in combinations(market.ids, size):
                settled = MarketSettler(market).attempt(market.state_of(selection)).settlement
                if settled and (not selection or holds_at_the_lp_prices(market, selection)):
                    found.append((settled.welfare, selection))
        context.report(selection=max(found)[1], bound=max(found)[0])

    def holds_at_the_lp_prices(market, selection):
        model = dispatch(market)
        for name in market.ids:
            model.accepted[name].domain = pyo.Reals
            model.accepted[name].bounds = (int(name in selection),) * 2
        duals = SolverFactory("highs").solve(model).solution_loader.get_duals()
        prices = [abs(duals[row]) for row in model.balance.values()]
        for plant in market.plants:
            sold = [pyo.value(model.output[plant.id, t]) for t in range(market.periods)]
            earned = sum(mw * prices[plant.zone * market.periods + t] for t, mw in enumerate(sold))
            income = market.period_hours * earned
            need = plant.fixed_term + plant.variable_term * pyo.value(model.energy[plant.id])
            if plant.id in selection and income < need - 1e-6:
                return False
        return True
"""


def test_our_formulations_pass():
    """On a sample of the books. The tutorial's test has the whole command pass the example."""
    books = trial_books(4, seed=0)[::4]
    for name in micbench.list_formulations():
        facts = inspect_formulation(name)
        solvers = ["scip"] if facts.needs_solver else ["none"]
        result = verify(
            RunSpec(instance="", formulation=name, solver="", time_limit=100), facts, solvers, books
        )
        assert result.passed, (name, result)
        assert result.checked_books + result.unsupported_books == len(books)


def test_testing_only_the_prices_of_an_lp_fails_and_the_book_is_shrunk(tmp_path):
    plugin = write_plugin(tmp_path, "naive", LP_PRICES_ONLY)
    (tmp_path / "naive-fails.json").write_text("mine")
    done = command("verify", plugin, "--books", 0, "--out", tmp_path)
    assert done.returncode == 1
    assert "is optimal, but enumeration finds" in done.stdout
    assert (tmp_path / "naive-fails.json").read_text() == "mine"
    book = micbench.read_book(tmp_path / "naive-fails-2.json")
    assert (len(book.orders), len(book.complex), book.periods) == (2, 1, 1)
    record = micbench.solve(book, formulation=plugin).record
    assert record.welfare < best_by_enumeration(book)[0] - 1


def test_shrinking_takes_away_all_that_the_fault_does_not_need():
    def has_a_stop_step(book):
        return any(order.steps.scheduled_stop.any() for order in book.complex)

    large = [book for book in map(random_book, range(60)) if has_a_stop_step(book) and book.lines]
    assert large
    for book in large[:3]:
        small = shrink(book, has_a_stop_step, seconds=1000)
        assert (book_size(small), small.periods, len(small.zones), has_a_stop_step(small)) == (2, 1, 1, True)
        assert (small.complex[0].fixed_term, small.has_gradients) == (0, False)


def test_a_formulation_that_supports_nothing_does_not_pass():
    done = command("verify", "bilinear", "--solver", "highs", "--books", 0)
    assert done.returncode == 1
    assert "0 of 44 books checked, 44 unsupported" in done.stdout


@pytest.mark.parametrize(
    ("status", "welfare", "bound", "kind"),
    [
        ("optimal", 100, 100, None),
        ("feasible", 90, None, None),
        ("time_limit", 90, 120, None),
        ("optimal", 90, 90, "claim"),
        ("feasible", 90, 95, "claim"),
        ("time_limit", None, 95, "claim"),
        ("feasible", 110, None, "excess"),
        ("invalid", 100, 100, "invalid"),
        ("error", None, None, "error"),
    ],
)
def test_what_counts_as_a_fault(status, welfare, bound, kind):
    record = RunRecord(instance="", formulation="", solver="", status=status, welfare=welfare, bound=bound)
    fault = find_fault(record, optimum=100)
    assert (fault and fault.kind) == kind
