"""From a study file to its runs. Every name and option is checked here, before anything runs."""

import itertools
import logging
import os
import pickle
import random
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from micbench.errors import InputError, suggestion
from micbench.instances.library import instance_names, load_book, resolve
from micbench.market.book import OrderBook
from micbench.run.formulation import formulation_names, is_file, is_program
from micbench.run.isolation import Job, run_id
from micbench.run.plugins import FormulationFacts, inspect_formulation
from micbench.run.record import NO_SOLVER
from micbench.run.spec import RunSpec
from micbench.solvers import registry
from micbench.solvers.registry import solver_names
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


class Shelf:
    """The study's books, each read once. They wait on disk, so a year of books costs no memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._places: dict[str, tuple[int, float]] = {}
        self.checksums: dict[str, str] = {}

    def add(self, instance: str, source: str) -> None:
        if instance in self._places:
            return
        started = time.perf_counter()
        book = load_book(source)
        self._places[instance] = self._file.seek(0, os.SEEK_END), time.perf_counter() - started
        self.checksums[instance] = book.checksum
        pickle.dump(book, self._file, pickle.HIGHEST_PROTOCOL)

    def take(self, instance: str) -> tuple[OrderBook, float]:
        """The book, and the seconds that reading it took."""
        offset, seconds = self._places[instance]
        self._file.seek(offset)
        return pickle.load(self._file), seconds


class Plan:
    """The runs in a seeded random order, so that a machine's slow hours fall on every method alike."""

    def __init__(self, runs: list[PlannedRun], shelf: Shelf) -> None:
        self.runs = sorted(runs, key=lambda run: run.key)
        random.Random(0).shuffle(self.runs)
        self._shelf = shelf

    def job(self, run: PlannedRun) -> Job:
        book, read_seconds = self._shelf.take(run.spec.instance)
        return Job(
            book=book,
            spec=run.spec,
            formulation=run.formulation,
            run_id=run.run_id,
            read_seconds=read_seconds,
        )


@contextmanager
def planned(study: Study, workers: Workers) -> Iterator[Plan]:
    with SpooledTemporaryFile(max_size=2**25) as file:
        shelf = Shelf(file)
        yield Plan(_Planner(study, workers, shelf).runs(), shelf)


@dataclass(frozen=True)
class _Entrant:
    """A formulation or a solver, as the study names it."""

    label: str
    source: str
    options: Mapping[str, Any]
    version: str | None = None
    safeguards: bool = True


class _Planner:
    def __init__(self, study: Study, workers: Workers, shelf: Shelf) -> None:
        self._study, self._workers, self._shelf = study, workers, shelf
        self._folder = study.file.parent
        self._threads = study.parts[0].threads
        self._facts: dict[str, FormulationFacts] = {}
        self._first_solver = NO_SOLVER

    def runs(self) -> list[PlannedRun]:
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
        grid = itertools.product(self._instances(part), pairs, part.seeds, part.presolve, part.start)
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
                seed=seed,
                presolve=presolve,
                start=start,
                time_limit=part.time_limit,
                gap=part.gap,
                threads=part.threads,
                memory_limit_mb=part.memory_limit_mb,
                relaxation=part.relaxation,
            )
            facts = self._facts[formulation.source]
            spec = spec.in_force(facts.own_solver)
            digest = run_id(spec, self._shelf.checksums[instance], facts, solver.version)
            key = RunKey(instance, formulation.label, solver.label, seed, spec.presolve, spec.start)
            yield PlannedRun(key, digest, spec, facts)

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

    def _instances(self, part: Part) -> list[str]:
        library = set(instance_names())
        instances = {}
        for pattern in part.instances:
            with self._blaming("instances"):
                sources = resolve(pattern, self._folder)
            for source in sources:
                instance = source
                if source not in library and not os.path.isabs(os.path.expanduser(pattern)):
                    instance = _seen_from(self._folder, source)
                    instance = f"./{instance}" if instance in library else instance
                instances[instance.encode(errors="backslashreplace").decode()] = source
        for instance, source in instances.items():
            self._shelf.add(instance, source)
        return list(instances)

    def _solver(self, name: str) -> _Entrant:
        preset = self._study.presets.get(name)
        chosen = preset or Tuned(name, {})
        with self._blaming(f"presets.{name}" if preset else "solvers"):
            if preset and (registry.is_known(name) or name == NO_SOLVER):
                raise InputError("that is a solver's name: give the preset one of its own")
            if name == NO_SOLVER:
                return _Entrant(name, name, {})
            if registry.is_file(chosen.base):
                chosen = replace(chosen, base=os.path.abspath(self._folder / os.path.expanduser(chosen.base)))
            registry.check_name(chosen.base, *(() if preset else self._study.presets))
            using = {part.threads for part in self._study.parts if name in part.solvers}
            for threads in sorted(using) or [self._threads]:
                facts = self._workers.inspect_solver(chosen, threads)
        label = name if preset else registry.label(name)
        return _Entrant(label, chosen.base, facts.options, facts.version, chosen.safeguards)

    def _formulation(self, name: str) -> _Entrant:
        variant = self._study.variants.get(name)
        chosen = variant or Tuned(name, {})
        source = chosen.base
        installed = formulation_names()
        with self._blaming(f"variants.{name}" if variant else "formulations"):
            if variant and name in installed:
                raise InputError("that is a formulation's name: give the variant one of its own")
            if is_file(source):
                source = os.path.abspath(self._folder / os.path.expanduser(source))
            elif source not in installed:
                known = installed if variant else [*installed, *self._study.variants]
                raise InputError(f"unknown formulation {source!r}{suggestion(source, known)}")
            self._facts[source] = facts = inspect_formulation(
                source,
                [chosen.options],
                max(part.time_limit for part in self._study.parts),
                max(2000, *(part.memory_limit_mb for part in self._study.parts)),
                solver=self._first_solver,
                threads=self._threads,
            )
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

    @contextmanager
    def _blaming(self, place: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise type(error)(str(error), self._study.file, place) from None


def _seen_from(folder: Path, source: str) -> str:
    """A book's name from the study file, so that the study resumes from any folder and on any system."""
    try:
        return Path(os.path.relpath(source, folder)).as_posix()
    except ValueError:  # another drive
        return Path(source).as_posix()
