"""A picture of cleared books, side by side: load, welfare, prices, flows and rejected complex orders."""

import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from micbench.day.accounts import Account
from micbench.day.curves import draw_curves
from micbench.day.files import check_picture_name
from micbench.day.tables import DayTables
from micbench.display import drawing
from micbench.display.page import Picture, market_page
from micbench.display.table import Column, Table, Value
from micbench.display.words import cents, counted, shortened, whole
from micbench.errors import InputError
from micbench.formats.io.files import write_atomically
from micbench.market.book import Floats, OrderBook
from micbench.market.clearing import Clearing

PAGE_INCHES = 7.0
MOST_ORDERS = 7
MOST_LINKS = 4
_FATES = {
    "rejected": ("Fails its\ncondition", "#f3c4a3", ""),
    "paradoxically rejected": ("Paradoxically\nrejected", "#e3eff8", "////"),
}


@dataclass(frozen=True)
class Day(DayTables):
    published: Floats | None = None
    """The exchange's prices."""

    @cached_property
    def period_welfare(self) -> Floats:
        """EUR in each period, before the fixed terms of scalable orders, which belong to no period."""
        book, orders, ratios = self.book, self.book.orders, self.clearing.orders
        mean_price = orders.price + ratios * (orders.price_end - orders.price) / 2
        welfare = np.zeros(book.periods)
        numbers, periods = self.deliveries
        values = np.where(orders.sells, -1, 1) * ratios * orders.quantity * mean_price
        np.add.at(welfare, periods, values[numbers])
        for block in book.blocks:
            welfare += (
                (-1 if block.sells else 1) * self.clearing.blocks[block.id] * block.price * block.quantities
            )
        for order in book.complex:
            steps = order.steps
            np.add.at(
                welfare, steps.period, -self.clearing.complex[order.id].steps * steps.quantity * steps.price
            )
        return welfare * book.period_hours

    @property
    def welfare(self) -> float:
        paid = (o for o in self.book.complex if o.kind == "scalable" and self.clearing.complex[o.id].active)
        return float(self.period_welfare.sum()) - sum(order.fixed_term for order in paid)

    @cached_property
    def links(self) -> dict[tuple[str, str], Floats]:
        """For each pair of zones, in rows: the net flow from the first, and its lowest and highest value."""
        links: dict[tuple[str, str], Floats] = {}
        for line, flow in zip(self.book.lines, self.clearing.flows, strict=True):
            source, target = self.book.zones[line.source], self.book.zones[line.target]
            rows = links.setdefault((min(source, target), max(source, target)), np.zeros((3, len(flow))))
            sign = 1 if source < target else -1
            rows[0] += sign * flow
            rows[2 if sign > 0 else 1] += sign * line.capacity
        return links

    @property
    def positions(self) -> dict[str, Floats]:
        if (positions := self.clearing.net_positions) is None:
            return {}
        return {
            self.book.zones[zone]: positions[zone] for region in self.book.regions for zone in region.zones
        }

    @cached_property
    def rejected(self) -> list[Account]:
        """The rejected complex orders, those that would sell most first."""
        complex_orders = self.accounts[len(self.book.blocks) :]
        return sorted((a for a in complex_orders if not a.accepted), key=lambda account: -account.energy)

    @property
    def hours(self) -> float:
        return self.book.periods * self.book.period_hours


