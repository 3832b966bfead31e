"""The asv suite. docs/guides/watch-for-regressions.md explains it."""
