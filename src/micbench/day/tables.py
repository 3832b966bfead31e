"""A cleared day as labelled tables. The terminal, the files and the picture all read them from here."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from micbench.day.accounts import Account, accounts
from micbench.market.book import ComplexOrder, Floats, Ints, OrderBook, Ramp
from micbench.market.clearing import Clearing
from micbench.market.referee.ramps import line_signs
from micbench.market.referee.verdict import fitted_tolerances

NAMES = (
    "prices",
    "volumes",
    "flows",
    "net_positions",
    "constraints",
    "ramps",
    "blocks",
    "complex",
    "schedules",
    "orders",
)
_ACCOUNT = "energy_mwh income_eur surplus_eur energy_if_run_mwh income_if_run_eur need_eur why"


class Sheet(NamedTuple):
    """One of a day's tables: plain values, as a spreadsheet holds them."""

    columns: list[str]
    rows: list[list[Any]]

    def select(self, *columns: str) -> list[list[Any]]:
        places = [self.columns.index(column) for column in columns]
        return [[row[place] for place in places] for row in self.rows]


def _sheet(columns: str, rows: Iterable[Iterable[Any]]) -> Sheet:
    """Numbers lose the round-off of settle's arithmetic."""
    tidy = [[round(float(c), 9) + 0.0 if isinstance(c, float) else c for c in row] for row in rows]
    return Sheet(columns.split(), tidy)


