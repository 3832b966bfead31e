"""Turns a selection into an exact clearing, or says that none exists."""

from micbench.market.settle.settler import Attempt, MarketSettler, Settler, settle

__all__ = ["Attempt", "MarketSettler", "Settler", "settle"]
