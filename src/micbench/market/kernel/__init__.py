"""Curves, prices and windows as flat arrays and compiled loops, for presolve, settle and the search."""
