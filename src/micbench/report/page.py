"""The report's page."""

from collections.abc import Mapping, Sequence

from micbench.analysis.runs import Run
from micbench.display.page import Picture, render_page
from micbench.display.table import Table
from micbench.display.words import shortened
from micbench.report import findings, sweep_tables
from micbench.report.contents import Analysis, numbered
from micbench.report.limits import presolve_statement
from micbench.report.ranking_tables import overview

MOST_TRACE_POINTS = 40


def report_page(
    analysis: Analysis,
    runs: Table,
    pictures: Mapping[str, Picture],
    markets: Sequence[tuple[Picture, Table]],
    descriptions: Sequence[str],
) -> str:
    study = analysis.study
    return render_page(
        "report.html",
        "micbench.report",
        numbered=numbered,
        analysis=analysis,
        study=study,
        warning=findings.fault_finding(study),
        descriptions=descriptions,
        overview=overview(analysis.tables["ranking"], analysis.rankings[0], analysis.evidence)
        if analysis.rankings
        else None,
        first_figure="solved" if "solved" in pictures else "distances",
        solvers_by_family=list(findings.solvers_by_family(analysis)),
        family_findings=list(findings.family_findings(analysis)),
        noise_findings=findings.noise_findings(analysis),
        trust=findings.trust(study),
        tables=analysis.tables,
        pictures=pictures,
        markets=markets,
        presolve=presolve_statement(study),
        version_findings=list(findings.version_findings(analysis)),
        sweep_findings=list(sweep_tables.sweep_findings(analysis)),
        option_findings=list(sweep_tables.option_findings(analysis)),
        runs={
            "columns": [{"title": column.title, "numeric": bool(column.show)} for column in runs.columns],
            "rows": [[_brief(value) for value in row] for row in runs.rows],
            "traces": [_thinned_trace(run) for run in study.runs_in_order],
        },
    )


def _brief(value: str | float | None) -> str | float | None:
    if isinstance(value, float):
        return round(value, 2) if abs(value) >= 1000 else float(f"{value:.6g}")
    return shortened(value, 600) if isinstance(value, str) else value


def _thinned_trace(run: Run) -> list[list[float | None]]:
    """Seconds, and the EUR by which welfare and bound lie above the book's best known welfare."""
    points = [point for point in run.trace if point[1] is not None or point[2] is not None]
    if len(points) > MOST_TRACE_POINTS:
        first_clearing = next((i for i, point in enumerate(points) if point[1] is not None), 0)
        even = {i * (len(points) - 1) // (MOST_TRACE_POINTS - 1) for i in range(MOST_TRACE_POINTS)}
        points = [points[i] for i in sorted({first_clearing, *even})]
    best = run.book.best_welfare
    if best is None:
        return []
    return [
        [float(f"{seconds:.4g}"), *(None if euros is None else round(euros - best) for euros in values)]
        for seconds, *values in points
    ]
