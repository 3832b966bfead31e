"""From a study file to its runs. Every name and option is checked here, before anything runs."""

import itertools
import logging
import os
import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any

from micbench.errors import InputError, suggestion
from micbench.process.interpreters import OtherPython, inspect_python, own_pins
from micbench.run.formulation import formulation_names, is_built_in, is_file, is_program
from micbench.run.isolation import LIBRARIES_OF_A_RUN, Job, run_id
from micbench.run.plugins import (
    NO_FILES,
    FormulationFacts,
    OwnFiles,
    adapter_files,
    inspect_again,
    inspect_formulation,
    inspect_solver,
)
from micbench.run.record import NO_SOLVER
from micbench.run.spec import RunSpec
from micbench.solvers import registry
from micbench.solvers.registry import solver_names
from micbench.study.shelf import Shelf
from micbench.study.store import RunKey
from micbench.study.study_file import Part, Study
from micbench.study.tuning import Tuned
from micbench.study.workers import Workers

log = logging.getLogger("micbench.study")


@dataclass(frozen=True)
class PlannedRun:
    key: RunKey
    run_id: str
    spec: RunSpec
    formulation: FormulationFacts
    adapter: OwnFiles


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A study's runs, and what they need that is not part of micbench, by its name in the study file."""

    runs: list[PlannedRun]
    """In a seeded random order, so that a machine's slow hours fall on every method alike."""
    shelf: Shelf
    methods: Mapping[str, FormulationFacts]
    adapters: Mapping[str, OwnFiles]
    pythons: Mapping[str, OtherPython]
    requirements: Mapping[OtherPython | None, list[str]]

    def job(self, run: PlannedRun) -> Job:
        book, read_seconds = self.shelf.take(run.spec.instance)
        return Job(
            book=book,
            spec=run.spec,
            formulation=run.formulation,
            adapter=run.adapter,
            run_id=run.run_id,
            read_seconds=read_seconds,
        )


@contextmanager
def planned(study: Study, workers: Workers) -> Iterator[Plan]:
    with SpooledTemporaryFile(max_size=2**25) as file:
        yield _Planner(study, workers, Shelf(study, file)).plan()


@dataclass(frozen=True)
class _Entrant:
    """A formulation or a solver, as the study names it."""

    label: str
    source: str
    options: Mapping[str, Any]
    version: str | None = None
    safeguards: bool = True
    python: OtherPython | None = None
    files: OwnFiles = NO_FILES


