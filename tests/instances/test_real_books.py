import pytest

from micbench.instances.catalogue import real_books
from micbench.instances.fetch import downloads_for, is_intact
from micbench.instances.library import best_known_welfare, load_book
from micbench.instances.summary import shape_of, summarise
from micbench.run.spec import RunSpec
from micbench.run.steps import run_one

pytestmark = pytest.mark.usefixtures("real_data")

# Hourly orders, complex orders and their steps, counted by another program.
MADANI_COUNTS = [
    (4500, 92, 9994),
    (4386, 90, 9923),
    (4435, 91, 9894),
    (4971, 89, 9399),
    (5865, 89, 9226),
    (5649, 86, 9028),
    (5760, 87, 9219),
    (6535, 87, 9509),
    (6669, 81, 8508),
    (6963, 90, 9512),
]


def proved(name, welfare, gap=1e-6):
    result = run_one(load_book(name), RunSpec(instance=name, formulation="lazy-mic", solver="highs", gap=gap))
    assert result.record.status == "optimal", result.record.message
    assert result.record.welfare == pytest.approx(welfare, rel=0, abs=gap * welfare + 0.01)
    return result


def test_the_catalogue_has_the_checksums_of_the_real_files(real_data):
    assert [file.path for file in downloads_for([]) if not is_intact(file, real_data)] == []


@pytest.mark.parametrize(
    "name", [name for name in real_books() if not name.startswith(("gme/", "ceyhan/r1", "coupled/"))]
)
def test_the_catalogue_has_the_shape_of_each_book(name):
    shape = shape_of(load_book(name))
    assert {key: getattr(summarise(name), key) for key in shape} == shape


@pytest.mark.parametrize(("number", "counts"), list(enumerate(MADANI_COUNTS, 1)))
def test_the_scalable_books_have_the_reference_counts(number, counts):
    book = load_book(f"madani-scalable/daminst-{number}")
    assert (len(book.orders), len(book.complex), sum(len(order.steps) for order in book.complex)) == counts
    assert {(order.kind, order.variable_term) for order in book.complex} == {("scalable", 0)}


def test_the_omie_days_have_the_reference_counts(real_data):
    old = load_book("omie/20250318")
    assert (old.zones, len(old.orders), len(old.blocks), len(old.complex)) == (("MI",), 55010, 0, 53)
    assert sum(order.has_gradients for order in old.complex) == 5
    assert sum(order.steps.scheduled_stop.any() for order in old.complex) == 8
    new = load_book(real_data / "omie" / "20250621")
    assert (new.zones, len(new.orders), len(new.blocks), len(new.complex)) == (("ES", "PT"), 63035, 19, 30)


def test_the_optimum_of_21_june_2025_has_the_48_prices_that_omie_published(real_data):
    result = proved("omie/20250621", 219_923_124.30)
    lines = (real_data / "omie" / "20250621" / "marginalpdbc_20250621.1").read_text().splitlines()
    rows = [line.split(";") for line in lines if line.startswith("2025")]
    published = [[float(row[column]) for row in rows] for column in (5, 4)]
    assert [len(prices) for prices in published] == [24, 24]
    assert result.clearing.prices.round(2).tolist() == published


def test_the_same_day_without_french_prices(real_data):
    proved(str(real_data / "omie" / "20250621"), 264_369_908.16)


@pytest.mark.parametrize("name", ["omie/20250318", *(f"madani-scalable/daminst-{n}" for n in (1, 2, 4))])
def test_real_books_reach_their_reference_welfare(name):
    proved(name, best_known_welfare(name))
