import json

import pytest
from support.books import book_of, buy, micbench, sell

from micbench.formats.native.book import write_json_book

VALID = {"prices": {"A": [50]}, "orders": [1] + [0.5] * 12}


@pytest.fixture
def check(tmp_path):
    write_json_book(book_of(buy(60, 80), *[sell(10, 50)] * 12), tmp_path / "book.json")

    def run(clearing, *options, encoding="utf-8"):
        (tmp_path / "clearing.json").write_text(json.dumps(clearing), encoding=encoding)
        return micbench("check", tmp_path / "book.json", tmp_path / "clearing.json", *options)

    return run


def test_a_valid_clearing_exits_with_0(check):
    result = check(VALID, encoding="utf-16")
    assert (result.returncode, result.stderr) == (0, "")
    assert "Welfare 1,800.00 EUR" in result.stdout


def test_a_broken_rule_exits_with_1_and_a_long_list_is_cut(check):
    spoilt = VALID | {"prices": {"A": [55]}}
    result = check(spoilt)
    assert result.returncode == 1
    assert "hourly-order: orders[1], period 1" in result.stdout
    assert "(off by 5 EUR/MWh)" in result.stdout
    assert "hourly-order: 2 more" in result.stdout
    assert check(spoilt, "--all").stdout.count("hourly-order") == 12
    assert check(spoilt, "--price-tolerance", 6).returncode == 0


def test_json_stays_json_when_numbers_overflow(check):
    result = check(VALID | {"orders": [1e308] + [0.5] * 12}, "--json")
    verdict = json.loads(result.stdout, parse_constant=pytest.fail)
    assert (result.returncode, verdict["valid"], verdict["welfare"]) == (1, False, None)
    assert [found["rule"] for found in verdict["violations"]] == ["balance", "ratio-range"]


@pytest.mark.parametrize(
    ("clearing", "options", "message"),
    [
        (VALID | {"orders": [1]}, [], "clearing.json: orders"),
        (VALID, ["--money-tolerance", "nan"], "--money-tolerance"),
    ],
)
def test_bad_input_exits_with_2(check, clearing, options, message):
    result = check(clearing, *options)
    assert result.returncode == 2
    assert message in result.stderr
    assert "Traceback" not in result.stderr


def test_the_output_of_solve_is_checked(tmp_path):
    (tmp_path / "run.json").write_text(micbench("solve", "cases/load-gradient", "--json").stdout)
    result = micbench("check", "cases/load-gradient", tmp_path / "run.json")
    assert result.returncode == 0, result.stderr
    assert "Welfare 15,300.00 EUR" in result.stdout
