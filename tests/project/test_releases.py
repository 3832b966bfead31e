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


@pytest.mark.parametrize("plugin", sorted((FIXTURES / "released-plugins").glob("*.py")), ids=lambda p: p.stem)
def test_a_released_formulation_declines_the_rules_that_it_cannot_know(plugin):
    for name, flag in (("child-saves-parent", "LINKED_BLOCKS"), ("flow-based", "FLOW_BASED")):
        record = run(micbench.read_book(f"cases/{name}"), plugin, "scip").record
        assert record.status == "unsupported" and f"{flag} = True" in record.message


def test_the_stored_files_of_format_2_open_whole():
    folder = FIXTURES / "format-2"
    first, *others = (micbench.read_book(folder / f"book.{suffix}") for suffix in ("json", "csv", "xlsx"))
    assert first.has_links and first.regions and others == [first, first]
    records = micbench.read_records(folder / "results")
    assert [(record.status, record.book_checksum) for record in records] == [("optimal", first.checksum)] * 2
    for record in records:
        verdict = micbench.check(first, folder / f"results/clearings/{record.run_id}.json")
        assert verdict.valid and verdict.welfare == pytest.approx(record.welfare)
