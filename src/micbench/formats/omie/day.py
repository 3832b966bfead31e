"""One day of the Iberian market, from OMIE's own files."""

from collections.abc import Callable
from datetime import date
from pathlib import Path

import numpy as np

from micbench.errors import InputError
from micbench.formats.io.fixed_columns import FixedColumns
from micbench.formats.io.text import note
from micbench.formats.omie.borders import FRANCE, PORTUGAL, Frontier, read_french_prices, read_frontiers
from micbench.formats.omie.files import DayFile, MarketDay, choose_day
from micbench.formats.omie.offers import OfferHeaders, Rows
from micbench.market.book import (
    Block,
    Bools,
    ComplexOrder,
    Floats,
    HourlyOrders,
    Ints,
    Line,
    OrderBook,
    Steps,
)
from micbench.market.model import stack
from micbench.market.validation import BookError, check_limit, validate

_PRICE_RANGES = {date.min: (-500.0, 4000.0), date(2026, 5, 29): (-600.0, 4000.0)}
"""EUR/MWh, by the first day on which each held."""
_NO_BORDERS = "without the day's capacidad_inter_pbc file, Iberia is one zone with no exchange with France"


def read_omie(
    source: Path, day: str | None = None, france_prices: Path | None = None, net_export: Floats | None = None
) -> OrderBook:
    """What the book cannot model is noted on standard error and in its description.

    `net_export` is Spain's to France in each period, in place of what a capacity file records.
    """
    market_day, files = choose_day(source, day)
    try:
        return validate(_Day(market_day, files).book(france_prices, net_export))
    except BookError as error:
        raise InputError(error.cause, str(files["det"]), error.place) from None


