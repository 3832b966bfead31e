"""Models as files, for solvers that micbench does not drive."""
