"""The columns of OMIE's CAB file (one line an offer) and DET file (one line a step), in both layouts."""

from dataclasses import dataclass

import numpy as np

from micbench.errors import InputError
from micbench.formats.io.fixed_columns import FixedColumns, Span
from micbench.formats.omie.files import DayFile, MarketDay
from micbench.market.book import Bools, Ints, Kind

_PORTUGAL = 2


@dataclass(frozen=True, kw_only=True)
class Layout:
    kind: Kind
    det_width: int
    id: Span
    unit: Span
    side: int
    fixed_term: Span
    border: Span
    period: Span
    step: Span
    price: Span
    quantity: Span
    variable_term: Span | None = None
    ramp_up: Span | None = None
    ramp_down: Span | None = None
    divisible: int | None = None
    stop: int | None = None
    block: Span | None = None
    group: Span | None = None
    min_volume: Span | None = None
    block_ratio: Span | None = None
    unmodelled_cab: tuple[Span, ...] = ()
    unmodelled_det: tuple[Span, ...] = ()


# By the width of CAB. The second layout began on 2025-03-19.
LAYOUTS = {
    169: Layout(
        kind="mic",
        det_width=57,
        id=(0, 7),
        unit=(10, 17),
        side=47,
        ramp_up=(84, 91),
        ramp_down=(91, 98),
        fixed_term=(98, 115),
        variable_term=(115, 132),
        border=(153, 155),
        period=(10, 12),
        step=(12, 14),
        price=(31, 48),
        quantity=(48, 55),
        divisible=55,
        stop=56,
        unmodelled_cab=((50, 84), (139, 153)),
        unmodelled_det=((14, 31),),
    ),
    94: Layout(
        kind="scalable",
        det_width=60,
        id=(0, 10),
        unit=(15, 22),
        side=52,
        fixed_term=(54, 71),
        border=(78, 80),
        period=(15, 18),
        block=(18, 20),
        step=(20, 22),
        group=(22, 24),
        price=(24, 41),
        quantity=(41, 48),
        min_volume=(48, 55),
        block_ratio=(55, 60),
    ),
}


class OfferHeaders:
    def __init__(self, source: DayFile) -> None:
        file = self.file = FixedColumns(source.read(), str(source), LAYOUTS)
        layout = self.layout = LAYOUTS[file.width]
        self.id = file.integers(layout.id, "offer's id", blank_is_zero=False)
        file.refuse(_repeated(self.id), "duplicate id: offer {} is there twice", self.id)
        self.sells = file.flag(layout.side, "V", "C", "side")
        self.in_portugal = file.integers(layout.border, "border") == _PORTUGAL
        self.fixed_term = file.amounts(layout.fixed_term, "fixed term")
        self.variable_term = np.zeros(len(file))
        if layout.variable_term:
            self.variable_term = file.numbers(layout.variable_term, "variable term", blank_is_zero=True)
        self.ramp_up = file.amounts(layout.ramp_up, "upward gradient")
        self.ramp_down = file.amounts(layout.ramp_down, "downward gradient")

    @property
    def have_conditions(self) -> Bools:
        return np.asarray(np.any([self.fixed_term, self.variable_term, self.ramp_up, self.ramp_down], axis=0))

    def label(self, offer: int) -> str:
        """The unit's code, which people know, and the offer's id, which is unique."""
        return f"{self.file.text(offer, self.layout.unit)}-{self.id[offer]}".lstrip("-")


class Rows:
    def __init__(self, source: DayFile, offers: OfferHeaders, day: MarketDay) -> None:
        layout = offers.layout
        file = self.file = FixedColumns(
            source.read(), str(source), [each.det_width for each in LAYOUTS.values()]
        )
        if file.width != layout.det_width:
            raise file.error(
                0, f"the line has {file.width} characters, but its CAB goes with {layout.det_width}"
            )
        self.offer = _offer_of_each_row(file, offers)
        period = file.integers(layout.period, "period", blank_is_zero=False)
        out_of_range = (period < 1) | (period > 25 * day.periods_per_hour)
        file.refuse(
            out_of_range, f"period {{}} is out of range: {day.date} has {day.periods} periods", period
        )
        self.period = period - 1
        self.block = file.integers(layout.block, "block")
        key = ((self.offer * 1000 + period) * 100 + self.block) * 100 + file.integers(layout.step, "step")
        file.refuse(
            _repeated(key), "duplicate step: offer {} has it twice in this period", offers.id[self.offer]
        )
        self.price = file.numbers(layout.price, "price")
        self.quantity = file.amounts(layout.quantity, "quantity", blank_is_zero=False)
        self.group = file.integers(layout.group, "exclusive group")
        self.min_volume = file.amounts(layout.min_volume, "minimum volume")
        self.block_ratio = file.amounts(layout.block_ratio, "minimum ratio")
        file.refuse(self.block_ratio > 1, "minimum ratio {} is outside 0 to 1", self.block_ratio)
        self.indivisible = self.stop = np.zeros(len(file), np.bool_)
        if layout.divisible and layout.stop:
            self.indivisible = file.flag(layout.divisible, "N", "S", "mark of a divisible step")
            self.stop = file.flag(layout.stop, "N", "S", "mark of a scheduled stop")


def _offer_of_each_row(file: FixedColumns, offers: OfferHeaders) -> Ints:
    ids = file.integers(offers.layout.id, "offer's id", blank_is_zero=False)
    by_id = np.argsort(offers.id)
    offer: Ints = by_id[np.searchsorted(offers.id[by_id], ids).clip(max=len(by_id) - 1)]
    file.refuse(offers.id[offer] != ids, "offer {} is not in the CAB file; is that file cut off?", ids)
    # Both files list the offers in one order, so a DET that ends early lacks the last offers of CAB.
    if (last := int(offer.max())) < len(by_id) - 1:
        lost = f"{len(by_id) - 1 - last} offers of CAB, from {offers.id[last + 1]} on"
        cause = f"the file is cut off: it has no steps for the last {lost}"
        raise InputError(cause, file.file, f"line {file.line(len(file) - 1)}")
    return offer


def _repeated(keys: Ints) -> Bools:
    order = np.argsort(keys, kind="stable")
    repeated = np.zeros(len(keys), np.bool_)
    repeated[order[1:]] = np.diff(keys[order]) == 0
    return repeated
