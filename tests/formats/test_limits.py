import gzip
import json
import struct
import tracemalloc
import zipfile

import openpyxl
import pytest
import xlsxwriter
from support.outside_formats import FIXTURES, write_small_day

from micbench.errors import InputError
from micbench.formats.io.files import MAX_FILE_BYTES, MAX_LINES, MAX_VALUES
from micbench.instances.library import load_book
from micbench.market.validation import LIMITS


def assert_refused_in_little_memory(path, cause):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            load_book(path)
        assert tracemalloc.get_traced_memory()[1] < MAX_FILE_BYTES / 8
    finally:
        tracemalloc.stop()


def test_a_file_past_the_limit_is_not_read(tmp_path):
    with (tmp_path / "huge.json").open("wb") as stream:
        stream.truncate(MAX_FILE_BYTES + 1)
    assert_refused_in_little_memory(tmp_path / "huge.json", "the limit is 512 MB after unpacking")


def test_gzip_that_unpacks_past_the_limit(tmp_path):
    (tmp_path / "huge.json.gz").write_bytes(gzip.compress(b" " * 2**20) * 2000)
    assert_refused_in_little_memory(tmp_path / "huge.json.gz", "the limit is 512 MB after unpacking")


@pytest.mark.parametrize("name", ["month.zip", "book.xlsx"])
@pytest.mark.parametrize(("stated", "cause"), [(MAX_FILE_BYTES + 1, "the limit is 512 MB"), (100, "damaged")])
def test_a_zip_member_that_is_too_large_or_misstates_its_size(tmp_path, name, stated, cause):
    with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("DET_20250610.1", "")
        archive.writestr("CAB_20250610.1", bytes(MAX_FILE_BYTES // 7))
    data = bytearray((tmp_path / name).read_bytes())
    struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, stated)
    (tmp_path / name).write_bytes(data)
    assert_refused_in_little_memory(tmp_path / name, cause)


def test_a_cell_in_the_far_corner_of_a_sheet(tmp_path):
    workbook = openpyxl.load_workbook(FIXTURES / "book.xlsx")
    workbook["orders"]["XFD1048576"] = 1
    workbook.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="reaches to cell XFD1048576"):
        load_book(tmp_path / "book.xlsx")


@pytest.mark.parametrize("name", ["book.csv", "DET_20250610.1"])
def test_too_many_lines(tmp_path, name):
    (write_small_day(tmp_path) / name).write_bytes(b"[book]" + b"\n" * (MAX_LINES + 1))
    assert_refused_in_little_memory(tmp_path / name, "lines are more than the limit")


@pytest.mark.parametrize("name", ["book.json.gz", "book.csv.gz"])
def test_too_many_values(tmp_path, name):
    (tmp_path / name).write_bytes(gzip.compress(b"," * (MAX_VALUES // 100)) * 101)
    with pytest.raises(InputError, match="more than the limit of 60,000,000 values"):
        load_book(tmp_path / name)


def test_a_long_text_in_many_cells(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as workbook:
        workbook.add_worksheet("orders").write_column(0, 0, ["a" * 32_000] * 17_000)
    assert_refused_in_little_memory(tmp_path / "book.xlsx", "the limit is 512 MB after unpacking")


def test_too_many_zones(tmp_path):
    book = json.loads((FIXTURES / "book.json").read_bytes())
    book["zones"] += map(str, range(LIMITS["zones"] - 1))
    (tmp_path / "book.json").write_text(json.dumps(book))
    with pytest.raises(InputError, match="zones: 501 zones are more than the limit of 500"):
        load_book(tmp_path / "book.json")


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
@pytest.mark.parametrize(
    ("what", "count"),
    [("periods", 3), ("lines", 2), ("blocks and complex orders", 4), ("hourly orders and steps", 8)],
)
def test_each_limit_holds_in_each_format(monkeypatch, suffix, what, count):
    monkeypatch.setitem(LIMITS, what, count)
    load_book(FIXTURES / f"book.{suffix}")
    monkeypatch.setitem(LIMITS, what, count - 1)
    with pytest.raises(InputError, match=f"{count} {what} are more than the limit"):
        load_book(FIXTURES / f"book.{suffix}")
