"""Runs and studies: planning, isolating, recording."""