class _Timeline:
    """The days end to end, in hours."""

    def __init__(self, days: Sequence[Day]) -> None:
        self.days = days
        self.starts = np.cumsum([0.0, *(day.hours for day in days)])
        self.middles = (self.starts[:-1] + self.starts[1:]) / 2
        periods = np.concatenate([np.full(day.book.periods, day.book.period_hours) for day in days])
        self.edges = np.concatenate([[0.0], np.cumsum(periods)])

    def joined(self, values: Sequence[Floats | None]) -> Floats:
        """One value for each edge. A day without values leaves a hole."""
        parts = [
            np.full(d.book.periods, np.nan) if v is None else v
            for d, v in zip(self.days, values, strict=True)
        ]
        return np.concatenate([*parts, parts[-1][-1:]])

    def lines(self, axes: Axes, series: Mapping[str, Floats]) -> None:
        shown = list(series)[: drawing.MOST_LINES]
        handles = []
        for i, name in enumerate(shown):
            style = drawing.line_style(i, **({"marker": ""} if len(shown) <= 4 else {}))
            handles += axes.step(
                self.edges, series[name], where="post", markevery=0.1, linewidth=0.9, **style
            )
        title = f"{len(shown)} of {len(series)}" if len(shown) < len(series) else None
        labels = [shortened(name, 20) for name in shown]
        drawing.add_legend(axes, handles, labels, loc="center left", bbox_to_anchor=(1, 0.5), title=title)

    def by_zone(self, axes: Axes, values: Callable[[Day], Floats]) -> None:
        rows = [dict(zip(day.book.zones, values(day), strict=True)) for day in self.days]
        zones = dict.fromkeys(zone for row in rows for zone in row)
        self.lines(axes, {f"Zone {zone}": self.joined([row.get(zone) for row in rows]) for zone in zones})


def _draw_load(axes: Axes, time: _Timeline) -> None:
    time.by_zone(axes, lambda day: day.traded[0])
    axes.set_title("Load served (MW)")
    axes.set_ylim(bottom=0)


def _draw_welfare(axes: Axes, time: _Timeline) -> None:
    look: dict[str, Any] = {"color": "#c9d6df", "edgecolor": "#44525c", "linewidth": 0.4}
    if len(time.days) == 1:
        day = time.days[0]
        axes.bar(time.edges[:-1], day.period_welfare, np.diff(time.edges), align="edge", **look)
        fixed = day.period_welfare.sum() - day.welfare
        less = f", after {whole(fixed)} of fixed terms" if fixed else ""
        axes.set_title(f"Welfare in each period (EUR). In all: {cents(day.welfare)}{less}")
        return
    bars = axes.bar(time.middles, [day.welfare for day in time.days], np.diff(time.starts) * 0.8, **look)
    if len(time.days) <= 8:
        axes.bar_label(bars, [whole(day.welfare) for day in time.days], label_type="center", fontsize=6)
    axes.set_title("Welfare (EUR)")


def _draw_prices(axes: Axes, time: _Timeline) -> None:
    time.by_zone(axes, lambda day: day.clearing.prices)
    for day, start in zip(time.days, time.starts, strict=False):
        if day.published is not None:
            middles = start + (np.arange(day.book.periods) + 0.5) * day.book.period_hours
            axes.plot(middles, day.published.T, ".", color="black", markersize=2)
    has_published = any(day.published is not None for day in time.days)
    axes.set_title("Price (EUR/MWh)" + ". The dots are the exchange's published prices" * has_published)


def _draw_flows(axes: Axes, time: _Timeline) -> None:
    pairs = list(dict.fromkeys(pair for day in time.days for pair in day.links))

    def row(pair: tuple[str, str], index: int) -> Floats:
        return time.joined([day.links[pair][index] if pair in day.links else None for day in time.days])

    if len(pairs) == 1:
        axes.fill_between(time.edges, row(pairs[0], 1), row(pairs[0], 2), step="post", color="#e8e8e8", lw=0)
    axes.axhline(0, color="#777777", linewidth=0.5)
    busiest = sorted(pairs, key=lambda pair: -np.nansum(np.abs(row(pair, 0))))[:MOST_LINKS]
    time.lines(axes, {" → ".join(pair): row(pair, 0) for pair in busiest})
    remark = ", within the capacity in grey" if len(pairs) == 1 else ""
    if len(pairs) > MOST_LINKS:
        remark = f": the {MOST_LINKS} busiest of {len(pairs)} links"
    sent = " as sent, before losses" * any(day.book.has_losses for day in time.days)
    axes.set_title(f"Net flow{sent} (MW){remark}")


