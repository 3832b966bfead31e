"""Price windows, and what follows from them."""

from micbench.market.presolve.reduction import presolve, restrict

__all__ = ["presolve", "restrict"]
