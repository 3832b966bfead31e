"""Everything that a report says about some records, without its figures."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from micbench.analysis.ranking import rankings
from micbench.analysis.runs import Results
from micbench.report import findings, ranking_tables, record_tables
from micbench.report.table import Table
from micbench.run.record import RunRecord


def numbered(name: str, number: int) -> str:
    """The file name for a ranking's table or figure. The first ranking's has no number."""
    return name if number == 1 else f"{name}-{number}"


class Analysis:
    def __init__(self, records: Iterable[RunRecord]) -> None:
        self.study = study = Results(records)
        self.rankings = rankings(study)
        self.families = {family: ranking_tables.family_rankings(study, family) for family in study.families}
        self.duels = {
            part: ranking_tables.head_to_head(study, part) for part in ("solver", "presolve", "formulation")
        }

    @cached_property
    def findings(self) -> list[str]:
        return findings.findings(self.study, self.rankings, self.families, self.duels)

    @cached_property
    def limits(self) -> list[str]:
        return findings.limits(self.study)

    @cached_property
    def tables(self) -> dict[str, Table]:
        """Those that have rows, by the stem of their files."""
        study, tables = self.study, []
        for number, ranking in enumerate(self.rankings, 1):
            remark = f" (ranking {number})" if len(self.rankings) > 1 else ""
            own = [
                ranking_tables.ranking_table(study, ranking),
                ranking_tables.significance_table(ranking),
                ranking_tables.strength_table(ranking),
                ranking_tables.size_table(ranking),
                ranking_tables.phase_table(ranking),
            ]
            tables += [replace(t, name=numbered(t.name, number), title=t.title + remark) for t in own]
        grids = [ranking for found in self.families.values() for ranking in found]
        for number, ranking in enumerate(grids, 1):
            name = ranking_tables.family_file_name(number, ranking.books[0].family)
            tables.append(ranking_tables.family_grid(study, ranking, name))
        tables += [ranking_tables.head_to_head_table(part, duels) for part, duels in self.duels.items()]
        tables += [
            ranking_tables.seed_table(study),
            record_tables.trust_table(study),
            record_tables.fault_table(study),
            record_tables.coverage_table(study),
            record_tables.book_table(study, self.rankings),
        ]
        return {table.name: table for table in tables if table.rows}
