"""The market of one selection, as the brute force writes it down from the rules."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Set
from dataclasses import dataclass
from itertools import pairwise, product
from math import inf

from micbench.market.book import OrderBook
from micbench.verify.named_lp import NamedLP, Point, Terms, times


@dataclass(frozen=True)
class Offer:
    """A variable of the dispatch. One more unit of it costs `cost + slope × value` an hour."""

    low: float
    high: float
    injects: Mapping[tuple[Hashable, int], float]
    """MW per unit, by zone and period."""
    cost: float = 0.0
    slope: float = 0.0

    @property
    def earnings(self) -> Terms:
        return [(("price", *place), megawatts) for place, megawatts in self.injects.items()]


class Auction:
    def __init__(self, book: OrderBook, selection: Set[str]) -> None:
        self.book = book
        self.offers: dict[Hashable, Offer] = {}
        self.limits: list[tuple[Terms, float]] = []
        """Each says that a sum is at most a number."""
        self._add_hourly_orders()
        self._add_lines()
        self._add_ramps()
        self._add_blocks(selection)
        self._add_regions()
        self._add_complex_orders(selection)

    def dispatches(self) -> NamedLP:
        """An LP without costs, whose points are the feasible dispatches."""
        lp, balances = NamedLP(), defaultdict[Hashable, Terms](list)
        for name, offer in self.offers.items():
            lp.variable(name, offer.low, offer.high)
            for place, megawatts in offer.injects.items():
                balances[place].append((name, megawatts))
        for terms in balances.values():
            lp.require(terms, 0, 0)
        for terms, limit in self.limits:
            lp.require(terms, high=limit)
        return lp

    def hourly_cost(self, dispatch: Point) -> float:
        return sum(
            (offer.cost + offer.slope * dispatch[name] / 2) * dispatch[name]
            for name, offer in self.offers.items()
        )

    def _add_hourly_orders(self) -> None:
        orders = self.book.orders
        columns = (
            orders.zone,
            orders.period,
            orders.length,
            orders.sells,
            orders.quantity,
            orders.price,
            orders.price_end,
        )
        for i, row in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
            zone, first, length, sells, quantity, price, end = row
            sold = quantity if sells else -quantity
            injects = {(zone, t): sold for t in range(first, first + length)}
            self.offers["order", i] = Offer(
                0, 1, injects, length * sold * price, length * sold * (end - price)
            )

    def _add_lines(self) -> None:
        for (i, line), t in product(enumerate(self.book.lines), range(self.book.periods)):
            self.offers["flow", i, t] = Offer(
                0, line.capacity[t], {(line.source, t): -1, (line.target, t): 1 - line.loss}
            )

    def _add_ramps(self) -> None:
        for ramp in self.book.ramps:
            net_flows: list[Terms] = [[] for _ in range(self.book.periods)]
            for (first, second), (i, line) in product(ramp.borders, enumerate(self.book.lines)):
                if {line.source, line.target} == {first, second}:
                    for t, net_flow in enumerate(net_flows):
                        net_flow.append((("flow", i, t), 1 if line.source == first else -1))
            for (before, after), limit in zip(pairwise(net_flows), ramp.limit[1:], strict=True):
                self._limit_change(before, after, limit, limit)

    def _add_blocks(self, selection: Set[str]) -> None:
        for block in (block for block in self.book.blocks if block.id in selection):
            sold = block.quantities if block.sells else -block.quantities
            self.offers["block", block.id] = Offer(
                block.min_ratio,
                1,
                {(block.zone, t): mw for t, mw in enumerate(sold)},
                block.price * sold.sum(),
            )
            if block.parent is not None:
                self.limits.append(([(("block", block.id), 1), (("block", block.parent), -1)], 0))

    def _add_regions(self) -> None:
        for r, region in enumerate(self.book.regions):
            # A region's hub is one more zone, which takes in all net positions and so makes them sum to 0.
            for zone, t in product(region.zones, range(self.book.periods)):
                self.offers["position", zone, t] = Offer(-inf, inf, {(zone, t): -1, (("hub", r), t): 1})
            for t, ram, factors in zip(region.period, region.ram, region.ptdf, strict=True):
                positions = [("position", zone, t) for zone in region.zones]
                self.limits.append((list(zip(positions, factors, strict=True)), ram))

    def _add_complex_orders(self, selection: Set[str]) -> None:
        for order in self.book.complex:
            steps, is_active = order.steps, order.id in selection
            power: list[Terms] = [[] for _ in range(self.book.periods)]
            for i, (t, quantity) in enumerate(
                zip(steps.period.tolist(), steps.quantity.tolist(), strict=True)
            ):
                low, high = (steps.min_ratio[i], 1) if is_active else (0, int(steps.scheduled_stop[i]))
                name = ("step", order.id, i)
                self.offers[name] = Offer(low, high, {(order.zone, t): quantity}, quantity * steps.price[i])
                power[t].append((name, quantity))
            for before, after in pairwise(power if is_active else ()):
                self._limit_change(before, after, order.ramp_up, order.ramp_down)

    def _limit_change(self, before: Terms, after: Terms, up: float | None, down: float | None) -> None:
        if up is not None:
            self.limits.append((after + times(before, -1), up))
        if down is not None:
            self.limits.append((before + times(after, -1), down))