class _Planner:
    def __init__(self, study: Study, workers: Workers, shelf: Shelf) -> None:
        self._study, self._workers, self._shelf = study, workers, shelf
        self._folder = study.file.parent
        self._threads = study.parts[0].threads
        self._facts: dict[str, FormulationFacts] = {}
        self._facts_elsewhere: dict[tuple[str, OtherPython], FormulationFacts] = {}
        self._first_solver = NO_SOLVER
        self._methods: dict[str, FormulationFacts] = {}
        self._adapters: dict[str, OwnFiles] = {}
        self._pythons: dict[str, OtherPython] = {}

    def plan(self) -> Plan:
        runs = sorted(self._runs(), key=lambda run: run.key)
        random.Random(0).shuffle(runs)
        return Plan(
            runs=runs,
            shelf=self._shelf,
            methods=self._methods,
            adapters=self._adapters,
            pythons=self._pythons,
            requirements={
                python: self._requirements(runs, python) for python in (None, *self._pythons.values())
            },
        )

    def _requirements(self, runs: list[PlannedRun], python: OtherPython | None) -> list[str]:
        own = [run for run in runs if run.spec.python == python]
        solvers = {run.spec.solver for run in own if not is_program(run.spec.formulation)}
        names = {*LIBRARIES_OF_A_RUN, *filter(None, map(registry.PACKAGES.get, solvers))}
        # Beside another version of one of its own libraries, pip would refuse micbench.
        pins = python.pins(names) if python else self._workers.call(partial(own_pins, {"micbench", *names}))
        pins += [
            library.lower().replace("-", "==", 1) for run in own for library in run.formulation.libraries
        ]
        return sorted({pin.partition("==")[0]: pin for pin in reversed(pins)}.values())

    def _runs(self) -> list[PlannedRun]:
        study = self._study
        listed_solvers = [name for part in study.parts for name in part.solvers]
        listed_formulations = [name for part in study.parts for name in part.formulations]
        solvers = {name: self._solver(name) for name in dict.fromkeys([*listed_solvers, *study.presets])}
        self._first_solver = next((each.source for each in solvers.values()), NO_SOLVER)
        formulations = {
            name: self._formulation(name) for name in dict.fromkeys([*listed_formulations, *study.variants])
        }
        for name in study.presets.keys() - listed_solvers:
            log.warning("note: %s: the preset %r does not run: `solvers` does not list it", study.file, name)
        for name in study.variants.keys() - listed_formulations:
            log.warning("note: %s: the variant %r does not run: `formulations` lacks it", study.file, name)
        for name in study.books.keys() - {name for part in study.parts for name in part.instances}:
            log.warning("note: %s: the book %r does not run: `instances` does not list it", study.file, name)
        self._check_labels(formulations, "formulations", "variants")
        self._check_labels(solvers, "solvers", "presets")
        runs: dict[object, PlannedRun] = {}
        # Runs that coincide take place once, with the relaxation if any of their parts asks for it.
        for part in sorted(study.parts, key=lambda part: part.relaxation):
            limits = part.time_limit, part.gap, part.threads, part.memory_limit_mb
            runs |= {(run.key, limits): run for run in self._grid(part, formulations, solvers)}
        return list(runs.values())

    def _grid(
        self, part: Part, formulations: Mapping[str, _Entrant], solvers: Mapping[str, _Entrant]
    ) -> Iterator[PlannedRun]:
        pairs = [
            (formulations[name], solver)
            for name in part.formulations
            for solver in self._solvers_for(formulations[name], [solvers[each] for each in part.solvers])
        ]
        grid = itertools.product(
            self._shelf.add(part.instances), pairs, part.seeds, part.presolve, part.start
        )
        for instance, (formulation, solver), seed, presolve, start in grid:
            spec = RunSpec(
                instance=instance,
                formulation=formulation.source,
                formulation_label=formulation.label,
                formulation_options=formulation.options,
                solver=solver.source,
                solver_label=solver.label,
                solver_options=solver.options,
                safeguards=solver.safeguards,
                python=solver.python,
                seed=seed,
                presolve=presolve,
                start=start,
                time_limit=part.time_limit,
                gap=part.gap,
                threads=part.threads,
                memory_limit_mb=part.memory_limit_mb,
                relaxation=part.relaxation,
            )
            facts = self._facts_for(formulation, solver)
            spec = spec.in_force(facts.own_solver)
            digest = run_id(spec, self._shelf.checksums[instance], facts, solver.version)
            key = RunKey(instance, formulation.label, solver.label, seed, spec.presolve, spec.start)
            yield PlannedRun(key, digest, spec, facts, solver.files)

    def _facts_for(self, formulation: _Entrant, solver: _Entrant) -> FormulationFacts:
        source, python, facts = formulation.source, solver.python, self._facts[formulation.source]
        if python is None or facts.fault or is_built_in(source):
            return facts
        if (source, python) not in self._facts_elsewhere:
            with self._study.blaming(f"{formulation.label} in the python of {solver.label}"):
                question = partial(inspect_again, source, facts, solver.source, self._threads, python)
                self._facts_elsewhere[source, python] = self._workers.call(question)
        return self._facts_elsewhere[source, python]

    def _solvers_for(self, formulation: _Entrant, listed: list[_Entrant]) -> list[_Entrant]:
        if (own := self._facts[formulation.source].own_solver) is not None:
            is_ours = own in solver_names() and not is_program(formulation.source)
            return [self._solver(own) if is_ours else _Entrant(own, own, {})]
        real = [solver for solver in listed if solver.source != NO_SOLVER]
        if real:
            return real
        if self._facts[formulation.source].fault:
            return [_Entrant(NO_SOLVER, NO_SOLVER, {})]
        raise InputError(f"{formulation.label} needs a solver: list one", self._study.file, "solvers")

    def _solver(self, name: str) -> _Entrant:
        preset = self._study.presets.get(name)
        chosen = preset or Tuned(name, {})
        with self._study.blaming(f"presets.{name}" if preset else "solvers"):
            if preset and (registry.is_known(name) or name == NO_SOLVER):
                raise InputError("that is a solver's name: give the preset one of its own")
            if name == NO_SOLVER:
                return _Entrant(name, name, {})
            source, files = chosen.base, NO_FILES
            if registry.is_file(source):
                source = self._path(source)
            registry.check_name(source, *(() if preset else self._study.presets))
            if registry.is_file(source):
                files = self._adapters[chosen.base] = self._adapters.get(chosen.base) or adapter_files(source)
            using = {part.threads for part in self._study.parts if name in part.solvers}
            if chosen.python and not using:  # its interpreter need not be on this machine
                return _Entrant(name, source, chosen.options)
            python = self._python(chosen.python) if chosen.python else None
            for threads in sorted(using) or [self._threads]:
                asked = source, chosen.options, chosen.from_file, threads, files, python
                facts = self._workers.call(partial(inspect_solver, *asked))
        label = name if preset else registry.label(name)
        # An adapter's version covers its own file, but not the modules beside it.
        version = f"{facts.version} {files.digest}" if len(files.contents) > 1 else facts.version
        return _Entrant(label, source, facts.options, version, chosen.safeguards, python, files)

    def _python(self, written: str) -> OtherPython:
        if written not in self._pythons:
            # `~` and a bare name are left to the machine on which the runs take place.
            is_path = os.path.dirname(written) or (self._folder / written).exists()
            command = self._path(written) if is_path and not written.startswith("~") else written
            self._pythons[written] = self._workers.call(partial(inspect_python, command))
        return self._pythons[written]

    def _path(self, written: str) -> str:
        return os.path.abspath(self._folder / os.path.expanduser(written))

    def _formulation(self, name: str) -> _Entrant:
        variant = self._study.variants.get(name)
        chosen = variant or Tuned(name, {})
        source = chosen.base
        installed = formulation_names()
        with self._study.blaming(f"variants.{name}" if variant else "formulations"):
            if variant and name in installed:
                raise InputError("that is a formulation's name: give the variant one of its own")
            if is_file(source):
                source = self._path(source)
            elif source not in installed:
                known = installed if variant else [*installed, *self._study.variants]
                raise InputError(f"unknown formulation {source!r}{suggestion(source, known)}")
            facts = inspect_formulation(
                source,
                [chosen.options],
                max(part.time_limit for part in self._study.parts),
                max(2000, *(part.memory_limit_mb for part in self._study.parts)),
                solver=self._first_solver,
                threads=self._threads,
            )
        if is_file(source):
            marked = {os.path.realpath(self._path(path)) for path in self._study.executables}
            places = facts.files.places(Path(source).resolve())
            executables = facts.files.executables | {key for key in places if str(places[key]) in marked}
            facts = replace(facts, files=replace(facts.files, executables=executables))
            self._methods[chosen.base] = facts
        self._facts[source] = facts
        return _Entrant(name if variant else facts.name, source, chosen.options)

    def _check_labels(self, entrants: Mapping[str, _Entrant], key: str, section: str) -> None:
        first: dict[str, tuple[str, _Entrant]] = {}
        for name, entrant in entrants.items():
            other_name, other = first.setdefault(entrant.label, (name, entrant))
            if other != entrant:
                cause = (
                    f"{other_name!r} and {name!r} would both be recorded as {entrant.label!r}: "
                    f"rename one, or give it a name under [{section}]"
                )
                raise InputError(cause, self._study.file, key)
