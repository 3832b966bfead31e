"""The built-in formulations, one file per method."""
