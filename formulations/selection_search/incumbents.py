"""Good selections, and the exact prices that settling them brings."""

import numpy as np

from micbench.market.book import Bools, Floats, Ints
from micbench.market.kernel.equilibrium import TIE, equilibrium
from micbench.market.kernel.schedules import headroom
from micbench.market.model import NO_GROUP, NO_PARENT, OFF, ON, UNDECIDED

from .anchor import Anchor, plain_anchor
from .dual import best_choice, mixed_curve, surpluses
from .workbench import Workbench

_KEPT_PRICES = 128
_SETTLE_TRIES = 4
_MOST_SPARED = 10


class Incumbents:
    """It chooses orders by quick estimates. Blocks that need the linear program are left to a dive on it."""

    def __init__(self, bench: Workbench) -> None:
        market, offers = bench.market, bench.offers
        self._bench, self._market, self._ladders, self._offers = bench, market, bench.ladders, offers
        self._context, self._anchor = bench.context, plain_anchor(bench.ladders)
        self.volume = offers.forced[:, ON] + offers.curtailable
        """The running guess at each tied order's schedule."""
        steps = market.steps
        self.size = np.abs(self.volume).sum(axis=1) + 1e-9
        """Each order's MW, summed over the periods."""
        self.size += np.bincount(steps.owner, steps.quantity * (steps.state == ON), len(market.ids))
        # Only an LP finds the best prices once an order can shift volume between periods.
        self._needs_lp = market.conditional.has_gradients | offers.curtailable.any(axis=1)
        self._needs_lp &= bench.ladders.is_plain
        self._left = bench.is_block & bench.needs_program
        self._left_share = np.zeros(len(market.ids))
        self._bases, self._gains = np.zeros(0), np.zeros((0, len(market.ids)))
        self._tried: dict[bytes, bool] = {}
        self._dived: set[bytes] = set()

    def bound(self, state: Ints, regret: Floats) -> float:
        """The lowest bound that the prices of settled selections give a node."""
        if len(self._bases) == 0:
            return np.inf
        hopes = self._bases + self._gains @ (state == ON) + np.maximum(self._gains, 0) @ (state == UNDECIDED)
        best = hopes.argmin()
        return float(self._bases[best]) + best_choice(self._offers.group, state, self._gains[best], regret)

    def settle(self, state: Ints) -> tuple[bool, Floats | None]:
        """Whether the selection is valid, and the prices of its best dispatch if they are news."""
        key, selection = state.astype(np.int8).tobytes(), self._market.selection_of(state)
        if key in self._tried:
            return self._tried[key], None
        valid = self._tried[key] = self._context.settle(selection) is not None
        prices = self._context.dispatch_prices(selection) if self._needs_lp[state == ON].any() else None
        if prices is not None:
            # The run's market may have wider windows than ours, which the ladders do not cover.
            prices = np.clip(prices, self._market.floor, self._market.ceiling)
            gain = np.zeros(len(state))
            base = self._surpluses(prices, gain)
            self._bases = np.append(self._bases, base)[-_KEPT_PRICES:]
            self._gains = np.vstack([self._gains, gain])[-_KEPT_PRICES:]
        return valid, prices

    def _rounded(self, anchor: Anchor, share: Floats) -> Ints:
        self._anchor, self._left_share = anchor, share * self._left
        state, group = ((share > 0.5) & ~self._left).astype(np.int64), self._offers.group
        members = np.flatnonzero((state == ON) & (group != NO_GROUP))
        if len(members) > 1:
            state[members] = OFF
            state[members[np.unique(group[members], return_index=True)[1]]] = ON
        return self._without_orphans(state)

    def _without_orphans(self, state: Ints) -> Ints:
        for child in self._offers.children[::-1]:
            state[child] &= state[self._offers.parent[child]]
        return state

    def without_any(self, anchor: Anchor) -> float:
        """About the welfare with every order rejected, less the market's fixed welfare."""
        return self._estimate(self._rounded(anchor, np.zeros(len(self.size))))[0]

    def try_as_it_is(self, anchor: Anchor, share: Floats) -> None:
        if self._promises(self._estimate(state := self._rounded(anchor, share))[0]):
            self._complete(state)

    def _complete(self, state: Ints) -> tuple[bool, Floats | None]:
        """As `settle`, but a dive chooses the blocks that were left."""
        if not self._bench.needs_program:
            return self.settle(state)
        state = np.where(self._left, UNDECIDED, state)
        state[self._market.state_of(self._market.required) == ON] = ON
        if (key := state.astype(np.int8).tobytes()) not in self._dived:
            self._dived.add(key)
            self._bench.diver.dive(self._bench.plain, state)
        return True, None

    def repair(self, anchor: Anchor, share: Floats, kept: Bools, regret: Floats) -> None:
        """Round, drop orders until none fails, add back those that fit, and settle the result.

        A `kept` order that fails is first given room, by dropping the sellers that are missed least.
        """
        state = self._rounded(anchor, share)
        spare = np.flatnonzero((state == ON) & ~kept & ~self._offers.buys)
        spare = spare[np.argsort(regret[spare] / self.size[spare], kind="stable")]
        welfare, gain, prices = self._drop_failing(state, kept, list(spare[:_MOST_SPARED]))
        group = self._offers.group
        fits = (
            (state == OFF)
            & ~self._left
            & (gain > 0)
            & (headroom(self._offers, np.ones_like(state), prices)[0] >= 0)
        )
        hope = welfare + float(gain[fits].sum())
        for k in np.flatnonzero(fits)[np.argsort(-(gain / self.size)[fits], kind="stable")]:
            if not self._promises(hope) or self._context.time_left() <= 0:
                return
            hope -= gain[k]
            if group[k] != NO_GROUP and state[group == group[k]].any():
                continue
            if (parent := self._offers.parent[k]) != NO_PARENT and state[parent] == OFF:
                continue
            state[k] = ON
            with_it, _, prices = self._estimate(state)
            if with_it > welfare and headroom(self._offers, state, prices)[0].min() >= 0:
                welfare, hope = with_it, hope + with_it - welfare
            else:
                state[k] = OFF

        for tries in range(_SETTLE_TRIES):
            if not self._promises(welfare) or self._context.time_left() <= 0:
                return
            valid, exact_prices = self._complete(state)
            if valid:
                return
            # The estimate was too kind. Give up more with each try.
            room = headroom(self._offers, state, prices if exact_prices is None else exact_prices)[0]
            state[np.argsort(room, kind="stable")[: max(int((room < 0).sum()), 2**tries)]] = OFF
            welfare, _, prices = self._drop_failing(state, kept, [])

    def _drop_failing(self, state: Ints, kept: Bools, spare: list[int]) -> tuple[float, Floats, Floats]:
        while True:
            welfare, gain, prices = self._estimate(self._without_orphans(state))
            room = headroom(self._offers, state, prices)[0]
            if room.min() >= 0:
                return welfare, gain, prices
            if spare and kept[room.argmin()]:
                state[spare.pop(0)] = OFF
            else:
                state[np.argsort(room, kind="stable")[: 1 + (room < 0).sum() // 16]] = OFF

    def _estimate(self, state: Ints) -> tuple[float, Floats, Floats]:
        """A bound on the selection's welfare, each order's gain, and the highest prices.

        With plain lines, and without gradients and curtailable blocks, welfare and prices are exact.
        """
        ladders, market, gain = self._ladders, self._market, np.zeros(len(state))
        curve = mixed_curve(ladders, self._offers, self._anchor.inflow, state + self._left_share, self.volume)
        prices = equilibrium(
            ladders, curve, -TIE, market.floor, market.ceiling, ladders.anchored, self._anchor.prices
        )
        welfare = self._surpluses(prices, gain) + float(gain @ state)
        if self._bench.needs_program:
            welfare += best_choice(self._offers.group, self._left * UNDECIDED, gain, np.empty(len(state)))
        return welfare, gain, prices

    def _surpluses(self, prices: Floats, gain: Floats) -> float:
        everyone, wish = np.full(len(gain), ON), np.empty_like(self.volume)
        return surpluses(self._ladders, self._offers, self._anchor, everyone, prices, gain, wish)

    def _promises(self, welfare: float) -> bool:
        best = self._context.best_welfare
        return best is None or welfare + self._market.fixed_welfare > best
