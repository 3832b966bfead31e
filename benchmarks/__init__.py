"""The asv suite. docs/asv.md explains it."""