def _draw_ramps(axes: Axes, time: _Timeline) -> None:
    rows = [{ramp.id: k for k, ramp in enumerate(day.book.ramps)} for day in time.days]
    series = {
        name: time.joined(
            [d.ramp_flows[row[name]] if name in row else None for d, row in zip(time.days, rows, strict=True)]
        )
        for row in rows
        for name in row
    }
    liveliest = sorted(series, key=lambda name: -np.nansum(np.abs(np.diff(series[name]))))[:MOST_LINKS]
    axes.axhline(0, color="#777777", linewidth=0.5)
    time.lines(axes, {name: series[name] for name in liveliest})
    for day, start in zip(time.days, time.starts, strict=False):
        for ramp, flow in zip(day.book.ramps, day.ramp_flows, strict=True):
            if ramp.id in liveliest:
                periods = day.binding_periods(ramp, flow)
                axes.plot(
                    start + periods * day.book.period_hours, flow[periods], ".", color="black", markersize=2.5
                )
    part = f": the {MOST_LINKS} of {len(series)} that change most" * (len(series) > MOST_LINKS)
    axes.set_title(f"Net flow under ramps (MW){part}. A dot marks a change at the limit")


def _draw_net_positions(axes: Axes, time: _Timeline) -> None:
    rows = [day.positions for day in time.days]
    series = {zone: time.joined([row.get(zone) for row in rows]) for row in rows for zone in row}
    largest_first = sorted(series, key=lambda zone: -np.nansum(np.abs(series[zone])))
    axes.axhline(0, color="#777777", linewidth=0.5)
    time.lines(axes, {f"Zone {zone}": series[zone] for zone in largest_first})
    axes.set_title("Net position: export into the flow-based region (MW)")


def _largest_rejected(days: Sequence[Day]) -> list[tuple[str, str]]:
    energy: dict[tuple[str, str], float] = {}
    for account in (account for day in days for account in day.rejected):
        energy[account.id, account.zone] = energy.get((account.id, account.zone), 0.0) + account.energy
    return sorted(energy, key=lambda key: -energy[key])


def _draw_rejections(axes: Axes, time: _Timeline) -> None:
    everyone = _largest_rejected(time.days)
    rows = {key: row for row, key in enumerate(everyone[:MOST_ORDERS])}
    fates: Counter[str] = Counter()
    for day, middle in zip(time.days, time.middles, strict=True):
        for account in day.rejected:
            if (row := rows.get((account.id, account.zone))) is not None:
                fates[account.fate] += 1
                _, colour, hatch = _FATES[account.fate]
                axes.barh(
                    row, day.hours, 0.8, middle - day.hours / 2, color=colour, hatch=hatch, ec="#a9c4d8", lw=0
                )
                if len(time.days) <= 12:
                    text = shortened(account.why, 100) if len(time.days) == 1 else _coverage(account)
                    box = {"facecolor": colour, "linewidth": 0, "pad": 0.6}
                    axes.text(middle, row, text, ha="center", va="center", fontsize=6, bbox=box)
    axes.set_yticks(range(len(rows)), [shortened(f"{name} ({zone})", 16) for name, zone in rows], fontsize=6)
    axes.set_ylim(len(rows) - 0.45, -0.55)
    axes.tick_params(axis="y", length=0)
    axes.grid(visible=False)
    part = f", the {len(rows)} largest of {len(everyone)}" if len(rows) < len(everyone) else ""
    share = ": income over need at these prices" if 1 < len(time.days) <= 12 else ""
    axes.set_title(f"Rejected complex orders{part}{share}")
    shown = [look for fate, look in _FATES.items() if fates[fate]]
    handles = [Patch(facecolor=colour, hatch=hatch, edgecolor="#a9c4d8", lw=0) for _, colour, hatch in shown]
    labels = [name for name, _, _ in shown]
    drawing.add_legend(axes, handles, labels, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.5)


def _coverage(account: Account) -> str:
    if account.energy <= 0:
        return "no sale"
    if account.need <= 0:
        return ""
    # Rounded down, so that an order just short of its need never reads as 100%.
    return f"{np.floor(100 * account.income / account.need + 1e-9):.0f}%"


