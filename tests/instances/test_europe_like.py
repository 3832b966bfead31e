from dataclasses import replace

import numpy as np
import pytest

from micbench.errors import InputError
from micbench.instances.europe_like import SHIPPED, Knobs, europe_like
from micbench.instances.library import load_book
from micbench.instances.meshed_grid import nodal_ptdf
from micbench.instances.summary import shape_of, summarise


@pytest.mark.parametrize("size", SHIPPED)
def test_the_shipped_books_are_what_their_seeds_give(size):
    assert europe_like(SHIPPED[size], f"europe-like-{size}") == load_book(f"europe-like/{size}")


@pytest.mark.parametrize("name", ["europe-like/lines-2", "europe-like/region-2", "europe-like/medium"])
def test_a_book_on_demand_has_the_shape_that_is_listed(name):
    shape = shape_of(load_book(name))
    assert {key: getattr(summarise(name), key) for key in shape} == shape


def test_each_knob_gives_its_count():
    knobs = Knobs(zones=6, periods=3, blocks=50, links=7, groups=4, scalable=5, region=4, constraints=9)
    book = europe_like(knobs)
    (region,) = book.regions
    assert (len(book.zones), book.periods, len(book.blocks), len(book.complex)) == (6, 3, 50, 5)
    assert sum(block.parent is not None for block in book.blocks) == 7
    assert len({block.group for block in book.blocks} - {None}) == 4
    assert region.ptdf.shape == (27, 4) and np.abs(region.ptdf).max() <= 1
    assert not any({line.source, line.target} <= set(region.zones) for line in book.lines)
    with pytest.raises(InputError, match="--region: must be from 0 to 6"):
        europe_like(replace(knobs, region=7))


def test_the_ptdfs_keep_both_of_kirchhoffs_laws():
    branches, reactance = [(0, 1), (1, 2), (0, 2), (2, 3), (1, 3)], np.array([1.0, 2.0, 0.5, 1.5, 3.0])
    ptdf, incidence = nodal_ptdf(4, branches, reactance), np.zeros((4, 5))
    for number, ends in enumerate(branches):
        incidence[list(ends), number] = 1, -1
    assert incidence @ ptdf == pytest.approx(np.eye(4) - np.eye(4)[:, :1])
    for loop in ([1, 1, -1, 0, 0], [0, 1, 0, 1, -1]):
        assert (reactance * loop) @ ptdf == pytest.approx(0)
