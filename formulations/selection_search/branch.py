"""A node of the search's tree, and the record of all that the search has given up."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

from micbench.market.book import Floats
from micbench.market.kernel.windows import Node
from micbench.modelling import SearchContext

from .anchor import Anchor
from .twins import Twins


@dataclass
class Branch:
    node: Node
    share: Floats
    """How far each order is accepted in the relaxation."""
    anchor: Anchor
    bound: float = inf
    weights: dict[int, float] = field(default_factory=dict)
    """The best weight so far of each weak order's margin."""
    aim: float = -inf
    """It holds only the clearings with more welfare. Another branch holds the others."""
    expand: "Callable[[Branch], list[Branch]] | None" = None
    """What takes it up next, once trial prices have left it to the hull."""
    supply: Floats | None = None
    """On the hull, the least and the most net MW of each cell's curve."""
    curve_cuts: int = 0
    """How many of the branchings that led here were on a curve."""

    def copy(self) -> "Branch":
        state, floor, ceiling, *shared = self.node
        return Branch(
            Node(state.copy(), floor.copy(), ceiling.copy(), *shared),
            self.share if self.expand else self.share.copy(),
            *(self.anchor, self.bound, dict(self.weights), self.aim, self.expand),
            None if self.supply is None else self.supply.copy(),
            self.curve_cuts,
        )

    def split_on(self, k: int, first: int, twins: Twins) -> list["Branch"]:
        """One child for each state of the order `k`, beginning with the state `first`."""
        children = []
        for decision in (first, 1 - first):
            followers = twins.followers(k, decision)
            if not (self.node.state[followers] == 1 - decision).any():
                children.append(child := self.copy())
                child.node.state[[k, *followers]] = decision
        return children


class Ledger:
    def __init__(self, context: SearchContext) -> None:
        self._context = context
        self._given_up = -inf
        """The highest bound of all that was given up for being within the gap target."""

    def cutoff(self, branch: Branch) -> float:
        return max(self._context.cutoff(), branch.aim)

    def give_up(self, branch: Branch, bound: float) -> None:
        """Note that a part of the branch, with this bound, is not searched."""
        if bound > branch.aim:
            self._given_up = max(self._given_up, bound)

    def report(self, open_bounds: list[float]) -> None:
        best = self._context.best_welfare
        self._context.report(bound=max([self._given_up, *open_bounds, -inf if best is None else best]))

    def closes(self, branch: Branch) -> bool:
        cutoff = self._context.cutoff()
        closed = branch.bound <= max(cutoff, branch.aim) or branch.bound - cutoff <= 1e-12 * abs(cutoff) < inf
        if closed:
            self.give_up(branch, branch.bound)
        return closed