def market_figure(days: Sequence[Day], curves: tuple[int, int] | None = None) -> Figure:
    """Call this inside `house_style()`. `curves` is a zone and a period of the first day."""
    time = _Timeline(days)
    panels = [(_draw_load, 0.95), (_draw_welfare, 0.65), (_draw_prices, 1.1)]
    if any(day.links for day in days):
        panels.append((_draw_flows, 0.95))
    if any(day.book.ramps for day in days):
        panels.append((_draw_ramps, 0.95))
    if any(day.positions for day in days):
        panels.append((_draw_net_positions, 0.95))
    if rejected := _largest_rejected(days):
        panels.append((_draw_rejections, 0.1 + 0.14 * max(min(len(rejected), MOST_ORDERS), 2)))
    heights = [height for _, height in panels]
    heights += [1.5] * (curves is not None)
    figure = Figure(
        (PAGE_INCHES, sum(heights) + 0.27 * len(heights) + 0.3 + 0.4 * bool(curves)), layout="constrained"
    )
    column = list(figure.subplots(len(heights), height_ratios=heights))
    if curves is not None:
        published = days[0].published
        draw_curves(column.pop(), days[0], *curves, None if published is None else float(published[curves]))
    for axes in column[:-1]:
        axes.sharex(column[-1])
        axes.tick_params(labelbottom=False)
    for axes, (draw, _) in zip(column, panels, strict=True):
        axes.yaxis.set_major_locator(MaxNLocator(4))
        axes.yaxis.set_major_formatter(FuncFormatter(drawing.compact))
        draw(axes, time)
        axes.xaxis.grid(visible=False)
        axes.vlines(time.starts[1:-1], 0, 1, transform=axes.get_xaxis_transform(), color="#999999", lw=0.5)
        axes.tick_params(axis="x", length=3 if len(days) == 1 else 0)
    last = column[-1]
    last.set_xlim(0, time.starts[-1])
    if len(days) == 1:
        last.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 3, 6, 10], integer=True))
        last.set_xlabel(f"Hours into {shortened(days[0].book.name, 60)}")
    else:
        every = -(-len(days) // 10)
        width = 96 // len(days[::every])
        last.set_xticks(
            time.middles[::every], [shortened(name, width) for name in _short_names(days)[::every]]
        )
    return figure


def _short_names(days: Sequence[Day]) -> list[str]:
    """Without the words that all names start with, except the last of them: day-1, day-2."""
    names = [day.book.name for day in days]
    starts = [names[0][: match.end()] for match in re.finditer(r"[-_/ ]", names[0])]
    shared = ["", "", *(start for start in starts if all(name.startswith(start) for name in names))]
    return [name.removeprefix(shared[-2]) for name in names]


def rejection_table(days: Sequence[Day], name: str) -> Table:
    rows: list[list[Value]] = [
        [day.book.name, a.id, a.zone, a.energy, a.income, a.need, f"{a.fate}: {a.why}"]
        for day in days
        for a in day.rejected
    ]
    figures = [Column(title, whole) for title in ("Energy (MWh)", "Income (EUR)", "Need (EUR)")]
    columns = [*map(Column, ("Book", "Order", "Zone")), *figures, Column("Why", prose=True)]
    note = (
        "Energy, income and need are what the order would have if it ran at the clearing prices. A "
        "paradoxically rejected order would meet its need at them, but running it would change them."
    )
    return Table(name, counted(len(rows), "rejected complex order"), columns, rows, note)


def describe(days: Sequence[Day]) -> str:
    names = [day.book.name for day in days]
    return names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"


def write_market_picture(
    days: Sequence[tuple[OrderBook, Clearing]],
    path: str | os.PathLike[str],
    curves: tuple[int, int] | None = None,
    published: Floats | None = None,
) -> None:
    """Draw one or more cleared books into an .html, .pdf, .svg or .png file."""
    check_picture_name(Path(path))
    suffix = Path(path).suffix.lower()
    if not days:
        raise InputError("there is no cleared book to draw", path)
    cleared = [Day(book, clearing, published) for book, clearing in days]
    with drawing.house_style():
        content = drawing.render(market_figure(cleared, curves), "svg" if suffix == ".html" else suffix[1:])
    if suffix == ".html":
        picture = Picture("market", describe(cleared), "", drawing.inline_svg(content, "market"))
        content = market_page(picture, rejection_table(cleared, "rejected")).encode()
    write_atomically(path, content)
