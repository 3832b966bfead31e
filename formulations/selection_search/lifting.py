"""Good selections in which an order only meets its condition because cheap sellers are turned away."""

from bisect import bisect_left
from math import inf

import numpy as np

from micbench.market.book import Bools, Ints
from micbench.market.kernel.schedules import headroom
from micbench.market.kernel.windows import close_states
from micbench.market.model import OFF, ON, UNDECIDED
from micbench.market.programs.relaxation import Answer, PlainRelaxation, share_range

from .diving import WHOLE
from .workbench import Workbench

_TRIAL_PUSH = 0.25
"""To see whose prices move with a plant's, this share of the accepted sellers' MW is added in its zone."""
_DIVES, _MOST_RETURNS = 4, 40


class Lifter:
    """It keeps the plants that are on, and rejects the blocks that lift their prices at least cost."""

    def __init__(self, bench: Workbench, relaxation: PlainRelaxation, state: Ints) -> None:
        self._bench, self._relaxation, self._state = bench, relaxation, state
        self._kept = (state == ON) & ~bench.is_block
        self._sellers = (state == UNDECIDED) & bench.is_block & ~bench.offers.buys

    def run(self) -> None:
        bench, context = self._bench, self._bench.context
        if (plain := self._solve(np.zeros(len(self._state), dtype=bool))) is None:
            return
        ranked, unwanted = self._cheapest_first(plain), self._sellers & (plain.share < WHOLE)

        def without(count: int) -> Bools:
            rejected = unwanted.copy()
            rejected[ranked[:count]] = True
            return np.asarray(rejected)

        count = bisect_left(range(len(ranked) + 1), True, key=lambda count: self._passes(without(count)))
        for tries in range(_DIVES if count <= len(ranked) else 0):
            before, rejected = context.best_welfare, without(count + 2**tries - 1)
            if tries == 0:
                self._take_back(rejected, plain)
            bench.diver.dive(self._relaxation, self._with(rejected), self._kept)
            if context.best_welfare != before:
                return

    def _take_back(self, rejected: Bools, plain: Answer) -> None:
        """Those of the most gainful sellers that the plants can bear after all."""
        sellers = np.flatnonzero(rejected)
        for k in sellers[np.argsort(plain.regret[sellers], kind="stable")][:_MOST_RETURNS]:
            rejected[k] = False
            rejected[k] = not self._passes(rejected)

    def _cheapest_first(self, plain: Answer) -> Ints:
        """The accepted sellers, by the welfare that rejecting them costs for each EUR that it lifts."""
        bench, relaxation, zone = self._bench, self._relaxation, self._bench.offers.zone
        prices, accepted = relaxation.prices(plain), self._sellers & (plain.share >= WHOLE)
        room = headroom(bench.offers, self._kept.astype(np.int64), prices)[0]
        push = np.zeros_like(prices)
        np.add.at(push, zone[room < 0], bench.power[room < 0])
        push *= _TRIAL_PUSH * bench.power[accepted].sum() / max(push.sum(), WHOLE)
        fall = prices - relaxation.prices_with(push, plain, bench.context.time_left())
        lift = (bench.power * fall[zone]).sum(axis=1)
        useful = np.flatnonzero(accepted & (lift > WHOLE))
        # Each also loses on the way: the lifted prices call up dearer supply in all of its periods.
        cost = -plain.regret + bench.power.sum(axis=1) * bench.market.period_hours * np.abs(
            room[room < 0]
        ).max(initial=0)
        return useful[np.argsort(cost[useful] / lift[useful], kind="stable")]

    def _with(self, rejected: Bools) -> Ints:
        state = np.where(rejected, OFF, self._state)
        close_states(self._bench.offers, state)
        return state

    def _solve(self, rejected: Bools) -> Answer | None:
        answer = self._relaxation.solve(
            *share_range(self._with(rejected)), -inf, self._bench.context.time_left()
        )
        return answer if np.isfinite(answer.value) else None

    def _passes(self, rejected: Bools) -> bool:
        if (answer := self._solve(rejected)) is None:
            return False
        kept = self._kept.astype(np.int64)
        return bool(headroom(self._bench.offers, kept, self._relaxation.prices(answer))[0].min() >= 0)
