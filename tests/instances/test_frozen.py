"""A frozen set never changes, and nothing else passes for it."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest
from support.studies import command, write_study

from micbench.errors import InputError
from micbench.instances.catalogue import real_books
from micbench.instances.fetch import downloads_for
from micbench.instances.frozen import frozen_sets
from micbench.instances.library import best_known_welfare, load_book, resolve
from micbench.instances.summary import summarise
from micbench.study.study_file import read_study

NAME = "benchmark-v1"
BOOKS = frozen_sets()[NAME]


def test_the_list_is_the_one_that_papers_cite():
    listed = json.dumps(BOOKS, sort_keys=True).encode()
    digest = hashlib.sha256(listed).hexdigest()
    assert digest == "eb8e7b690d3da7e2a39554c4999c64cbc0f75324a6d8423a11d82be7d9969308"
    assert read_study("benchmark").parts[0].instances == (NAME,)


@pytest.mark.parametrize("name", BOOKS)
def test_a_book_has_its_frozen_checksum_and_a_best_known_welfare(name, request):
    if name in real_books():
        request.getfixturevalue("real_data")
    assert load_book(name).checksum == BOOKS[name]
    assert best_known_welfare(name) > 0


def test_it_has_every_order_type_and_rule():
    kinds = {kind for name in BOOKS for kind in summarise(name).order_types}
    assert kinds == {
        "step",
        "linear",
        "block",
        "link",
        "mic",
        "scalable",
        "stop",
        "gradient",
        "region",
        "long",
        "loss",
        "ramp",
    }


def test_the_name_stands_for_its_books(real_data):
    assert resolve(NAME, Path()) == list(BOOKS)
    assert set(downloads_for([NAME])) == set(downloads_for(list(BOOKS))) < set(downloads_for([]))
    with pytest.raises(InputError, match="is a set of books"):
        load_book(NAME)
    with pytest.raises(InputError, match=f"did you mean '?{NAME}"):
        resolve("benchmark-v", Path())


def test_a_study_refuses_a_book_that_has_changed(real_data, tmp_path):
    data = tmp_path / "data"
    for file in downloads_for([NAME]):
        (data / file.path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(real_data / file.path, data / file.path)
    (file,) = (data / each.path for each in downloads_for(["ceyhan/r8"]))
    heading, _, *rest = file.read_bytes().splitlines(keepends=True)
    file.write_bytes(b"".join([heading, *rest]))
    study = write_study(tmp_path, instances=[NAME])
    done = command("run", study, "--dry-run", env={"MICBENCH_DATA": str(data)})
    assert done.returncode == 2
    assert "ceyhan/r8: this is not the book that benchmark-v1 froze" in " ".join(done.stderr.split())
