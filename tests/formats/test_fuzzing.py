"""Spoiled files give a book or an InputError that names a file, and never any other exception."""

import gzip
import io
import json
import os
import random
import re
import zipfile

import pytest
from support.outside_formats import (
    FIXTURES,
    old_cab,
    old_det,
    write_french_prices,
    write_madani,
    write_omie,
    write_small_day,
)

from micbench.errors import InputError
from micbench.formats.native.book import book_from_dict, book_to_dict
from micbench.formats.native.clearing import clearing_to_dict, read_clearing
from micbench.formats.omie.day import read_omie
from micbench.instances.library import load_book
from micbench.market.settle import settle

ROUNDS = int(os.environ.get("MICBENCH_FUZZ_ROUNDS", "250"))
WORDS = [
    *b'-1 0 99 1e999 NaN null true [] {} " , ; . - % 1,5 1.234 \\ud800 [end] [book] \xff \x00 \xc3'.split(),
    *(b"", b" ", b"\n", b"\r", b"\t", b"9" * 400, b"[" * 2000, "²".encode(), "٣".encode()),
]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def spoil(data, rng):
    for _ in range(rng.randint(1, 3)):
        at, word, lines = rng.randrange(len(data) + 1), rng.choice(WORDS), data.splitlines(keepends=True)
        token = rng.choice([*re.finditer(rb'[\w.-]+|"\w*"|$', data)])
        line = rng.randrange(len(lines) + 1)
        data = rng.choice(
            [
                data[:at],
                data[:at] + word + data[at:],
                data[:at] + word + data[at + len(word) :],
                data[:at] + rng.randbytes(1) + data[at + 1 :],
                data[: token.start()] + word + data[token.end() :],
                data[: token.start()] + word.rjust(len(token[0])) + data[token.end() :],
                b"".join(lines[:line] + lines[line + 1 :]),
                b"".join(lines[: line + 1] + lines[line:]),
            ]
        )
    return data


def spoil_member(data, rng):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed, "w") as new:
        chosen = rng.choice(
            [name for name in old.namelist() if "theme" not in name and "docProps" not in name]
        )
        for name in old.namelist():
            new.writestr(name, spoil(old.read(name), rng) if name == chosen else old.read(name))
    return packed.getvalue()


def fuzz(paths, read, spoiler=spoil):
    read()
    refused = 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        path = rng.choice(sorted(paths))
        clean = path.read_bytes()
        path.write_bytes(spoiler(clean, rng))
        try:
            read()
        except InputError as error:
            assert error.file, f"seed {seed}: {error}"
            refused += 1
        path.write_bytes(clean)
    assert refused > ROUNDS / 10


def read_and_write_back(path):
    book = load_book(path)
    assert book_from_dict(json.loads(json.dumps(book_to_dict(book)))) == book


@pytest.mark.parametrize(
    ("name", "spoiler"),
    [("json", spoil), ("json.gz", spoil), ("csv", spoil), ("xlsx", spoil), ("xlsx", spoil_member)],
)
def test_book_files(tmp_path, name, spoiler):
    path, data = tmp_path / f"book.{name}", (FIXTURES / f"book.{name.removesuffix('.gz')}").read_bytes()
    path.write_bytes(gzip.compress(data, mtime=0) if name.endswith(".gz") else data)
    fuzz([path], lambda: read_and_write_back(path), spoiler)


def test_madani_folders(tmp_path):
    fuzz(list(write_madani(tmp_path).iterdir()), lambda: read_and_write_back(tmp_path))


def test_omie_folders(tmp_path):
    fuzz(list(write_small_day(tmp_path).iterdir()), lambda: read_and_write_back(tmp_path))


def test_omie_folders_in_the_old_layout(tmp_path):
    offers = [old_cab(1, "C"), old_cab(2, fixed=50, variable=3, up=2)]
    write_omie(tmp_path, "20240610", offers, [old_det(n, t, 5, 40) for n in (1, 2) for t in (1, 2)])
    fuzz(list(tmp_path.iterdir()), lambda: read_and_write_back(tmp_path))


def test_omie_zip_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "month.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(write_small_day(tmp_path / "day").iterdir()):
            archive.writestr(zipfile.ZipInfo(path.name), path.read_bytes(), zipfile.ZIP_DEFLATED)
    fuzz([tmp_path / "month.zip"], lambda: load_book(tmp_path / "month.zip"))


def test_french_prices(tmp_path):
    path = write_french_prices(tmp_path / "fr.csv", "20250610")
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:1] + lines[194:386:8]))
    write_small_day(tmp_path)
    fuzz([path], lambda: read_omie(tmp_path, None, path))


def test_clearings(tmp_path):
    book, path = load_book(FIXTURES / "book.json"), tmp_path / "clearing.json"
    path.write_text(json.dumps({"clearing": clearing_to_dict(book, settle(book, []))}, indent=1))
    fuzz([path], lambda: read_clearing(book, path))
