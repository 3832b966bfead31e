"""The optimum by enumeration, written from the market rules and sharing no code with settle.

With the selection fixed, a clearing is a solution of the optimality conditions of one convex program.
Only LPs are solved. A first guess at the dispatch, with linear orders cut into steps, says which
bounds are reached; the optimality conditions on those bounds are linear, and solving them proves the guess.
That suits small books in round numbers. Where no guess can be proved, it raises and gives no answer.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import combinations, pairwise, product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from micbench.market.clearing import Clearing, ComplexClearing

INF = float("inf")
REACHED = 1e-7


def brute_force(book):
    """The highest welfare, and the ids of a smallest selection that has it."""
    ids = [order.id for order in (*book.blocks, *book.complex)]
    best, accepted = selection_welfare(book, []), []
    assert best is not None, "rejecting everything is always valid"
    for size in range(1, len(ids) + 1):
        for selection in combinations(ids, size):
            if found := _clear(book, selection, above=best + 1e-7):
                best, accepted = found[0], list(selection)
    return best, accepted


def selection_welfare(book, ids):
    """The welfare of a selection, or None if no valid clearing has it."""
    found = _clear(book, ids)
    return found and found[0]


def selection_clearing(book, ids):
    """A valid clearing with this selection, or None."""
    found = _clear(book, ids)
    return found and found[1]


class LP:
    """Variables have names, and a row is a list of (name, coefficient)."""

    def __init__(self):
        self.columns, self.rows = {}, []

    def variable(self, name, low=-INF, high=INF, cost=0.0):
        self.columns[name] = (low, high, cost)

    def require(self, terms, low=-INF, high=INF):
        self.rows.append((terms, low, high))

    def solve(self):
        index = {name: i for i, name in enumerate(self.columns)}
        low, high, cost = np.array([*self.columns.values(), (0, 0, 0)], dtype=float).T
        entries = [(a, r, index[name]) for r, row in enumerate(self.rows) for name, a in row[0]]
        values, rows, columns = zip(*entries, (0.0, len(self.rows), len(index)), strict=True)
        sides = np.array([row[1:] for row in self.rows] + [(0, 0)], dtype=float).T
        constraints = LinearConstraint(coo_array((values, (rows, columns))).tocsc(), *sides)
        result = milp(cost, constraints=constraints, bounds=Bounds(low, high), options={"presolve": False})
        assert result.status in (0, 2), result.message
        return dict(zip(index, result.x.tolist(), strict=False)) if result.status == 0 else None


@dataclass
class Offer:
    """A variable of the dispatch. One more unit of it costs `cost + slope × value` an hour."""

    low: float
    high: float
    injects: dict
    """MW per unit, by (zone, period)."""
    cost: float = 0.0
    slope: float = 0.0


@dataclass
class Program:
    offers: dict = field(default_factory=dict)
    ramps: list = field(default_factory=list)
    """Rows (terms, limit) that say terms ≤ limit: gradients, links and flow-based constraints."""

    def balances(self):
        rows = defaultdict(list)
        for name, offer in self.offers.items():
            for node, megawatts in offer.injects.items():
                rows[node].append((name, megawatts))
        return rows.values()


def _program(book, ids):
    program = Program()
    offers, orders = program.offers, book.orders
    for i in range(len(orders)):
        sold = orders.quantity[i] if orders.sells[i] else -orders.quantity[i]
        node, rise = (orders.zone[i], orders.period[i]), orders.price_end[i] - orders.price[i]
        offers["order", i] = Offer(0, 1, {node: sold}, sold * orders.price[i], sold * rise)
    for i, line in enumerate(book.lines):
        for t in range(book.periods):
            offers["flow", i, t] = Offer(0, line.capacity[t], {(line.source, t): -1, (line.target, t): 1})
    for block in book.blocks:
        if block.id in ids:
            sold = block.quantities if block.sells else -block.quantities
            injects = {(block.zone, t): sold[t] for t in range(book.periods)}
            offers["block", block.id] = Offer(block.min_ratio, 1, injects, block.price * sold.sum())
            if block.parent is not None:
                program.ramps.append(([(("block", block.id), 1), (("block", block.parent), -1)], 0))
    for r, region in enumerate(book.regions):
        # A region's hub is one more node, which takes in all net positions and so makes them sum to 0.
        for zone, t in product(region.zones, range(book.periods)):
            offers["position", zone, t] = Offer(-INF, INF, {(zone, t): -1, (("hub", r), t): 1})
        for t, ram, factors in zip(region.period, region.ram, region.ptdf, strict=True):
            terms = [(("position", zone, t), f) for zone, f in zip(region.zones, factors, strict=True)]
            program.ramps.append((terms, ram))
    for order in book.complex:
        steps, active = order.steps, order.id in ids
        power = [[] for _ in range(book.periods)]
        for i, (t, quantity) in enumerate(zip(steps.period, steps.quantity, strict=True)):
            low, high = (steps.min_ratio[i], 1) if active else (0, int(steps.scheduled_stop[i]))
            offers["step", order.id, i] = Offer(
                low, high, {(order.zone, t): quantity}, quantity * steps.price[i]
            )
            power[t].append((("step", order.id, i), quantity))
        for before, after in pairwise(power):
            if active and order.ramp_up is not None:
                program.ramps.append((after + _scaled(before, -1), order.ramp_up))
            if active and order.ramp_down is not None:
                program.ramps.append((before + _scaled(after, -1), order.ramp_down))
    return program


def _scaled(terms, factor):
    return [(name, factor * a) for name, a in terms]


def _value(terms, point):
    return sum(a * point[name] for name, a in terms)


def _feasible_dispatches(program, lp):
    for name, offer in program.offers.items():
        lp.variable(name, offer.low, offer.high)
    for terms in program.balances():
        lp.require(terms, 0, 0)
    for terms, limit in program.ramps:
        lp.require(terms, high=limit)


def _guess(program, pieces):
    """The cheapest dispatch with each linear order cut into `pieces` steps."""
    lp = LP()
    _feasible_dispatches(program, lp)
    for name, offer in program.offers.items():
        lp.variable(name, offer.low, offer.high, offer.cost)
        if offer.slope:
            for k in range(pieces):
                lp.variable((name, k), 0, 1 / pieces, offer.slope * (k + 0.5) / pieces)
            lp.require([(name, -1)] + [((name, k), 1) for k in range(pieces)], 0, 0)
    return lp.solve()


def _earnings(offer):
    return [(("price", *node), megawatts) for node, megawatts in offer.injects.items()]


def _supporting_prices(book, program, lp, dispatch, price_range):
    """Add the prices at which nobody wants to leave the bounds that `dispatch` reaches.

    Returns those bounds, as rows (terms, value).
    """
    for zone in range(len(book.zones)):
        for t in range(book.periods):
            lp.variable(("price", zone, t), *price_range)
    for r, t in product(range(len(book.regions)), range(book.periods)):
        lp.variable(("price", ("hub", r), t))
    reached, ramp_charges = [], defaultdict(list)
    for r, (terms, limit) in enumerate(program.ramps):
        if _value(terms, dispatch) > limit - REACHED:
            reached.append((terms, limit))
            lp.variable(("ramp", r), low=0)
            for name, a in terms:
                ramp_charges[name].append((("ramp", r), -a))
    for name, offer in program.offers.items():
        at_low, at_high = dispatch[name] < offer.low + REACHED, dispatch[name] > offer.high - REACHED
        gain = _earnings(offer) + ramp_charges[name] + [(name, -offer.slope)]
        lp.require(gain, -INF if at_low else offer.cost, INF if at_high else offer.cost)
        if at_low or at_high:
            reached.append(([(name, 1)], offer.low if at_low else offer.high))
    return reached


def _optimal_dispatch(book, program):
    for pieces in (16, 101, 1009, 10007):
        guess = _guess(program, pieces)
        if guess is None:
            return None
        lp = LP()
        _feasible_dispatches(program, lp)
        for terms, bound in _supporting_prices(book, program, lp, guess, (-INF, INF)):
            lp.require(terms, bound, bound)
        if (proved := lp.solve()) is not None:
            return proved
    raise AssertionError(f"no dispatch of {book.name} could be proved optimal")


def _require_income(book, order, program, lp, best):
    """Every optimal dispatch gives an order the same profit, so `best` stands in for it in that product."""
    names = [("step", order.id, i) for i in range(len(order.steps))]
    offers, hours = program.offers, book.period_hours
    earned = [term for name in names for term in _scaled(_earnings(offers[name]), best[name])]
    spent = sum(offers[name].cost * best[name] for name in names)
    if order.kind == "scalable":
        lp.require(earned, low=spent + order.fixed_term / hours)
        return
    lp.require(earned, low=spent)
    cost = [(name, offers[name].cost) for name in names]
    variable = _scaled(zip(names, order.steps.quantity, strict=True), -order.variable_term)
    lp.require(earned + cost + variable, low=spent + order.fixed_term / hours)


def _require_best_ratios(blocks, program, lp, best):
    """The optimality conditions of choosing the ratios from 0 to 1, with no child above its parent."""
    received = defaultdict(list)
    for block in blocks:
        if block.parent is not None and best["block", block.id] > best["block", block.parent] - REACHED:
            lp.variable(("payment", block.id), low=0)
            received[block.id].append((("payment", block.id), -1))
            received[block.parent].append((("payment", block.id), 1))
    for block in blocks:
        offer, is_full = program.offers["block", block.id], best["block", block.id] > 1 - REACHED
        lp.require(_earnings(offer) + received[block.id], offer.cost, INF if is_full else offer.cost)


def _clear(book, ids, above=-INF):
    ids = set(ids)
    assert ids <= {order.id for order in (*book.blocks, *book.complex)}
    blocks = [block for block in book.blocks if block.id in ids]
    active = [order for order in book.complex if order.id in ids]
    groups = [block.group for block in blocks if block.group is not None]
    if len(groups) > len(set(groups)) or any(block.parent not in {None, *ids} for block in blocks):
        return None
    program = _program(book, ids)
    best = _optimal_dispatch(book, program)
    if best is None:
        return None
    offers = program.offers
    cost = sum(offer.cost * best[name] + offer.slope * best[name] ** 2 / 2 for name, offer in offers.items())
    welfare = -cost * book.period_hours - sum(o.fixed_term for o in active if o.kind == "scalable")
    if welfare <= above:
        return None

    # Any optimal dispatch goes with any optimal prices. Linear orders have one ratio in all of them.
    lp = LP()
    _feasible_dispatches(program, lp)
    for name, offer in offers.items():
        if offer.slope:
            lp.variable(name, best[name], best[name])
    costs = [(name, offer.cost) for name, offer in offers.items()]
    lp.require(costs, high=_value(costs, best) + 1e-9)
    _supporting_prices(book, program, lp, best, (book.min_price, book.max_price))
    _require_best_ratios(blocks, program, lp, best)
    for order in active:
        _require_income(book, order, program, lp, best)
    point = lp.solve()
    return None if point is None else (float(welfare), _as_clearing(book, ids, point))


def _as_clearing(book, ids, point):
    def table(kind, rows):
        values = [point.get((kind, row, t), 0.0) for row in range(rows) for t in range(book.periods)]
        return np.array(values).reshape(rows, book.periods)

    def steps(order):
        return np.array([point["step", order.id, i] for i in range(len(order.steps))])

    return Clearing(
        prices=table("price", len(book.zones)),
        flows=table("flow", len(book.lines)),
        orders=np.array([point["order", i] for i in range(len(book.orders))]),
        blocks={block.id: point.get(("block", block.id), 0.0) for block in book.blocks},
        complex={order.id: ComplexClearing(order.id in ids, steps(order)) for order in book.complex},
        net_positions=table("position", len(book.zones)) if book.regions else None,
    )
