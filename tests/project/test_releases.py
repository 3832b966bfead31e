"""What a release wrote, and what was written against it, still works."""

import json

import pytest
from support.methods import assert_proved, run
from support.studies import ROOT

import micbench

FIXTURES = ROOT / "tests/fixtures"
CHECKSUMS = json.loads((FIXTURES / "released-checksums.json").read_text())


@pytest.mark.parametrize("plugin", sorted((FIXTURES / "released-plugins").glob("*.py")), ids=lambda p: p.stem)
def test_a_copy_of_a_released_formulation_runs_as_a_plugin(plugin):
    assert_proved(micbench.solve("cases/either-not-both", formulation=plugin, solver="scip").record, 6600)
    assert_proved(run(micbench.read_book("cases/income-met"), plugin, "scip", presolve=False).record, 6400)


@pytest.mark.parametrize("real", [False, True], ids=["shipped", "real"])
def test_each_library_book_keeps_its_checksum(real, request):
    if real:
        request.getfixturevalue("real_data")
    names = [name for name in CHECKSUMS if name.startswith(("madani", "omie")) == real]
    assert {name: micbench.read_book(name).checksum for name in names} == {n: CHECKSUMS[n] for n in names}