class _Day:
    def __init__(self, day: MarketDay, files: dict[str, DayFile]) -> None:
        self.day = day
        self.capacity_file = files.get("capacidad_inter_pbc")
        self.offers = OfferHeaders(files["cab"])
        self.rows = Rows(files["det"], self.offers, day)
        self.zone = (self.offers.in_portugal & (self.capacity_file is not None)).astype(np.int64)
        self.remarks: list[tuple[str, str]] = []
        self.price_range = _PRICE_RANGES[max(since for since in _PRICE_RANGES if since <= day.date)]
        self._widen_range(
            self.rows.price, lambda row: f"{self.rows.file.file}: line {self.rows.file.line(row)}"
        )

    def _widen_range(self, prices: Floats, place: Callable[[int], str]) -> None:
        """The market's limits move when prices come near them, and our list of them may be out of date."""
        low, high = self.price_range
        if len(beyond := np.flatnonzero((prices < low) | (prices > high))):
            self.price_range = wide = min(low, float(prices.min())), max(high, float(prices.max()))
            remark = (
                f"price {prices[beyond[0]]:g} is outside the known range of {low:g} to {high:g}, "
                f"which is widened to {wide[0]:g} to {wide[1]:g}"
            )
            self.remarks.append((place(int(beyond[0])), remark))

    def book(self, france_prices: Path | None, net_export: Floats | None) -> OrderBook:
        rows = self.rows
        kept = self._kept_rows()
        steps = kept & (rows.block == 0)
        in_complex_order = self._complex_offers(steps)[rows.offer]
        self._remark_on_unmodelled(kept)
        blocks = self._blocks(np.flatnonzero(kept & ~steps))
        lines, orders, borders = self._with_borders(
            self._hourly(steps & ~in_complex_order), france_prices, net_export
        )
        complex_orders = [
            self._complex(part) for part in _groups(np.flatnonzero(steps & in_complex_order), rows.offer)
        ]
        for file, remark in self.remarks:
            note(file, remark)
        remarks = "".join(f" Note: {remark}." for _, remark in self.remarks)
        return OrderBook(
            name=f"omie-{self.day.date:%Y%m%d}",
            description=f"OMIE's day-ahead market of {self.day.date}, {borders}.{remarks}",
            periods=self.day.periods,
            period_hours=1 / self.day.periods_per_hour,
            min_price=self.price_range[0],
            max_price=self.price_range[1],
            zones=("ES", "PT") if self.capacity_file else ("MI",),
            lines=lines,
            orders=orders,
            blocks=blocks,
            complex=tuple(complex_orders),
        )

    def _remark(self, file: FixedColumns, where: Bools, text: str) -> None:
        """The count of lines fills the `{}`, and the first of them is named."""
        if count := int(where.sum()):
            self.remarks.append((f"{file.file}: line {file.line(int(where.argmax()))}", text.format(count)))

    def _kept_rows(self) -> Bools:
        rows, periods = self.rows, self.day.periods
        in_day = rows.period < periods
        self._remark(rows.file, ~in_day, f"dropped {{}} stray rows for period {periods + 1} or later")
        empty = (rows.quantity == 0) & (rows.min_volume == 0)
        self._remark(rows.file, in_day & empty, "dropped {} rows of 0 MW")
        if unused := int((np.bincount(rows.period[in_day], minlength=periods) == 0).sum()):
            self.remarks.append((rows.file.file, f"{unused} of the day's {periods} periods have no offers"))
        return np.asarray(in_day & ~empty)

    def _offers_of(self, rows: Bools) -> Bools:
        return np.bincount(self.rows.offer[rows], minlength=len(self.offers.id)) > 0

    def _complex_offers(self, steps: Bools) -> Bools:
        offers = self.offers
        conditional = offers.have_conditions | self._offers_of(steps & (self.rows.min_volume > 0))
        has_steps = self._offers_of(steps)
        buyers = (
            "{} buy offers have conditions that only sellers can have here; they are read as hourly orders"
        )
        self._remark(offers.file, conditional & has_steps & ~offers.sells, buyers)
        self._remark(
            offers.file, conditional & ~has_steps, "{} offers have conditions but no steps to apply them to"
        )
        return conditional & offers.sells

    def _remark_on_unmodelled(self, kept: Bools) -> None:
        offers, rows = self.offers, self.rows
        self._remark(offers.file, ~self._offers_of(np.ones_like(kept)), "{} offers have no rows in DET")
        self._remark(rows.file, kept & rows.indivisible, "{} indivisible steps are read as divisible")
        in_block = rows.block > 0
        self._remark(
            rows.file, kept & in_block & (rows.min_volume > 0), "{} minimum volumes of blocks are ignored"
        )
        misplaced = kept & ~in_block & ((rows.group > 0) | (rows.block_ratio > 0))
        self._remark(
            rows.file, misplaced, "{} exclusive groups or minimum ratios outside any block are ignored"
        )
        for file, spans in (
            (offers.file, offers.layout.unmodelled_cab),
            (rows.file, offers.layout.unmodelled_det),
        ):
            for span in spans:
                columns = f"columns {span[0] + 1} to {span[1]}"
                self._remark(
                    file, file.nonzero(span), f"{{}} lines have values in {columns}, which are not modelled"
                )

    def _hourly(self, at: Bools) -> HourlyOrders:
        rows, offer = self.rows, self.rows.offer[at]
        sells, price = self.offers.sells[offer], rows.price[at]
        return HourlyOrders(self.zone[offer], rows.period[at], sells, rows.quantity[at], price, price.copy())

    def _blocks(self, at: Ints) -> tuple[Block, ...]:
        parts = _groups(at, self.rows.offer * 100 + self.rows.block)
        check_limit("blocks and complex orders", len(parts), "blocks")
        return tuple(self._block(part) for part in parts)

    def _block(self, at: Ints) -> Block:
        rows, first = self.rows, at[0]
        offer = int(rows.offer[first])
        label = self.offers.label(offer)
        for what, values in (
            ("price", rows.price),
            ("minimum ratio", rows.block_ratio),
            ("group", rows.group),
        ):
            for row in at[values[at] != values[first]][:1].tolist():
                cause = f"block {rows.block[first]} of offer {label} has a second {what}: a block takes one"
                raise rows.file.error(row, cause)
        return Block(
            id=f"{label}-B{rows.block[first]}",
            zone=int(self.zone[offer]),
            sells=bool(self.offers.sells[offer]),
            price=float(rows.price[first]),
            quantities=np.bincount(rows.period[at], rows.quantity[at], self.day.periods).astype(np.float64),
            min_ratio=float(rows.block_ratio[first]),
            group=f"{label}-G{rows.group[first]}" if rows.group[first] else None,
        )

    def _complex(self, at: Ints) -> ComplexOrder:
        offers, rows = self.offers, self.rows
        offer, minutes = int(rows.offer[at[0]]), 60 / self.day.periods_per_hour
        return ComplexOrder(
            id=offers.label(offer),
            zone=int(self.zone[offer]),
            steps=Steps(
                rows.period[at], rows.quantity[at], rows.price[at], self._min_ratios(at), rows.stop[at]
            ),
            kind=offers.layout.kind,
            fixed_term=float(offers.fixed_term[offer]),
            variable_term=float(offers.variable_term[offer]),
            ramp_up=round(float(offers.ramp_up[offer]) * minutes, 6) or None,
            ramp_down=round(float(offers.ramp_down[offer]) * minutes, 6) or None,
        )

    def _min_ratios(self, at: Ints) -> Floats:
        """A minimum volume above its own step's MW goes on into the period's other steps, cheapest first."""
        rows = self.rows
        quantity, period, wanted = rows.quantity[at], rows.period[at], rows.min_volume[at]
        floor = np.minimum(wanted, quantity)
        for step in np.flatnonzero(wanted > quantity):
            rest = wanted[step] - quantity[step]
            for other in sorted(np.flatnonzero(period == period[step]), key=lambda i: rows.price[at[i]]):
                taken = min(rest, quantity[other] - floor[other])
                floor[other], rest = round(floor[other] + taken, 6), round(rest - taken, 6)
            if rest > 0:
                cause = f"the minimum volume {wanted[step]:g} MW is more than the offer has in this period"
                raise rows.file.error(int(at[step]), cause)
        return np.asarray(floor / np.where(quantity > 0, quantity, 1.0))

    def _with_borders(
        self, orders: HourlyOrders, france_prices: Path | None, net_export: Floats | None
    ) -> tuple[tuple[Line, ...], HourlyOrders, str]:
        """The lines, the orders with those that stand for France, and both in words."""
        frontiers: dict[int, Frontier] = {}
        if self.capacity_file:
            frontiers, remarks = read_frontiers(self.capacity_file, self.day)
            self.remarks += [(str(self.capacity_file), remark) for remark in remarks]
        if france_prices and FRANCE not in frontiers:
            needed = f"capacidad_inter_pbc_{self.day.date:%Y%m%d}.1"
            raise InputError(f"French prices need the capacities of frontier 3 from {needed}", france_prices)
        if net_export is not None:
            fixed = _france(Frontier(0 * net_export, 0 * net_export, net_export), None, self.price_range)
            orders = stack(orders, fixed)
        if not frontiers:
            if net_export is None:
                note(self.rows.file.file, _NO_BORDERS)
                return (), orders, "as one zone with no exchange with France"
            return (), orders, "as one zone with its net export to France fixed"
        portugal = frontiers[PORTUGAL]
        lines = (Line(0, 1, portugal.export_capacity), Line(1, 0, portugal.import_capacity))
        if net_export is not None:
            return lines, orders, "as two zones with the net export to France fixed"
        if FRANCE not in frontiers:
            return lines, orders, "as two zones"
        prices = read_french_prices(france_prices, self.day) if france_prices else None
        if prices is None:
            note(
                str(self.capacity_file),
                "without French prices, the recorded exchange with France is fixed, so prices that France "
                "set will differ from OMIE's; --france-prices lets France trade at its own prices",
            )
        else:
            self._widen_range(prices, lambda _: str(france_prices))
        france = _france(frontiers[FRANCE], prices, self.price_range)
        words = (
            "trading with France at its prices" if france_prices else "with the recorded exchange with France"
        )
        return lines, stack(orders, france), words


def _france(frontier: Frontier, prices: Floats | None, price_range: tuple[float, float]) -> HourlyOrders:
    """Sell orders in Spain for imports, then buy orders for exports."""
    periods = len(frontier.net_export)
    if prices is None:
        quantity = np.append(-frontier.net_export, frontier.net_export)
        price = np.repeat(price_range, periods)
    else:
        quantity = np.append(frontier.import_capacity, frontier.export_capacity)
        price = np.tile(prices, 2)
    at = np.flatnonzero(quantity > 0)
    return HourlyOrders(np.zeros_like(at), at % periods, at < periods, quantity[at], price[at], price[at])


def _groups(at: Ints, keys: Ints) -> list[Ints]:
    """The rows `at`, split by their key."""
    at = at[np.argsort(keys[at], kind="stable")]
    return np.split(at, np.flatnonzero(np.diff(keys[at])) + 1) if len(at) else []
