"""Everything that a report says about some records, without its figures."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

from micbench.analysis.comparisons import PARTS, Comparisons
from micbench.analysis.runs import Results
from micbench.display.table import Table
from micbench.display.words import counted
from micbench.report import (
    effort_tables,
    family_tables,
    findings,
    ranking_tables,
    record_tables,
    setting_tables,
    sweep_tables,
    verdict_tables,
)
from micbench.report.by_book import by_book_table
from micbench.report.limits import caveats, licences, limits
from micbench.run.record import RunRecord


def numbered(name: str, number: int) -> str:
    """The file name for a ranking's table or figure. The first ranking's has no number."""
    return name if number == 1 else f"{name}-{number}"


class Analysis(Comparisons):
    def __init__(
        self, records: Iterable[RunRecord], chosen: Sequence[str] = (), notes: Sequence[str] = ()
    ) -> None:
        """`chosen` picks, orders and renames contestants. `notes` tell of records that were left out."""
        records = list(records)
        super().__init__(Results(records, chosen=chosen))
        self._notes = list(notes)
        if left_out := len(records) - len(self.study.runs):
            self._notes.append(f"Left out: {counted(left_out, 'run')} of contestants that were not chosen.")

    @cached_property
    def findings(self) -> list[str]:
        """The answer, and then the rest."""
        return [findings.answer(self), *findings.further_findings(self)]

    @cached_property
    def caveats(self) -> list[str]:
        return list(caveats(self.study, self.rankings))

    @cached_property
    def limits(self) -> list[str]:
        return [*self._notes, *limits(self.study)]

    @property
    def summary(self) -> list[str]:
        """What the terminal shows."""
        fault = findings.fault_finding(self.study)
        return [
            *filter(None, [fault]),
            self.findings[0],
            *self.caveats,
            *self.findings[1:],
            *self._notes,
            *licences(self.study),
        ]

    @cached_property
    def tables(self) -> dict[str, Table]:
        """Those that have rows, by the stem of their files."""
        study, tables = self.study, []
        for number, ranking in enumerate(self.rankings, 1):
            remark = f" (ranking {number})" if len(self.rankings) > 1 else ""
            own = [
                ranking_tables.ranking_table(study, ranking),
                verdict_tables.significance_table(ranking, self.evidence),
                effort_tables.strength_table(ranking),
                effort_tables.counter_table(ranking),
                effort_tables.size_table(ranking),
                effort_tables.phase_table(ranking),
            ]
            tables += [replace(t, name=numbered(t.name, number), title=t.title + remark) for t in own]
        grids = [ranking for found in self.families.values() for ranking in found]
        for number, ranking in enumerate(grids, 1):
            name = family_tables.family_file_name(number, ranking.books[0].family)
            tables.append(family_tables.family_grid(study, ranking, name))
        tables += [verdict_tables.pair_table(self, part) for part in PARTS]
        tables += [
            verdict_tables.solver_table(self),
            family_tables.family_overview(study),
            by_book_table(study, self.rankings),
            effort_tables.seed_table(study),
            sweep_tables.option_worth_table(self),
            setting_tables.option_table(study),
            setting_tables.safeguard_table(study),
            setting_tables.read_back_table(study),
            setting_tables.note_table(study),
            setting_tables.machine_table(study),
            record_tables.trust_table(study),
            record_tables.fault_table(study),
            record_tables.coverage_table(study),
            record_tables.book_table(study, self.rankings),
        ]
        return {table.name: table for table in tables if table.rows}
