"""The supply and demand curves of one zone and period, with the point at which they clear."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from micbench.day.tables import DayTables
from micbench.display import drawing
from micbench.display.words import cents, shortened
from micbench.market.book import Floats


def curve(day: DayTables, zone: int, period: int, sells: bool) -> tuple[Floats, Floats]:
    """MW and prices along one side.

    All but the hourly orders of this one period count at any price, with the MW that they trade.
    """
    book, orders = day.book, day.book.orders
    own = (orders.zone == zone) & (orders.period == period) & (orders.sells == sells) & (orders.length == 1)
    sign, quantity = 1 if sells else -1, orders.quantity[own]
    start, end = sign * orders.price[own], sign * orders.price_end[own]
    bought, sold = (side[zone, period] for side in day.traded)
    # What is not hourly on this side, and the net import or export, is the rest of the larger side.
    fixed = max(bought, sold) - quantity @ day.clearing.orders[own]
    levels = np.unique([*start, *end, sign * book.min_price, sign * book.max_price])
    sloped = end > start
    jumps = np.bincount(np.searchsorted(levels, start[~sloped]), quantity[~sloped], len(levels))
    on_slopes = ((levels[:, None] - start[sloped]) / (end - start)[sloped]).clip(0, 1) @ quantity[sloped]
    after = fixed + np.cumsum(jumps) + on_slopes
    return np.column_stack([after - jumps, after]).ravel(), sign * np.repeat(levels, 2)


def draw_curves(axes: Axes, day: DayTables, zone: int, period: int, published: float | None) -> None:
    price, volume = day.clearing.prices[zone, period], max(side[zone, period] for side in day.traded)
    handles, labels = [], ["Supply", "Demand", f"Cleared at {cents(price)}"]
    for number, sells in enumerate((True, False)):
        handles += axes.plot(
            *curve(day, zone, period, sells), linewidth=1.0, **drawing.line_style(number, marker="")
        )
    handles += axes.plot(volume, price, "o", color="black", markersize=4)
    if published is not None:
        handles.append(axes.axhline(published, color="#777777", linewidth=0.7, linestyle=":"))
        labels.append(f"Published: {cents(published)}")
    # Orders at the limits of the price range would squeeze all the others into one line.
    reach = max(
        1.2 * abs(price),
        2 * abs((published or price) - price),
        min(60.0, day.book.max_price - day.book.min_price),
    )
    axes.set_ylim(price - reach, price + reach)
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(FuncFormatter(drawing.compact))
    axes.set_title(f"Curves of zone {shortened(day.book.zones[zone], 20)} in period {period + 1} (EUR/MWh)")
    fixed = "blocks, complex orders" + ", orders of several periods" * day.book.has_long_orders
    axes.set_xlabel(f"MW, with accepted {fixed} and imports or exports counted at any price")
    drawing.add_legend(axes, handles, labels, loc="center left", bbox_to_anchor=(1, 0.5))
