"""The optimum of a small book by trying every selection, with no code of settle, presolve or the models.

With the selection fixed, a clearing is a solution of the optimality conditions of one convex program.
Only LPs are solved. A guess at the dispatch, with linear orders cut into steps, says which bounds are
reached. The optimality conditions on those bounds are linear, and solving them proves the guess.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import combinations, pairwise, product
from math import frexp, inf

import numpy as np

from micbench.instances.rewriting import rescaled
from micbench.market.book import Block, ComplexOrder, Floats, OrderBook
from micbench.market.clearing import Clearing, ComplexClearing
from micbench.verify.auction import Auction
from micbench.verify.named_lp import EnumerationError, NamedLP, Point, Terms, times, value_of

_REACHED = 1e-7
_PIECES = 16
_REFINEMENTS = 12


def best_by_enumeration(book: OrderBook) -> tuple[float, frozenset[str]]:
    """The highest welfare, and a smallest selection that has it."""
    units = _Units(book)
    best, chosen = -inf, frozenset[str]()
    for selection in _selections(book):
        if found := _clear(units.book, selection, above=best + 1e-7):
            best, chosen = found[0], selection
        elif not selection:
            raise EnumerationError(f"{book.name} cannot be priced within its range")
    return best / units.money, chosen


def every_selection(book: OrderBook) -> dict[frozenset[str], float | None]:
    """Each with its welfare, or None if it is not valid. The smallest come first."""
    return {selection: selection_welfare(book, selection) for selection in _selections(book)}


def selection_welfare(book: OrderBook, selection: Iterable[str]) -> float | None:
    """None if no valid clearing has this selection."""
    units = _Units(book)
    found = _clear(units.book, frozenset(selection))
    return found[0] / units.money if found else None


def selection_clearing(book: OrderBook, selection: Iterable[str]) -> Clearing | None:
    """A valid clearing with this selection, or None."""
    units, chosen = _Units(book), frozenset(selection)
    if not (found := _clear(units.book, chosen)):
        return None
    point = found[1]

    def by_period(kind: str, rows: int) -> Floats:
        values = [point.get((kind, row, t), 0.0) for row in range(rows) for t in range(book.periods)]
        return np.array(values).reshape(rows, book.periods)

    def steps(order: ComplexOrder) -> Floats:
        return np.array([point["step", order.id, i] for i in range(len(order.steps))])

    return Clearing(
        prices=by_period("price", len(book.zones)) / units.price,
        flows=by_period("flow", len(book.lines)) / units.quantity,
        orders=np.array([point["order", i] for i in range(len(book.orders))]),
        blocks={block.id: point.get(("block", block.id), 0.0) for block in book.blocks},
        complex={order.id: ComplexClearing(order.id in chosen, steps(order)) for order in book.complex},
        net_positions=by_period("position", len(book.zones)) / units.quantity if book.regions else None,
    )


class _Units:
    """The book with up to 64 MW an order and prices up to 4,096, which the LPs' tolerances suit.

    The factors are powers of two, and so change no digit.
    """

    def __init__(self, book: OrderBook) -> None:
        self.price = 2.0 ** (12 - frexp(max(abs(book.min_price), abs(book.max_price)))[1])
        self.quantity = 2.0 ** (6 - frexp(book.largest_quantity)[1])
        self.money = self.price * self.quantity
        self.book = rescaled(book, price=self.price, quantity=self.quantity)


def _selections(book: OrderBook) -> Iterator[frozenset[str]]:
    ids = [block.id for block in book.blocks] + [order.id for order in book.complex]
    return (frozenset(chosen) for size in range(len(ids) + 1) for chosen in combinations(ids, size))


def _clear(book: OrderBook, selection: frozenset[str], above: float = -inf) -> tuple[float, Point] | None:
    """The welfare and a valid clearing, if there is one with more welfare than `above`."""
    blocks = [block for block in book.blocks if block.id in selection]
    active = [order for order in book.complex if order.id in selection]
    assert len(blocks) + len(active) == len(selection), "every id is in the book"
    groups = [block.group for block in blocks if block.group is not None]
    if len(groups) > len(set(groups)) or any(block.parent not in {None, *selection} for block in blocks):
        return None
    auction = Auction(book, selection)
    fixed_terms = sum(order.fixed_term for order in active if order.kind == "scalable")
    best = _cheapest_dispatch(auction, below=-(above + fixed_terms) / book.period_hours)
    if best is None:
        return None

    # Any optimal dispatch goes with any optimal prices. Linear orders have one ratio in all of them.
    lp = auction.dispatches()
    for name, offer in auction.offers.items():
        if offer.slope:
            lp.variable(name, best[name], best[name])
    costs = [(name, offer.cost) for name, offer in auction.offers.items()]
    lp.require(costs, high=value_of(costs, best) + 1e-9)
    _require_supporting_prices(auction, lp, best, (book.min_price, book.max_price))
    _require_best_ratios(auction, lp, best, blocks)
    for order in active:
        _require_income(auction, lp, best, order)
    point = lp.solve()
    return (
        None
        if point is None
        else (float(-auction.hourly_cost(best) * book.period_hours - fixed_terms), point)
    )


def _cheapest_dispatch(auction: Auction, below: float) -> Point | None:
    """None if no dispatch is feasible, or none costs less than `below` an hour."""
    slopes = {name: offer.slope for name, offer in auction.offers.items() if offer.slope}
    grid = np.linspace(0, 1, _PIECES + 1)
    corners = dict.fromkeys(slopes, grid)
    # The steps overstate a linear order's cost by at most this much.
    overstated = sum(slopes.values()) / (8 * _PIECES**2)
    for refinement in range(1, _REFINEMENTS + 1):
        guess = _guess(auction, corners)
        if guess is None or auction.hourly_cost(guess) - overstated >= below:
            return None
        if (proved := _proved(auction, guess) if slopes else guess) is not None:
            return proved if auction.hourly_cost(proved) < below else None
        nearby = (grid - 0.5) / 3**refinement
        corners = {
            name: np.union1d(at, (guess[name] + nearby).clip(0, 1).round(12)) for name, at in corners.items()
        }
    raise EnumerationError(f"no dispatch of {auction.book.name} could be proved optimal")


def _guess(auction: Auction, corners: dict[Hashable, Floats]) -> Point | None:
    """The cheapest dispatch, with each linear order cut into steps at its `corners`."""
    lp = auction.dispatches()
    for name, offer in auction.offers.items():
        lp.variable(name, offer.low, offer.high, offer.cost)
    for name, ratios in corners.items():
        pieces: Terms = []
        for start, end in pairwise(ratios.tolist()):
            lp.variable((name, start), 0, end - start, auction.offers[name].slope * (start + end) / 2)
            pieces.append(((name, start), 1))
        lp.require([(name, -1), *pieces], 0, 0)
    return lp.solve()


def _proved(auction: Auction, guess: Point) -> Point | None:
    """An optimal dispatch on the bounds that the guess reaches, if there is one."""
    lp = auction.dispatches()
    for terms, bound in _require_supporting_prices(auction, lp, guess, (-inf, inf)):
        lp.require(terms, bound, bound)
    return lp.solve()


def _require_supporting_prices(
    auction: Auction, lp: NamedLP, dispatch: Point, price_range: tuple[float, float]
) -> list[tuple[Terms, float]]:
    """Add the prices at which nobody wants to leave the bounds that `dispatch` reaches. Returns those."""
    book = auction.book
    for zone, t in product(range(len(book.zones)), range(book.periods)):
        lp.variable(("price", zone, t), *price_range)
    for r, t in product(range(len(book.regions)), range(book.periods)):
        lp.variable(("price", ("hub", r), t))
    reached, charges = [], defaultdict[Hashable, Terms](list)
    for r, (terms, limit) in enumerate(auction.limits):
        if value_of(terms, dispatch) > limit - _REACHED:
            reached.append((terms, limit))
            lp.variable(("shadow price", r), low=0)
            for name, a in terms:
                charges[name].append((("shadow price", r), -a))
    for name, offer in auction.offers.items():
        at_low, at_high = dispatch[name] < offer.low + _REACHED, dispatch[name] > offer.high - _REACHED
        gain = offer.earnings + charges[name] + [(name, -offer.slope)]
        lp.require(gain, -inf if at_low else offer.cost, inf if at_high else offer.cost)
        if at_low or at_high:
            reached.append(([(name, 1)], offer.low if at_low else offer.high))
    return reached


def _require_best_ratios(auction: Auction, lp: NamedLP, best: Point, blocks: list[Block]) -> None:
    """The optimality conditions of choosing the ratios from 0 to 1, with no child above its parent."""
    received = defaultdict[str, Terms](list)
    for block in blocks:
        if block.parent is not None and best["block", block.id] > best["block", block.parent] - _REACHED:
            lp.variable(("payment", block.id), low=0)
            received[block.id].append((("payment", block.id), -1))
            received[block.parent].append((("payment", block.id), 1))
    for block in blocks:
        offer, is_full = auction.offers["block", block.id], best["block", block.id] > 1 - _REACHED
        lp.require(offer.earnings + received[block.id], offer.cost, inf if is_full else offer.cost)


def _require_income(auction: Auction, lp: NamedLP, best: Point, order: ComplexOrder) -> None:
    """Every optimal dispatch gives an order the same profit, so `best` stands in for it in that product."""
    names: list[Hashable] = [("step", order.id, i) for i in range(len(order.steps))]
    earned = [term for name in names for term in times(auction.offers[name].earnings, best[name])]
    cost = [(name, auction.offers[name].cost) for name in names]
    spent, fixed_term = value_of(cost, best), order.fixed_term / auction.book.period_hours
    if order.kind == "scalable":
        lp.require(earned, low=spent + fixed_term)
        return
    lp.require(earned, low=spent)
    variable = times(zip(names, order.steps.quantity, strict=True), -order.variable_term)
    lp.require(earned + cost + variable, low=spent + fixed_term)
