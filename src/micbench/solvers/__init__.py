"""Solver adapters: the only code that knows a solver."""
