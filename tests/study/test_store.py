import json

import pytest

from micbench import InputError, read_records


def line(**keys):
    record = {"format": 1, "instance": "día", "formulation": "f", "solver": "highs", "status": "optimal"}
    return json.dumps(record | keys, ensure_ascii=False) + "\n"


def folder_of(path, content):
    path.mkdir(exist_ok=True)
    (path / "runs.jsonl").write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def test_a_last_line_cut_at_any_byte_is_dropped(tmp_path):
    last = line(seed=1).encode()
    for length in range(len(last) - 1):
        folder_of(tmp_path, line().encode() + last[:length])
        assert [record.seed for record in read_records(tmp_path)] == [0]
    assert len(read_records(folder_of(tmp_path, line().encode() + last[:-1]))) == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_records_as_editors_save_them(tmp_path, encoding):
    text = f"{line()}\n{line(seed=1, added_later=5)}".replace("\n", "\r\n")
    records = read_records(folder_of(tmp_path, text.encode(encoding)))
    assert [(record.instance, record.seed) for record in records] == [("día", 0), ("día", 1)]


def test_a_repeated_run_counts_once_within_a_folder_and_across_folders(tmp_path, caplog):
    one = folder_of(tmp_path / "one", line(run_id="a", welfare=1) + line(run_id="b", welfare=2))
    two = folder_of(tmp_path / "two", line(run_id="b", welfare=3) + line(run_id="c", welfare=4, time_limit=5))
    assert [record.welfare for record in read_records(one)] == [2]
    assert [record.welfare for record in read_records([one, two, two / "runs.jsonl"])] == [3, 4]
    (note,) = caplog.messages
    assert f"1 of the records in {one}, because {two} holds the same runs" in note


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (line()[:30] + "\n" + line(), "line 1: not a run record"),
        (line() + line(format=2), "line 2: the record has format 2"),
        (line(status="great"), "line 1: not a run record: .*status"),
        ("hello", "line 1: not a run record"),
    ],
)
def test_damage_is_not_passed_over(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read_records(folder_of(tmp_path, content))


def test_a_folder_without_records_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a results folder"):
        read_records(tmp_path)
