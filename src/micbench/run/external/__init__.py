"""Programs in other languages as contestants. docs/guides/enter-a-program.md describes the interface."""
