"""One run: its spec, formulation, context, clock, grading and record."""
