"""The referee checks a clearing rule by rule, on the book as it was read.

It shares no code with settle, presolve or the models, so that one mistake cannot pass itself.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from micbench.market.book import Block, Bools, ComplexOrder, Floats, HourlyOrders, Ints, OrderBook
from micbench.market.clearing import Clearing, ComplexClearing
from micbench.market.referee.links import family_violations, linked_ids
from micbench.market.referee.ramps import line_signs, ramp_violations
from micbench.market.referee.regions import region_violations
from micbench.market.referee.schedule import forgone_profit
from micbench.market.referee.shape import shape_violations
from micbench.market.referee.verdict import Tolerances, Verdict, Violation, figure, fitted_tolerances

__all__ = ["Tolerances", "Verdict", "Violation", "referee"]


def referee(book: OrderBook, clearing: Clearing, tolerances: Tolerances | None = None) -> Verdict:
    """Every rule that the clearing breaks, and its welfare. The default tolerances fit the book."""
    tolerances = tolerances or fitted_tolerances(book)
    if misfits := tuple(shape_violations(book, clearing)):
        return Verdict(math.nan, misfits)
    clearing = _as_arrays(book, clearing)
    # A number large enough to overflow breaks its own range, and is reported there.
    with np.errstate(over="ignore", invalid="ignore"):
        return Verdict(_welfare(book, clearing), tuple(_Rules(book, clearing, tolerances).violations()))


def _as_arrays(book: OrderBook, clearing: Clearing) -> Clearing:
    def floats(values: object, *shape: int) -> Floats:
        return np.asarray(values, dtype=np.float64).reshape(shape)

    return Clearing(
        floats(clearing.prices, len(book.zones), book.periods),
        floats(clearing.flows, len(book.lines), book.periods),
        floats(clearing.orders, -1),
        {name: float(ratio) for name, ratio in clearing.blocks.items()},
        {name: ComplexClearing(bool(c.active), floats(c.steps, -1)) for name, c in clearing.complex.items()},
        floats(clearing.net_positions, len(book.zones), book.periods) if book.regions else None,
        None
        if clearing.shadow_prices is None
        else tuple(floats(each, -1) for each in clearing.shadow_prices),
    )


def _welfare(book: OrderBook, clearing: Clearing) -> float:
    orders, ratio = book.orders, clearing.orders
    mean_price = orders.price + ratio * (orders.price_end - orders.price) / 2
    per_hour = float(
        (np.where(orders.sells, -1, 1) * orders.quantity * orders.length * ratio * mean_price).sum()
    )
    for block in book.blocks:
        value = block.price * float(block.quantities.sum()) * clearing.blocks[block.id]
        per_hour += -value if block.sells else value
    fixed_terms = 0.0
    for order in book.complex:
        cleared = clearing.complex[order.id]
        per_hour -= float((order.steps.quantity * order.steps.price * cleared.steps).sum())
        if cleared.active and order.kind == "scalable":
            fixed_terms += order.fixed_term
    return per_hour * book.period_hours - fixed_terms


def _periods_of(orders: HourlyOrders) -> tuple[Ints, Ints]:
    """Each order once for every period in which it trades, and that period."""
    owner = np.repeat(np.arange(len(orders)), orders.length)
    since_its_first = np.arange(len(owner)) - (np.cumsum(orders.length) - orders.length)[owner]
    return owner, orders.period[owner] + since_its_first


def _where(broken: Bools) -> list[int]:
    return np.flatnonzero(broken).tolist()


def _outside(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    return np.maximum(low - values, values - high)


@dataclass(frozen=True)
class _Rules:
    book: OrderBook
    clearing: Clearing
    allowed: Tolerances

    def violations(self) -> Iterator[Violation]:
        yield from self.balance()
        yield from self.price_range()
        for index, signs in enumerate(line_signs(self.book).T):
            yield from self.line(index, is_ramped=bool(signs.any()))
        yield from ramp_violations(self.book, self.clearing, self.allowed)
        yield from region_violations(self.book, self.clearing, self.allowed)
        yield from self.hourly_orders()
        linked = linked_ids(self.book)
        for block in self.book.blocks:
            yield from self.block(block, block.id in linked)
        yield from family_violations(self.book, self.clearing, self.allowed)
        yield from self.groups()
        for order in self.book.complex:
            yield from self.complex_order(order)

    def power(self, period: Ints, megawatts: Floats) -> Floats:
        return np.bincount(period, megawatts, self.book.periods).astype(np.float64)

    def balance(self) -> Iterator[Violation]:
        book, clearing, orders = self.book, self.clearing, self.book.orders
        sold = np.where(orders.sells, 1, -1) * orders.quantity * clearing.orders
        excess = np.zeros_like(clearing.prices)
        owner, period = _periods_of(orders)
        np.add.at(excess, (orders.zone[owner], period), sold[owner])
        for line, flow in zip(book.lines, clearing.flows, strict=True):
            excess[line.source] -= flow
            excess[line.target] += (1 - line.loss) * flow
        for zone in (zone for region in book.regions for zone in region.zones):
            assert clearing.net_positions is not None
            excess[zone] -= clearing.net_positions[zone]
        for block in book.blocks:
            excess[block.zone] += (1 if block.sells else -1) * clearing.blocks[block.id] * block.quantities
        for order in book.complex:
            megawatts = order.steps.quantity * clearing.complex[order.id].steps
            excess[order.zone] += self.power(order.steps.period, megawatts)
        for zone, t in np.argwhere(~(np.abs(excess) <= self.allowed.volume)).tolist():
            size = float(excess[zone, t])
            detail = f"sales and imports {'exceed' if size > 0 else 'fall short of'} purchases and exports"
            yield Violation("balance", book.zones[zone], t + 1, abs(size), "MW", detail)

    def price_range(self) -> Iterator[Violation]:
        book, prices = self.book, self.clearing.prices
        beyond = _outside(prices, book.min_price, book.max_price)
        for zone, t in np.argwhere(beyond > self.allowed.price).tolist():
            detail = (
                f"{figure(prices[zone, t])} is outside {figure(book.min_price)} to {figure(book.max_price)}"
            )
            yield Violation("price-range", book.zones[zone], t + 1, float(beyond[zone, t]), "EUR/MWh", detail)

    def line(self, index: int, is_ramped: bool) -> Iterator[Violation]:
        line, flow, allowed = self.book.lines[index], self.clearing.flows[index], self.allowed
        name = f"lines[{index}]"

        def carries(t: int) -> str:
            ends = f"from {self.book.zones[line.source]} to {self.book.zones[line.target]}"
            return f"carries {figure(flow[t])} of {figure(line.capacity[t])} MW {ends}"

        beyond = _outside(flow, 0.0, line.capacity)
        for t in _where(beyond > allowed.volume):
            yield Violation("line-capacity", name, t + 1, float(beyond[t]), "MW", carries(t))
        if is_ramped:  # the rules of its ramps take the place of the one below
            return
        spread = (1 - line.loss) * self.clearing.prices[line.target] - self.clearing.prices[line.source]
        uphill = (flow > allowed.volume) & (spread < -allowed.price)
        idle = (flow < line.capacity - allowed.volume) & (spread > allowed.price)
        for t in _where(uphill | idle):
            detail = f"{carries(t)}, where the price is {'lower' if uphill[t] else 'higher'}"
            detail += " after the loss" if line.loss else ""
            yield Violation("line-prices", name, t + 1, abs(float(spread[t])), "EUR/MWh", detail)

    def misplaced(
        self, ratio: Floats, margin: Floats, quantity: Floats, floor: Floats | float, slope: Floats | float
    ) -> Iterator[tuple[int, float, str]]:
        """Rule 4, for orders and steps. `margin` is what the last accepted MWh gains."""
        allowed = self.allowed
        leeway = allowed.price + allowed.ratio * slope
        too_little = (ratio < 1 - allowed.ratio) & (margin > leeway)
        too_much = (ratio > floor + allowed.ratio) & (margin < -leeway)
        for i in _where((too_little | too_much) & (quantity > 0)):
            money = "in" if too_little[i] else "out of"
            yield i, abs(float(margin[i])), f"is {money} the money with ratio {figure(ratio[i])}"

    def hourly_orders(self) -> Iterator[Violation]:
        orders, ratio = self.book.orders, self.clearing.orders
        beyond = _outside(ratio, 0.0, 1.0)
        for i in _where(beyond > self.allowed.ratio):
            period, detail = int(orders.period[i]) + 1, f"has ratio {figure(ratio[i])}"
            yield Violation("ratio-range", f"orders[{i}]", period, float(beyond[i]), "", detail)
        rise = orders.price_end - orders.price
        asked = orders.price + ratio * rise
        owner, periods = _periods_of(orders)
        paid = (
            np.bincount(owner, self.clearing.prices[orders.zone[owner], periods], len(orders)) / orders.length
        )
        margin = np.where(orders.sells, 1, -1) * (paid - asked)
        for i, size, fault in self.misplaced(ratio, margin, orders.quantity, 0.0, np.abs(rise)):
            side, zone = "sale" if orders.sells[i] else "purchase", self.book.zones[orders.zone[i]]
            detail = f"the {side} of {figure(orders.quantity[i])} MW at {figure(asked[i])} in {zone} {fault}"
            if orders.length[i] > 1:
                detail += f", at the mean price {figure(paid[i])} of its {orders.length[i]} periods"
            yield Violation(
                "hourly-order", f"orders[{i}]", int(orders.period[i]) + 1, size, "EUR/MWh", detail
            )

    def block(self, block: Block, is_linked: bool) -> Iterator[Violation]:
        ratio, allowed = self.clearing.blocks[block.id], self.allowed
        has_ratio = f"has ratio {figure(ratio)}"
        if (beyond := max(-ratio, ratio - 1)) > allowed.ratio:
            yield Violation("ratio-range", block.id, None, beyond, "", has_ratio)
        if ratio <= allowed.ratio:
            return
        if ratio < block.min_ratio - allowed.ratio:
            detail = f"{has_ratio}, below its minimum of {figure(block.min_ratio)}"
            yield Violation("block-min-ratio", block.id, None, block.min_ratio - ratio, "", detail)
        if is_linked:  # the rules of its family take the place of the two below
            return
        mean = float(self.clearing.prices[block.zone] @ block.quantities / block.quantities.sum())
        margin = mean - block.price if block.sells else block.price - mean
        terms = (
            f"{'sells' if block.sells else 'buys'} at {figure(block.price)}, the mean price is {figure(mean)}"
        )
        if margin < -allowed.price:
            yield Violation(
                "block-loss", block.id, None, -margin, "EUR/MWh", f"is accepted at a loss: it {terms}"
            )
        elif margin > allowed.price and ratio < 1 - allowed.ratio:
            detail = f"{has_ratio} in the money: it {terms}"
            yield Violation("block-curtailed", block.id, None, margin, "EUR/MWh", detail)

    def groups(self) -> Iterator[Violation]:
        accepted = defaultdict(list)
        for block in self.book.blocks:
            if block.group is not None and self.clearing.blocks[block.id] > self.allowed.ratio:
                accepted[block.group].append(block.id)
        for group, (first, *others) in accepted.items():
            for name in others:
                detail = f"is accepted beside {first} in the exclusive group {group}"
                yield Violation("block-group", name, None, self.clearing.blocks[name], "", detail)

    def complex_order(self, order: ComplexOrder) -> Iterator[Violation]:
        cleared = self.clearing.complex[order.id]
        ratio = cleared.steps
        beyond = _outside(ratio, 0.0, 1.0)
        for i in _where(beyond > self.allowed.ratio):
            yield _at_step("ratio-range", order, i, beyond[i], "", f"has ratio {figure(ratio[i])}")
        if cleared.active:
            yield from self.schedule(order, ratio)
            yield from self.income(order, ratio)
        else:
            yield from self.inactive(order, ratio)

    def margins(self, order: ComplexOrder) -> Floats:
        prices: Floats = self.clearing.prices[order.zone]
        return prices[order.steps.period] - order.steps.price

    def inactive(self, order: ComplexOrder, ratio: Floats) -> Iterator[Violation]:
        steps = order.steps
        for i in _where(~steps.scheduled_stop & (ratio > self.allowed.ratio) & (steps.quantity > 0)):
            sold = ratio[i] * steps.quantity[i]
            yield _at_step("inactive-order", order, i, sold, "MW", "sells though the order is inactive")
        stop_quantity = steps.quantity * steps.scheduled_stop
        for i, size, fault in self.misplaced(ratio, self.margins(order), stop_quantity, 0.0, 0.0):
            yield _at_step("scheduled-stop", order, i, size, "EUR/MWh", fault)

    def schedule(self, order: ComplexOrder, ratio: Floats) -> Iterator[Violation]:
        steps, allowed = order.steps, self.allowed
        short = _where((ratio < steps.min_ratio - allowed.ratio) & (steps.min_ratio * steps.quantity > 0))
        for i in short:
            fault = f"has ratio {figure(ratio[i])}, below its minimum of {figure(steps.min_ratio[i])}"
            yield _at_step("step-min-ratio", order, i, steps.min_ratio[i] - ratio[i], "", fault)
        if not order.has_gradients:
            for i, size, fault in self.misplaced(
                ratio, self.margins(order), steps.quantity, steps.min_ratio, 0.0
            ):
                yield _at_step("best-schedule", order, i, size, "EUR/MWh", fault)
            return
        too_steep = list(self.gradients(order, ratio))
        yield from too_steep
        if not too_steep and not short:
            forgone = forgone_profit(self.book, order, self.clearing.prices[order.zone], ratio, allowed)
            if forgone > allowed.money:
                detail = "another schedule within its gradients earns more"
                yield Violation("best-schedule", order.id, None, forgone, "EUR", detail)

    def gradients(self, order: ComplexOrder, ratio: Floats) -> Iterator[Violation]:
        rise = np.diff(self.power(order.steps.period, order.steps.quantity * ratio))
        for verb, change, limit in (("rises", rise, order.ramp_up), ("falls", -rise, order.ramp_down)):
            if limit is not None:
                for t in _where(change > limit + self.allowed.volume):
                    detail = f"{verb} by {figure(change[t])} MW, and its limit is {figure(limit)}"
                    yield Violation("gradient", order.id, t + 2, float(change[t] - limit), "MW", detail)

    def income(self, order: ComplexOrder, ratio: Floats) -> Iterator[Violation]:
        energy = order.steps.quantity * ratio * self.book.period_hours
        income = float(energy @ self.clearing.prices[order.zone, order.steps.period])
        cost = float(energy @ order.steps.price)
        if order.kind == "mic":
            terms = order.fixed_term + order.variable_term * float(energy.sum())
            needs = [("minimum-income", terms, "its two terms"), ("order-loss", cost, "its steps' prices")]
        else:
            needs = [("minimum-profit", cost + order.fixed_term, "its steps' prices and fixed term")]
        for rule, need, source in needs:
            if need - income > self.allowed.money:
                detail = f"earns {income:,.2f} EUR, and {source} ask for {need:,.2f}"
                yield Violation(rule, order.id, None, need - income, "EUR", detail)


def _at_step(rule: str, order: ComplexOrder, i: int, size: float, unit: str, fault: str) -> Violation:
    steps = order.steps
    detail = f"steps[{i}], {figure(steps.quantity[i])} MW at {figure(steps.price[i])}, {fault}"
    return Violation(rule, order.id, int(steps.period[i]) + 1, float(size), unit, detail)
