import json
import os
from importlib.resources import files
from pathlib import Path

import pytest
from support.outside_formats import FIXTURES, micbench, write_madani

from micbench.errors import InputError
from micbench.instances.catalogue import real_books
from micbench.instances.library import NotFetchedError, best_known_welfare, instance_names, load_book, resolve
from micbench.study.study_file import read_study


def test_best_known_welfare_agrees_with_the_cases_and_names_only_library_books():
    library = files("micbench.instances")
    for name, expected in json.loads((library / "cases-expected.json").read_bytes()).items():
        assert best_known_welfare(f"cases/{name}") == expected["welfare"]
    assert (
        {name for name in real_books() if not name.startswith("coupled/")}
        <= set(json.loads((library / "best-known.json").read_bytes()))
        <= set(instance_names())
    )
    assert best_known_welfare("my-book.json") is None


def test_patterns_match_library_names_in_natural_order(real_data):
    assert resolve("madani/*", Path()) == [f"madani/daminst-{number}" for number in range(1, 11)]
    assert resolve("cases/price-range", Path()) == ["cases/price-range"]


def test_patterns_match_books_beside_the_study(tmp_path):
    base = tmp_path / "[study]"
    write_madani(base / "books" / "folder")
    (base / "books" / "results").mkdir()
    for name in ("day-10.json", "day-2.csv", "[a].json", "README.md", "~$day.xlsx"):
        (base / "books" / name).touch()
    found = [Path(path).name for path in resolve("books/*", base)]
    assert found == ["[a].json", "day-2.csv", "day-10.json", "folder"]
    assert resolve("books/[a].json", base) == [str(base / "books/[a].json")]
    with pytest.raises(InputError, match=r"books/\*.gz: no such file"):
        resolve("books/*.gz", base)


def test_a_path_that_is_also_a_library_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_madani(tmp_path / "cases" / "sloped")
    (path,) = resolve("./cases/sloped", Path())
    assert load_book(path).zones == ("11", "12")
    assert load_book("cases/sloped").zones == ("A",)


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'cases/income-met'"):
        load_book("cases/income-mte")


def test_a_book_that_is_not_fetched_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setenv("MICBENCH_DATA", str(tmp_path))
    with pytest.raises(NotFetchedError, match="run `micbench fetch omie/20250621`"):
        load_book("omie/20250621")
    with pytest.raises(NotFetchedError, match=r'run `micbench fetch "madani/\*"`'):
        resolve("madani/*", tmp_path)


def test_options_of_another_format_are_refused(tmp_path):
    for option in (["--orders", "scalable"], ["--france-prices", FIXTURES / "book.csv"]):
        done = micbench("convert", FIXTURES / "book.json", tmp_path / "out.json", *option)
        assert done.returncode == 2
        assert option[0] in done.stderr and "applies only to" in done.stderr


def test_the_list_knows_books_that_are_not_fetched(tmp_path):
    environment = os.environ | {"MICBENCH_DATA": str(tmp_path)}
    books = {
        book["name"]: book
        for book in json.loads(micbench("list", "instances", "--json", env=environment).stdout)
    }
    assert list(books) == instance_names()
    real, case = books["madani-scalable/daminst-1"], books["cases/sloped"]
    assert (real["orders"], real["order_types"], real["available"]) == (4500, ["step", "scalable"], False)
    assert "Madani" in real["source"]
    assert (case["order_types"], case["best_known_welfare"], case["available"]) == (
        ["linear", "mic"],
        5600,
        True,
    )
    lines = micbench("list", "instances", env=environment).stdout.splitlines()
    (line,) = [line for line in lines if line.startswith("omie/20250318 ")]
    assert "55,010" in line and "231,577,759.68" in line and "not fetched" in line


def test_the_open_books_are_those_of_the_hard_study_and_the_list_shows_their_gaps(real_data):
    patterns = [pattern for part in read_study("hard").parts for pattern in part.instances]
    hard = {name for pattern in patterns for name in resolve(pattern, Path())}
    books = json.loads(micbench("list", "instances", "--json").stdout)
    gaps = {
        each["name"]: each["best_known_bound"] - each["best_known_welfare"] for each in books if each["open"]
    }
    assert set(gaps) == hard
    lines = {line.partition(" ")[0]: line for line in micbench("list", "instances").stdout.splitlines()}
    for name, gap in gaps.items():
        assert gap > 1e-6 * best_known_welfare(name)
        assert f" {gap:,.0f}" in lines[name]
