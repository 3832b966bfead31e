"""Orders forced in or out, and `explain`, against enumeration."""

import json
from dataclasses import replace

import pytest
from support.methods import PAIRS, assert_proved, is_unsupported, run
from support.outside_formats import micbench as command
from support.studies import ROOT
from support.what_ifs import best_that_obeys, check_explanation, random_restriction

import micbench
from micbench.analysis.runs import Results
from micbench.cli.day_search import ready_search
from micbench.day.explanation import explanation
from micbench.day.what_if import WhatIf
from micbench.instances.random_books import european_book, random_book


@pytest.mark.parametrize(
    ("formulation", "solver"), [p for p in PAIRS if p[1] in ("scip", "none")] + [("lazy-mic", "highs")]
)
def test_forced_runs_agree_with_enumeration(formulation, solver):
    impossible = 0
    for seed in range(40 if solver == "none" else 16):
        book = (european_book if seed % 2 else random_book)(seed)
        accept, reject = random_restriction(book, seed)
        record = run(book, formulation, solver, accept=accept, reject=reject, presolve=seed % 4 < 2).record
        if is_unsupported(formulation, solver):
            continue
        if (best := best_that_obeys(book, accept, reject)) is None:
            impossible += 1
            assert record.status == "infeasible" and record.message.startswith("no valid clearing accepts"), (
                seed
            )
        else:
            assert_proved(record, best)
            assert set(accept) <= set(record.accepted) and not set(reject) & set(record.accepted)
    assert impossible


@pytest.mark.parametrize(
    "formulation",
    ["iterative", ROOT / "tests/fixtures/released-plugins/spatial.py"],
    ids=["heuristic", "released"],
)
def test_other_methods_obey_too(formulation):
    record = micbench.solve("cases/either-not-both", formulation=formulation, accept="dear").record
    assert (record.accepted, record.accept) == (["dear"], ["dear"])


def test_explanations_agree_with_enumeration():
    assert (
        sum(check_explanation((european_book if seed % 2 else random_book)(seed), seed) for seed in range(30))
        > 5
    )


def test_a_forced_run_neither_refutes_nor_ranks_against_a_free_one():
    free, forced = (micbench.solve("cases/either-not-both", reject=ids).record for ids in ([], ["cheap"]))
    results = Results([free, forced])
    assert forced.welfare < free.welfare and free.run_id != forced.run_id
    assert [(r.book.name, r.outcome) for r in results.runs] == [
        ("cases/either-not-both", "optimal"),
        ("cases/either-not-both (reject cheap)", "optimal"),
    ]


def test_the_command_says_why_nothing_obeys_and_suggests_an_id():
    done = command("solve", "cases/income-short", "--accept", "plant")
    assert done.returncode == 1 and "no valid clearing accepts plant: even at the best prices" in done.stderr
    for arguments in (
        ("solve", "cases/income-short", "--reject", "plnt"),
        ("explain", "cases/income-short", "plnt"),
    ):
        done = command(*arguments)
        assert done.returncode == 2 and "did you mean 'plant'" in done.stderr


def test_explain_gives_both_welfares_and_the_fixed_term_that_would_do():
    answer = json.loads(command("explain", "cases/income-short", "plant", "--json").stdout)
    assert (answer["accepted"], answer["welfare_if_accepted"], answer["welfare_if_rejected"]) == (
        False,
        None,
        4000,
    )
    assert "paradoxically rejected" in answer["reason"]
    assert f"a fixed term of {answer['threshold']['taken_at']:,.2f} EUR or less" in answer["reason"]


@pytest.mark.parametrize(("scale", "precision"), [(1, 0.01), (10, 0.1), (1000, 1), (100_000, 1)])
def test_a_fixed_term_is_given_no_finer_than_it_is_known(scale, precision):
    book = micbench.read_book("cases/income-short")
    plant = book.complex[0]
    exact = scale * WhatIf(book, plant.id, ready_search()).threshold().taken_at
    steps = replace(plant.steps, quantity=scale * plant.steps.quantity)
    plant = replace(plant, steps=steps, fixed_term=scale * plant.fixed_term)
    book = replace(book, orders=replace(book.orders, quantity=scale * book.orders.quantity), complex=(plant,))
    case = WhatIf(book, plant.id, ready_search())
    found = case.threshold()
    assert (found.taken_at, found.precision) == (exact, precision)
    assert (f"of {exact:,.0f} EUR or less" in explanation(case, found)[-1]) == (precision == 1)
