"""What the suite runs. Each setting has an environment variable, MICBENCH_ASV_ and its name."""

import os


def listed(name: str, default: list[str]) -> list[str]:
    given = os.environ.get(f"MICBENCH_ASV_{name}", "")
    return [item.strip() for item in given.split(",") if item.strip()] or default


def number(name: str, default: float) -> float:
    return float(os.environ.get(f"MICBENCH_ASV_{name}") or default)
