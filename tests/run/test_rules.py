"""What a formulation says that it knows."""

import pytest
from support.methods import run
from support.studies import write_plugin

import micbench
from micbench.market.rules import RULES, Rule
from micbench.modelling import SHARED_RULES
from micbench.run.formulation import formulation_names, is_built_in, load_formulation, takes_no_solver

SEARCH = "\nNEEDS_SOLVER = False\ndef search(market, context): context.report([])"


@pytest.mark.parametrize(
    ("lines", "known"),
    [
        ("", "load-gradients linear-orders"),
        ("LOAD_GRADIENTS = False; FLOW_BASED = True", "linear-orders flow-based"),
        ("RULES = set()", ""),
        ("RULES = ['flow-based', 'linear-orders']; LINEAR_ORDERS = False", "flow-based"),
        ("RULES = {'balance': print}", "load-gradients linear-orders"),
    ],
)
def test_the_set_and_the_flags(tmp_path, lines, known):
    assert load_formulation(write_plugin(tmp_path, "mine", lines + SEARCH)).rules == set(known.split())


def test_a_file_with_all_the_flags_declines_a_later_rule(tmp_path, monkeypatch):
    monkeypatch.setitem(RULES, "storage", Rule("storage orders", lambda book: True))
    flags = "LOAD_GRADIENTS = LINEAR_ORDERS = LINKED_BLOCKS = FLOW_BASED = True"
    record = run(micbench.read_book("cases/income-met"), write_plugin(tmp_path, "old", flags + SEARCH)).record
    assert record.status == "unsupported" and "storage orders" in record.message


def test_a_misspelt_rule_is_refused(tmp_path):
    assert set(RULES) >= SHARED_RULES
    with pytest.raises(micbench.InputError, match=r"mine.py.*flow_based.*flow-based"):
        load_formulation(write_plugin(tmp_path, "mine", "RULES = {'flow_based'}" + SEARCH))


def test_the_built_ins_without_a_solver_are_known_before_their_import():
    for name in filter(is_built_in, formulation_names()):
        assert takes_no_solver(name) != load_formulation(name).needs_solver, name
