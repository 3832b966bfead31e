"""Whether runs took place under the same conditions."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from micbench.analysis.runs import Run
from micbench.display.words import listed


def machines(runs: Sequence[Run]) -> list[str]:
    described = (", ".join(f"{k} {v}" for k, v in sorted(run.record.machine.items())) for run in runs)
    return sorted(set(filter(None, described)))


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
        "gap_target": "gap targets",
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
    if len({tuple(sorted(run.record.tolerances.items())) for run in runs if run.record.tolerances}) > 1:
        yield "The runs have different solver tolerances."
