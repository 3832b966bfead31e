"""Whether runs took place under the same conditions."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

from micbench.analysis.runs import Run
from micbench.display.words import listed


def machines(runs: Sequence[Run]) -> list[str]:
    phrases = {"processor": "{}", "cores": "{} cores", "memory_mb": "{} MB", "system": "{}"}

    def described(machine: Mapping[str, object]) -> str:
        known = [phrase.format(machine[key]) for key, phrase in phrases.items() if key in machine]
        return ", ".join(
            [*known, *(f"{key} {machine[key]}" for key in sorted(machine) if key not in phrases)]
        )

    return sorted({described(run.record.machine) for run in runs} - {""})


def versions(runs: Sequence[Run]) -> dict[str, list[str]]:
    found = defaultdict(set)
    for run in runs:
        for name, version in run.record.versions.items():
            found[name].add(version)
        if run.record.commit:
            found["commit"].add(run.record.commit[:10] + ("-dirty" if "dirty" in run.record.commit else ""))
    return {name: sorted(found[name]) for name in sorted(found)}


def mixed_conditions(runs: Sequence[Run]) -> Iterator[str]:
    if len(found := machines(runs)) > 1:
        yield f"The runs come from {len(found)} different machines, so their times may not be comparable."
    if mixed := [f"{name} ({listed(found)})" for name, found in versions(runs).items() if len(found) > 1]:
        yield f"The runs mix versions of {listed(mixed)}."
    code = {(run.record.formulation, run.record.formulation_checksum) for run in runs}
    if changed := sorted(
        name for name, n in Counter(name for name, digest in code if digest).items() if n > 1
    ):
        yield f"The runs mix versions of the code of {listed(changed)}."
    settings = {
        "threads": "thread counts",
        "memory_limit_mb": "memory limits (MB)",
    }
    for key, noun in settings.items():
        if len(values := {getattr(run.record, key) for run in runs}) > 1:
            shown = sorted("none" if value is None else f"{value:g}" for value in values)
            yield f"The runs have different {noun}: {listed(shown)}."
    environments = [run.record.environment for run in runs if run.record.environment]
    names = sorted({name for environment in environments for name in environment})
    if differing := [name for name in names if len({each.get(name) for each in environments}) > 1]:
        yield f"The runs differ in {listed(differing)}, so their times and memory may not be comparable."


def mixed_accuracy(runs: Sequence[Run]) -> Iterator[str]:
    """A sentence for the gap target and for each tolerance in which the runs differ."""
    found: dict[str, dict[float, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))
    for run in runs:
        tolerances = {f"{name} tolerance": value for name, value in run.record.tolerances.items()}
        for what, value in {"gap target": run.record.gap_target, **tolerances}.items():
            found[what][value][str(run.contestant)] = None
    for what, users in found.items():
        if len(users) > 1:
            usual = max(users, key=lambda value: (len(users[value]), -value))
            odd = [
                f"{value:g} for {listed(users[value], most=4)}" for value in sorted(users) if value != usual
            ]
            yield (
                f"The contestants differ in their {what}, which is {listed(odd)}, and otherwise {usual:g}. "
                "A looser one can save time."
            )
