from dataclasses import replace

import numpy as np
import pytest
from support.books import micbench

from micbench.errors import InputError
from micbench.instances.europe_like import ON_DEMAND, SHIPPED, Knobs, europe_like
from micbench.instances.library import load_book
from micbench.instances.meshed_grid import nodal_ptdf
from micbench.instances.summary import shape_of, summarise


@pytest.mark.parametrize("size", SHIPPED)
def test_the_shipped_books_are_what_their_seeds_give(size):
    assert europe_like(SHIPPED[size], f"europe-like-{size}") == load_book(f"europe-like/{size}")


@pytest.mark.parametrize("size", ["lines-2", "region-2", "medium", "small-long", "every-rule"])
def test_a_book_on_demand_has_the_shape_that_is_listed(size):
    shape = shape_of(load_book(name := f"europe-like/{size}"))
    assert {key: getattr(summarise(name), key) for key in shape} == shape


@pytest.mark.parametrize(
    ("size", "checksum"),
    [
        ("lines-1", "df3127df5a4a930900be6133d7a47ab7ec5710044cca076edd0f1db5e15b1db5"),
        ("lumpy-region-2", "906b2910b6f10dc2ba18e279367fdadc7a038a0de55de2e01c4746adaa8580c1"),
        ("day-hourly", "72b363088b4f8578fb0bd2bebec11b9db6d7e82328aff0a79637fb631a4202cb"),
    ],
)
def test_a_book_on_demand_stays_what_it_was(size, checksum):
    assert europe_like(ON_DEMAND[size]).checksum == checksum


def test_today_has_the_size_of_the_real_auction():
    book = europe_like(ON_DEMAND["today"])
    assert book.checksum == "78310f43526c786ce25b70a783143941358adccc743c6cad5024b1957a3c0b5b"
    shape, orders = shape_of(book), book.orders
    assert {key: getattr(summarise("europe-like/today"), key) for key in shape} == shape
    assert (len(book.zones), book.periods, len(book.blocks), len(book.complex)) == (60, 96, 4000, 100)
    assert [len(region.ram) // 96 for region in book.regions] == [120, 85]
    in_regions = {zone for region in book.regions for zone in region.zones}
    assert set(orders.zone[orders.price != orders.price_end]) == in_regions
    energy = orders.quantity * orders.length
    assert energy[orders.length == 4].sum() / energy.sum() == pytest.approx(1 / 3, abs=0.01)
    lossy = {(line.source, line.target) for line in book.lines if line.loss}
    assert [ramp.borders[0] in lossy for ramp in book.ramps] == [True] * 6 + [False] * 6


@pytest.mark.parametrize(
    ("knobs", "message"),
    [
        ({"ramps": 7}, "--ramps: must be from 0 to 6"),
        ({"second_region": 1}, "--second-region: must be from 0 to 0"),
        ({"long": 0.5, "periods": 3}, "--length: must be at least 2, and divide the 3 periods"),
        ({"length": 4}, "--length: needs --long"),
    ],
)
def test_a_knob_that_does_not_fit_the_others_is_refused(knobs, message):
    with pytest.raises(InputError, match=message):
        europe_like(Knobs(orders=6, blocks=0, **knobs))


def test_the_command_takes_the_knobs_of_todays_rules(tmp_path):
    knobs = "--zones 6 --periods 6 --orders 8 --blocks 3 --region 2 --second-region 2 --mic 2 --linear 0.5"
    knobs += " --long 0.25 --length 3 --ramps 2 --losses 3"
    assert micbench("generate", "europe-like", *knobs.split(), "--out", tmp_path).returncode == 0
    book = load_book(*tmp_path.iterdir())
    assert ([order.kind for order in book.complex], set(book.orders.length)) == (["mic"] * 2, {1, 3})
    assert (len(book.regions), len(book.ramps), sum(line.loss > 0 for line in book.lines)) == (2, 2, 6)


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
