import pytest
from support.books import micbench

from micbench.instances.library import load_book


def test_a_week_is_written_and_other_books_are_not_replaced(tmp_path):
    out = tmp_path / "new" / "week"
    assert micbench("generate", "paper-week-linear", "--out", out).returncode == 0
    assert sorted(path.name for path in out.iterdir()) == [f"day-{day}.json.gz" for day in range(1, 8)]
    shipped = load_book("paper-week-linear/day-3")
    assert load_book(out / "day-3.json.gz") == shipped

    (out / "day-1.json.gz").unlink()
    refused = micbench("generate", "paper-week-linear", "--out", out, "--seed", 1)
    assert refused.returncode == 2
    assert "day-2.json.gz" in refused.stderr and "--force" in refused.stderr
    assert not (out / "day-1.json.gz").exists()

    assert micbench("generate", "paper-week-linear", "--out", out, "--seed", 1, "--force").returncode == 0
    assert load_book(out / "day-3.json.gz").checksum != shipped.checksum


def test_a_sweep_shares_a_folder_and_can_be_repeated(tmp_path):
    for options in ([], [], ["--zones", 3, "--seed", 4]):
        result = micbench("generate", "iberian-like", "--size", "small", "--out", tmp_path, *options)
        assert result.returncode == 0
    assert load_book(tmp_path / "small.json.gz") == load_book("iberian-like/small")
    assert len(load_book(tmp_path / "small-zones-3-seed-4.json.gz").zones) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["iberian"], "did you mean 'iberian-like'"),
        (["paper-week", "--zones", 3], "--zones"),
        (["iberian-like", "--size", "smal"], "did you mean 'small'"),
        (["iberian-like", "--periods", 0], "--periods: must be from 1 to 96"),
    ],
)
def test_bad_usage_exits_with_2_and_writes_nothing(tmp_path, arguments, message):
    result = micbench("generate", *arguments, "--out", tmp_path / "out")
    assert result.returncode == 2
    assert message in result.stderr
    assert not (tmp_path / "out").exists()
