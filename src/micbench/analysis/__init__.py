"""Numbers from run records: rankings, tests and regressions. It draws nothing."""
