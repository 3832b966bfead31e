"""The market rules, checked without any code of presolve, settle or the models."""

from micbench.market.referee.rules import referee
from micbench.market.referee.verdict import Tolerances, Verdict, Violation

__all__ = ["Tolerances", "Verdict", "Violation", "referee"]
