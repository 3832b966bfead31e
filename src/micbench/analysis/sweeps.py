"""Sweeps: what each option is worth, and how the best setting does on books that did not pick it."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from micbench.analysis.ranking import Ranking, Score, Standing, rankings
from micbench.analysis.runs import Contestant, Results, option_text
from micbench.run.record import RunRecord

Setting = dict[str, str]


@dataclass(frozen=True)
class Sweep:
    """Contestants that differ only in the options that one preset or variant sweeps."""

    name: str
    ranking: Ranking
    settings: Mapping[Contestant, Setting]

    @cached_property
    def by_option(self) -> dict[str, dict[str, Standing]]:
        """Each option's values, best first. A value pools its runs over the other options' values."""
        found = {option: self._values_of(option) for option in self.settings[self.ranking.leader]}
        return {option: values for option, values in found.items() if len(values) > 1}

    def _values_of(self, option: str) -> dict[str, Standing]:
        by_rest: dict[object, dict[str, Standing]] = defaultdict(dict)
        for contestant, standing in self.ranking.standings.items():
            rest = dict(self.settings[contestant])
            value = rest.pop(option)
            by_rest[tuple(rest.items())][value] = standing
        values = dict.fromkeys(value for row in by_rest.values() for value in row)
        # A value that ran with only the better settings of the other options would take their credit.
        complete = [row for row in by_rest.values() if len(row) == len(values)]
        pooled = {value: _pooled([row[value] for row in complete]) for value in values if complete}
        return dict(sorted(pooled.items(), key=lambda pair: pair[1].merit))

    @cached_property
    def held_out(self) -> Standing | None:
        """On each book, the score of the setting that is fastest on all the other books."""
        if len(self.ranking.books) < 2:
            return None
        # Not in the ranking's order, which has seen every book and would break the ties.
        standings = [self.ranking.standings[contestant] for contestant in sorted(self.ranking.contestants)]
        logs = np.array([standing.logs for standing in standings])
        on_other_books = (logs.sum(axis=1, keepdims=True) - logs).round(9)
        return Standing(
            [standings[pick].scores[book] for book, pick in enumerate(on_other_books.argmin(axis=0))]
        )


def _pooled(standings: list[Standing]) -> Standing:
    by_book = zip(*(standing.scores for standing in standings), strict=True)
    return Standing([Score([run for s in scores for run in s.runs], scores[0].cutoff) for scores in by_book])


def sweeps(study: Results) -> list[Sweep]:
    groups: dict[tuple[Contestant, tuple[str, ...]], dict[Contestant, Setting]] = defaultdict(dict)
    for contestant, runs in study.entrants.items():
        for part in ("formulation", "solver"):
            stem, setting = swept(runs[0].record, part)
            if setting:
                plain = contestant._replace(shown_as="")
                plain = plain._replace(solver=stem) if part == "solver" else plain._replace(formulation=stem)
                groups[plain, tuple(setting)][contestant] = setting
    return [
        Sweep(str(plain), ranking, settings)
        for (plain, _), settings in groups.items()
        for ranking in rankings(study, most=1, contestants=list(settings))
        if len(ranking.contestants) > 1
    ]


def swept(record: RunRecord, part: str) -> tuple[str, Setting]:
    """The name and the swept options of a preset or variant that is called `name(depth=2, cuts=true)`."""
    stem, _, listing = getattr(record, part).partition("(")
    options = record.options.get(part)
    texts = {key: option_text(value) for key, value in options.items()} if isinstance(options, dict) else {}
    padded = f", {listing.removesuffix(')')}, "
    places = {key: padded.find(f", {key}={text}, ") for key, text in texts.items()}
    return stem, {key: texts[key] for key in sorted(places, key=places.__getitem__) if places[key] >= 0}
