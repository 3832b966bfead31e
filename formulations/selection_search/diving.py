"""Good selections from the relaxation of the quantities: round it bit by bit, and drop what loses."""

import numpy as np

from micbench.market.book import Bools, Floats, Ints
from micbench.market.kernel.ladders import Offers
from micbench.market.kernel.schedules import headroom
from micbench.market.kernel.windows import close_states
from micbench.market.model import OFF, ON, UNDECIDED, Market
from micbench.market.programs.relaxation import PlainRelaxation, share_range
from micbench.modelling import SearchContext

WHOLE = 1e-6
_OPEN_ROUNDS = 25
"""After these, nothing more is left to the relaxation, since each round can split other orders."""


class Diver:
    def __init__(self, market: Market, offers: Offers, size: Floats, context: SearchContext) -> None:
        self._market, self._offers, self._size, self._context = market, offers, size, context
        self._required = market.state_of(market.required) == ON

    def dive(self, relaxation: PlainRelaxation, start: Ints, kept: Bools | bool = False) -> None:
        """It keeps to `start` as far as it can, and ends before it would reject a `kept` order."""
        kept = kept | self._required
        context, state, refusals, open_rounds = self._context, start.copy(), 0, _OPEN_ROUNDS
        while context.time_left() > 0 and (state[kept] == ON).all() and relaxation.serves(state):
            best = context.best_welfare
            answer = relaxation.solve(
                *share_range(state), -np.inf if best is None else best, context.time_left()
            )
            if not np.isfinite(answer.value) or (best is not None and answer.value <= best):
                return
            share, open_rounds = answer.share, open_rounds - 1
            chosen = self._rounded(state, share, np.flatnonzero(state == UNDECIDED))
            room = headroom(self._offers, chosen, relaxation.prices(answer))[0]
            split = np.flatnonzero(np.abs(share - chosen) > WHOLE)
            losers = np.flatnonzero((room < 0) & (share > 1 - WHOLE))
            if len(split) and open_rounds < 0:
                state = chosen
            elif len(losers):
                self._reject(state, losers[np.argsort(room[losers], kind="stable")][: 1 + len(losers) // 3])
            elif len(split):
                largest = split[np.argsort(-self._size[split], kind="stable")][: 1 + len(split) // 3]
                state = self._rounded(state, share, largest)
            elif context.settle(self._market.selection_of(chosen)) is not None or not chosen.any():
                return
            else:  # the prices were too kind, so give up more with each try
                refusals += 1
                self._reject(state, np.argsort(room, kind="stable")[: min(2**refusals // 2, chosen.sum())])

    def _reject(self, state: Ints, orders: Ints) -> None:
        state[orders] = OFF
        for child in self._offers.children[::-1]:
            if state[self._offers.parent[child]] == OFF:
                state[child] = OFF

    def _rounded(self, state: Ints, share: Floats, orders: Ints) -> Ints:
        """No two of a group, and no child without its parent, can be above one half."""
        rounded = state.copy()
        rounded[orders] = np.where(share[orders] > 0.5 + WHOLE, ON, OFF)
        close_states(self._offers, rounded)
        return rounded
