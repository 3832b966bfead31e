"""The two reasons why a run cannot take place that are nobody's fault."""


class UnsupportedError(Exception):
    """The formulation or the solver cannot express this book or this model."""


class UnavailableError(Exception):
    """The solver is not installed, or its licence does not cover the model."""
