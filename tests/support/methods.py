"""Running one method in this process."""

import os
from functools import cache
from pathlib import Path

import pytest
from support.oracle import brute_force

from micbench.formats.native.book import read_json_book
from micbench.instances.random_books import random_book
from micbench.market.model import Market
from micbench.run.clock import Clock
from micbench.run.context import RunContext
from micbench.run.record import bound_is_refuted, welfare_matches
from micbench.run.spec import RunSpec
from micbench.run.steps import run_one
from micbench.solvers import Settings
from micbench.solvers.highs import fix_threads
from micbench.solvers.registry import solver_version

WITH_SOLVER = ["bilinear", "primal-dual", "indicator-split", "lazy-mic", "spatial", "curve-hull", "benders"]
SOLVERS = ["highs", "scip", "gurobi", "cplex", "xpress"]
PYOMO_SOLVERS = ["pyomo:cbc", "pyomo:glpk"]
PAIRS = [(name, solver) for name in WITH_SOLVER for solver in SOLVERS] + [("selection-search", "none")]
BARE = {"priorities": False, "proposals": False}
"""The options of a logic model under which no proposed clearing can hide a fault of the model or solver."""


def need(solver):
    if solver != "none" and solver_version(solver) is None:
        (pytest.fail if os.environ.get("MICBENCH_REQUIRE_ALL") else pytest.skip)(f"{solver} is not installed")


def run(book, formulation, solver="none", **settings):
    need(solver)
    return run_one(book, RunSpec(instance=book.name, formulation=str(formulation), solver=solver, **settings))


def context_for(book, solver):
    need(solver)
    fix_threads(1)
    return RunContext(Market.from_book(book), solver, Settings(1e-9), Clock(60, 0.0), lambda: None)


def bare(formulation):
    return {"formulation_options": BARE} if formulation in ("bilinear", "indicator-split", "spatial") else {}


def is_unsupported(formulation, solver):
    return formulation == "bilinear" and solver in ("highs", "cplex")


def assert_proved(record, optimum):
    where = f"{record.instance}, presolve {record.presolve}: {record.message}"
    assert record.status == "optimal", where
    assert welfare_matches(record.welfare, optimum), where
    assert not bound_is_refuted(record.bound, optimum), where


@cache
def solved_random_book(seed, make=random_book):
    book = make(seed)
    return book, brute_force(book)[0]


@cache
def solved_stored_book(name):
    """A book that once showed a fault. It is a file, so that no change to a generator can swap it."""
    book = read_json_book(Path(__file__).parents[1] / f"fixtures/books/{name}.json")
    return book, brute_force(book)[0]
