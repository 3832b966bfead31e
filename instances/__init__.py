"""The library of order books."""
