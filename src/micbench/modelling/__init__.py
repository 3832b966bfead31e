"""Building blocks of formulations. docs/writing-a-formulation.md describes each."""

from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING

from micbench.market.conflicts import ConflictFinder
from micbench.market.model import Market, Offer, Plant
from micbench.market.presolve import restrict
from micbench.market.settle.shortfalls import Shortfalls
from micbench.modelling.context import SearchContext, Solution

if TYPE_CHECKING:
    from micbench.modelling.duality import add_surpluses, require_strong_duality
    from micbench.modelling.gradients import Node, node_seen_by
    from micbench.modelling.guidance import branch_on_orders_first, propose_by_rounding
    from micbench.modelling.income import require_minimum_income
    from micbench.modelling.logic import require_acceptance_rules
    from micbench.modelling.quantities import add_prices, dispatch, forbid
    from micbench.modelling.rows import Model, implies, require
    from micbench.modelling.staircases import split_off_staircases
    from micbench.modelling.translation import local
else:

    def __getattr__(name):
        # Pyomo takes a second to load, for which a method that builds no model should not wait.
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        for module in iter_modules(__path__):
            names = vars(import_module(f"{__name__}.{module.name}"))
            for public in names.keys() & __all__:
                globals().setdefault(public, names[public])
        return globals()[name]

    def __dir__():
        return [*globals().keys() | __all__]


SHARED_RULES = frozenset(
    {"load-gradients", "linear-orders", "linked-blocks", "flow-based", "losses", "ramps", "long-orders"}
)
"""The rules of `market/rules.py` that these blocks know."""

__all__ = [
    "SHARED_RULES",
    "ConflictFinder",
    "Market",
    "Model",
    "Node",
    "Offer",
    "Plant",
    "SearchContext",
    "Shortfalls",
    "Solution",
    "add_prices",
    "add_surpluses",
    "branch_on_orders_first",
    "dispatch",
    "forbid",
    "implies",
    "local",
    "node_seen_by",
    "propose_by_rounding",
    "require",
    "require_acceptance_rules",
    "require_minimum_income",
    "require_strong_duality",
    "restrict",
    "split_off_staircases",
]
