"""The rules of ramps: how fast their net flows change, and that their lines earn the most that they can."""

from collections.abc import Iterator

import numpy as np

from micbench.market.book import Bools, Floats, OrderBook
from micbench.market.clearing import Clearing
from micbench.market.referee.verdict import Tolerances, Violation, figure

_ROUND_OFF = 1e-7
_LARGEST_SPREAD = 1e15
"""A larger one is far outside any price range, and a solver would take it for infinity."""


def line_signs(book: OrderBook) -> Floats:
    """By ramp and line: 1 if the line runs along one of the ramp's borders, -1 if against, and else 0."""
    signs = np.zeros((len(book.ramps), len(book.lines)))
    for row, ramp in zip(signs, book.ramps, strict=True):
        along = set(ramp.borders)
        row[:] = [
            ((each.source, each.target) in along) - ((each.target, each.source) in along)
            for each in book.lines
        ]
    return signs


def ramp_violations(book: OrderBook, clearing: Clearing, allowed: Tolerances) -> Iterator[Violation]:
    """The flows earn the most if shadow prices of the binding ramps make up for each line's spread."""
    if not book.ramps:
        return
    signs = line_signs(book)
    rise = np.diff(signs @ clearing.flows, axis=1)
    limit = np.array([ramp.limit[1:] for ramp in book.ramps])
    for r, t in np.argwhere(~(np.abs(rise) <= limit + allowed.volume)).tolist():
        verb, change = "rises" if rise[r, t] > 0 else "falls", abs(float(rise[r, t]))
        detail = f"the net flow {verb} by {figure(change)} MW, and its limit is {figure(limit[r, t])}"
        yield Violation("ramp-limit", book.ramps[r].id, t + 2, change - float(limit[r, t]), "MW", detail)

    ramped = np.flatnonzero(signs.any(axis=0))
    lines, flow, prices = [book.lines[k] for k in ramped], clearing.flows[ramped], clearing.prices
    spread = np.array([(1 - line.loss) * prices[line.target] - prices[line.source] for line in lines])
    has_room = flow < np.array([line.capacity for line in lines]) - allowed.volume
    has_flow = flow > allowed.volume
    binds = (rise >= limit - allowed.volume, -rise >= limit - allowed.volume)
    spread -= _best_charges(spread, has_room, has_flow, signs[:, ramped], binds, allowed.price)
    leeway = allowed.price + _ROUND_OFF
    for k, t in np.argwhere((has_room & (spread > leeway)) | (has_flow & (spread < -leeway))).tolist():
        line, way = lines[k], "more" if spread[k, t] > 0 else "less"
        detail = (
            f"carries {figure(flow[k, t])} of {figure(line.capacity[t])} MW from {book.zones[line.source]} "
            f"to {book.zones[line.target]}, and the ramps allow flows that earn more by carrying {way}"
        )
        yield Violation(
            "ramp-prices", f"lines[{ramped[k]}]", t + 1, abs(float(spread[k, t])), "EUR/MWh", detail
        )


def _best_charges(
    spread: Floats, has_room: Bools, has_flow: Bools, signs: Floats, binds: tuple[Bools, Bools], leeway: float
) -> Floats:
    """What each line pays its ramps for a MW, under the shadow prices that leave the least unexplained.

    `binds` says where a ramp's net flow rises as fast as it may, and where it falls so.
    """
    if not (binds[0] | binds[1]).any():
        return np.zeros_like(spread)
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    periods = spread.shape[1]
    # A MW more in a period adds to the rise into that period, and takes from the rise out of it.
    charge = sparse.csr_array(
        sparse.kron(signs.T, sparse.eye(periods, periods - 1, k=-1) - sparse.eye(periods, periods - 1))
    )
    room, flow = has_room.ravel(), has_flow.ravel()
    gain = np.nan_to_num(spread).clip(-_LARGEST_SPREAD, _LARGEST_SPREAD).ravel()
    # The unknowns are the shadow prices, and by how much each line's condition is still missed.
    conditions = sparse.vstack([-charge[np.flatnonzero(room)], charge[np.flatnonzero(flow)]])
    misses, shadows = conditions.shape
    if not misses:
        return np.zeros_like(spread)
    lowest = np.append(np.where(binds[1], -np.inf, 0), np.zeros(misses))
    highest = np.append(np.where(binds[0], np.inf, 0), np.full(misses, np.inf))
    rows = sparse.csr_array(sparse.hstack([conditions, -sparse.eye(misses)]))
    found = milp(
        np.append(np.zeros(shadows), np.ones(misses)),
        constraints=LinearConstraint(rows, ub=leeway + np.append(-gain[room], gain[flow])),
        bounds=Bounds(lowest, highest),
    )
    if found.x is None:
        return np.zeros_like(spread)
    return np.asarray(charge @ found.x[:shadows]).reshape(spread.shape)
