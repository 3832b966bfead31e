"""A study and its results as one zip file, from which a stranger can repeat it."""

import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

import msgspec

from micbench.errors import InputError
from micbench.formats.io.files import atomic_path
from micbench.formats.io.text import note
from micbench.run.record import NO_SOLVER, RunRecord
from micbench.study import as_run
from micbench.study.store import (
    AS_RUN_FOLDER,
    RUNS_FILE,
    STUDY_FILE,
    clearing_of,
    description_of,
    key_of,
    log_of,
    read_records,
)

RESULTS = "results"


def write_archive(results: Path, file: Path) -> list[RunRecord]:
    """Returns the records that it holds: those of the study that last ran into the folder."""
    if file.suffix.lower() != ".zip":
        raise InputError("the archive's name must end in .zip", file)
    stored = read_records(results)
    results = results.parent if results.is_file() else results
    if not (results / AS_RUN_FOLDER / as_run.CONTENTS_FILE).is_file():
        cause = (
            f"it has no {AS_RUN_FOLDER}/{as_run.CONTENTS_FILE} to say which files ran, as when micbench 0.1 "
            "wrote it: run the study again"
        )
        raise InputError(cause, results)
    contents = as_run.read_contents(results)
    wanted = set(contents.run_ids)
    records = sorted((record for record in stored if record.run_id in wanted), key=key_of)
    if not records:
        raise InputError("the study that last ran into this folder has no record yet", results)
    members = dict(_kept_files(results / AS_RUN_FOLDER, contents))
    found = [find(results, record) for record in records for find in (clearing_of, log_of)]
    for path in (*found, results / STUDY_FILE):
        if path and path.is_file():
            members[f"{RESULTS}/{path.relative_to(results).as_posix()}"] = path
    with (
        atomic_path(file) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive,
    ):
        readme = "\n\n".join(_readme(contents, records, description_of(results))) + "\n"
        lines = b"".join(msgspec.json.encode(record) + b"\n" for record in records)
        for name, content in (("README.md", readme.encode()), (f"{RESULTS}/{RUNS_FILE}", lines)):
            archive.writestr(name, content)
            archive.getinfo(name).external_attr = 0o100644 << 16  # not for its owner's eyes alone
        for name, path in members.items():
            archive.write(path, name)
    if others := len(stored) - len(records):
        note(results, f"left out: {others:,} of its records, whose runs its last study does not have")
    for gap in _gaps(contents, records):
        note(file, gap)
    return records


def _kept_files(folder: Path, contents: as_run.Contents) -> Iterator[tuple[str, Path]]:
    for name, digest in contents.files.items():
        file = folder / name
        if ".." in PurePosixPath(name).parts or not file.is_relative_to(folder):
            raise InputError(f"{name!r} lies outside its folder", folder / as_run.CONTENTS_FILE)
        if not file.is_file() or as_run.digest_of(file) != digest:
            raise InputError("it is missing, or not as it ran: run the study again to restore it", file)
        yield name, file


def _gaps(contents: as_run.Contents, records: Sequence[RunRecord]) -> Iterator[str]:
    if missing := len(contents.run_ids) - len(records):
        yield f"The study is not finished: {missing:,} of its {len(contents.run_ids):,} runs have no record."
    if contents.left_behind:
        yield (
            "The archive lacks these files, which a method takes by an absolute path or imports from "
            f"another folder: {', '.join(contents.left_behind)}."
        )


def _readme(contents: as_run.Contents, records: Sequence[RunRecord], description: str) -> Iterator[str]:
    versions = defaultdict(set)
    for record in records:
        for name, version in record.versions.items():
            versions[name].add(version)
        if record.backend not in (*record.versions, NO_SOLVER, ""):
            versions[record.backend].add("(version unknown)")
    software = "; ".join(f"{name} {' and '.join(sorted(found))}" for name, found in sorted(versions.items()))
    commits = " and ".join(sorted({record.commit for record in records if record.commit}))
    commits = commits.replace("-dirty", " (the author's copy had further changes)")
    machines = " and ".join(sorted({"{processor} ({system})".format_map(r.machine) for r in records}))
    yield f"# {contents.name}"
    yield from filter(None, [description])
    yield (
        "This archive holds a study of methods that clear day-ahead electricity auctions, made with the "
        f"benchmark harness micbench. It has the results of {len(records):,} of its runs, and the files that "
        "repeat them."
    )
    yield from _gaps(contents, records)
    yield "## Repeat it"
    yield f"The runs took place on {machines}, with {software}."
    yield (
        f"Install that version of micbench from its repository{f', at commit {commits}' * bool(commits)}. "
        "Then run these commands in this folder:"
    )
    commands = [
        f"python -m pip install -r {as_run.REQUIREMENTS_FILE}",
        *(f"micbench fetch {name}" for name in contents.to_fetch),
        f"micbench run {as_run.RUNNABLE_FILE} --out again",
        f"micbench compare {RESULTS} again",
    ]
    yield "\n".join(["```sh", *commands, "```"])
    for each in contents.interpreters:
        yield (
            f"Before that, give the study its interpreter `{each.command}`. Make an environment of Python "
            f"{each.version}, install the same micbench and then `{each.requirements}` into it, and put its "
            f"path in the place of that one in `{as_run.RUNNABLE_FILE}`."
        )
    yield (
        "With the same versions, each run gets the same `run_id`, and each proved optimum has the same "
        "welfare within the study's gap. Times, and what a run has reached at its time limit, depend on the "
        "machine. A compiled program must be built again on another system, which gives its runs new ids."
    )
    yield "The methods are code, and run with your rights. Read them first if you do not know the sender."
    yield "## Contents"
    rows = {
        f"{RESULTS}/": f"The records, clearings and logs. `micbench report {RESULTS}` writes their report.",
        as_run.RUNNABLE_FILE: "The study, with the paths of this folder.",
        as_run.ORIGINAL_FILE: "The study as its author wrote it.",
        "methods/": "The methods that are not part of micbench, as they ran.",
        "adapters/": "The solver adapters that are not part of micbench.",
        "parameters/": "The solvers' parameter files.",
        "books/": "The auctions' orders that are not in micbench's library, as JSON.",
    }
    present = [
        name for name in rows if any(path.startswith(name) for path in (f"{RESULTS}/", *contents.files))
    ]
    yield "\n".join(
        ["| path | content |", "|---|---|", *(f"| `{name}` | {rows[name]} |" for name in present)]
    )
