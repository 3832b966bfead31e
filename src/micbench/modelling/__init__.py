"""Building blocks of formulations."""