@dataclass(frozen=True)
class DayTables:
    book: OrderBook
    clearing: Clearing

    def by_name(self) -> dict[str, Sheet]:
        return {name: getattr(self, name) for name in NAMES}

    @cached_property
    def accounts(self) -> list[Account]:
        return accounts(self.book, self.clearing)

    @cached_property
    def deliveries(self) -> tuple[Ints, Ints]:
        """An hourly order's number and a period, for each period in which that order trades."""
        orders = self.book.orders
        numbers = np.repeat(np.arange(len(orders)), orders.length)
        since_first = np.arange(len(numbers)) - np.searchsorted(numbers, numbers)
        return numbers, orders.period[numbers] + since_first

    @cached_property
    def ramp_flows(self) -> Floats:
        """The net flow of each ramp, by period."""
        return line_signs(self.book) @ self.clearing.flows

    @cached_property
    def traded(self) -> tuple[Floats, Floats]:
        """The MW bought and the MW sold, by zone and period."""
        book, orders = self.book, self.book.orders
        sides = np.zeros((2, len(book.zones), book.periods))
        numbers, periods = self.deliveries
        places = orders.sells[numbers].astype(int), orders.zone[numbers], periods
        np.add.at(sides, places, (orders.quantity * self.clearing.orders)[numbers])
        for block in book.blocks:
            sides[int(block.sells), block.zone] += self.clearing.blocks[block.id] * block.quantities
        for order in book.complex:
            sides[1, order.zone] += self._output(order)
        return sides[0], sides[1]

    def _output(self, order: ComplexOrder) -> Floats:
        sold = order.steps.quantity * self.clearing.complex[order.id].steps
        return np.bincount(order.steps.period, sold, self.book.periods).astype(np.float64)

    @property
    def prices(self) -> Sheet:
        rows = [[t, *prices] for t, prices in enumerate(self.clearing.prices.T.tolist(), start=1)]
        return Sheet(["period", *self.book.zones], rows)

    @property
    def volumes(self) -> Sheet:
        bought, sold = self.traded
        rows = (
            [zone, t + 1, bought[z, t], sold[z, t], sold[z, t] - bought[z, t]]
            for z, zone in enumerate(self.book.zones)
            for t in range(self.book.periods)
        )
        return _sheet("zone period bought_mw sold_mw net_export_mw", rows)

    @property
    def flows(self) -> Sheet:
        book, prices, rows = self.book, self.clearing.prices, []
        for line, flow in zip(book.lines, self.clearing.flows, strict=True):
            spread, lost = prices[line.target] - prices[line.source], line.loss * flow
            rent = (flow * spread - lost * prices[line.target]) * book.period_hours
            ends = book.zones[line.source], book.zones[line.target]
            by_period = zip(flow, line.capacity, spread, rent, lost, strict=True)
            rows += [[*ends, t, *figures] for t, figures in enumerate(by_period, start=1)]
        columns = "flow_mw capacity_mw price_difference_eur_per_mwh congestion_rent_eur loss_mw"
        return _sheet(f"from to period {columns}", rows)

    @property
    def net_positions(self) -> Sheet:
        positions = self.clearing.net_positions
        rows = (
            [number, self.book.zones[zone], t + 1, positions[zone, t]]
            for number, region in enumerate(self.book.regions, start=1)
            for zone in region.zones
            for t in range(self.book.periods)
            if positions is not None
        )
        return _sheet("region zone period net_position_mw", rows)

    @property
    def constraints(self) -> Sheet:
        """Those that bind."""
        positions, rows = self.clearing.net_positions, []
        for number, (region, shadow) in enumerate(
            zip(self.book.regions, self.clearing.shadow_prices or (), strict=False), 1
        ):
            assert positions is not None
            flow = (region.ptdf * positions[list(region.zones)][:, region.period].T).sum(axis=1)
            rent = flow * shadow * self.book.period_hours
            rows += [
                [number, region.ids[c], int(region.period[c]) + 1, flow[c], region.ram[c], shadow[c], rent[c]]
                for c in np.flatnonzero(flow >= region.ram - self._volume_slack)
            ]
        return _sheet("region id period flow_mw ram_mw shadow_price_eur_per_mwh congestion_rent_eur", rows)

    @property
    def ramps(self) -> Sheet:
        """Those that bind, in the period into which the flow changes."""
        rows = (
            [ramp.id, t + 1, flow[t], flow[t] - flow[t - 1], ramp.limit[t]]
            for ramp, flow in zip(self.book.ramps, self.ramp_flows, strict=True)
            for t in self.binding_periods(ramp, flow).tolist()
        )
        return _sheet("id period net_flow_mw change_mw limit_mw", rows)

    def binding_periods(self, ramp: Ramp, flow: Floats) -> Ints:
        return 1 + np.flatnonzero(np.abs(np.diff(flow)) >= ramp.limit[1:] - self._volume_slack)

    @cached_property
    def _volume_slack(self) -> float:
        return fitted_tolerances(self.book).volume

    @property
    def blocks(self) -> Sheet:
        rows = []
        for block, a in zip(self.book.blocks, self.accounts, strict=False):
            real = [value * a.accepted for value in (a.energy, a.income, a.income - a.need)]
            terms = [float(block.price), block.group, block.parent, a.fate, self.clearing.blocks[block.id]]
            rows.append([a.id, a.zone, a.kind, *terms, *real, a.energy, a.income, a.need, a.why])
        return _sheet(f"id zone kind price_eur_per_mwh group parent fate ratio {_ACCOUNT}", rows)

    @property
    def complex(self) -> Sheet:
        hours, rows = self.book.period_hours, []
        for order, a in zip(self.book.complex, self.accounts[len(self.book.blocks) :], strict=True):
            sold = order.steps.quantity * self.clearing.complex[order.id].steps * hours
            income = float(sold @ self.clearing.prices[order.zone, order.steps.period])
            cost = float(sold @ order.steps.price) + order.fixed_term * (
                a.accepted and order.kind == "scalable"
            )
            terms = [float(order.fixed_term), float(order.variable_term), a.fate]
            rows.append(
                [
                    a.id,
                    a.zone,
                    a.kind,
                    *terms,
                    sold.sum(),
                    income,
                    income - cost,
                    a.energy,
                    a.income,
                    a.need,
                    a.why,
                ]
            )
        return _sheet(f"id zone kind fixed_term_eur variable_term_eur_per_mwh fate {_ACCOUNT}", rows)

    @property
    def schedules(self) -> Sheet:
        """Net supply in each period in which an order trades, so a buy block's is negative."""
        book = self.book
        power = [(b, (1 if b.sells else -1) * self.clearing.blocks[b.id] * b.quantities) for b in book.blocks]
        everyone: list[tuple[Any, Floats]] = [
            *power,
            *((order, self._output(order)) for order in book.complex),
        ]
        rows = (
            [o.id, book.zones[o.zone], t + 1, mw[t]]
            for o, mw in everyone
            for t in np.flatnonzero(mw).tolist()
        )
        return _sheet("id zone period supply_mw", rows)

    @property
    def orders(self) -> Sheet:
        """In the book's order, numbered from 0 as the referee names them."""
        book, orders, ratio = self.book, self.book.orders, self.clearing.orders
        own = orders.price + ratio * (orders.price_end - orders.price) / 2
        numbers, periods = self.deliveries
        paid = np.bincount(numbers, self.clearing.prices[orders.zone[numbers], periods], len(orders))
        margin = np.where(orders.sells, 1, -1) * (paid - own * orders.length)
        accepted = orders.quantity * ratio
        figures = (
            orders.quantity,
            orders.price,
            orders.price_end,
            accepted,
            accepted * margin * book.period_hours,
        )
        labels = (
            [book.zones[z] for z in orders.zone],
            (orders.period + 1).tolist(),
            np.where(orders.sells, "sell", "buy").tolist(),
        )
        rows = zip(
            range(len(orders)),
            *labels,
            *((column.round(9) + 0.0).tolist() for column in figures),
            orders.length.tolist(),
            strict=True,
        )
        columns = (
            "number zone period side quantity_mw price_eur_per_mwh price_end_eur_per_mwh accepted_mw "
            "surplus_eur length_periods"
        )
        return Sheet(columns.split(), list(map(list, rows)))
