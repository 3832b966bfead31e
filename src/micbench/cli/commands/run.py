"""`micbench run`."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from micbench.cli import run_tables
from micbench.cli.terminal import print_sentences, printable, progress_bar
from micbench.run.record import RunRecord
from micbench.run.settings import check_setting
from micbench.study.store import RUNS_FILE, read_records

if TYPE_CHECKING:
    from micbench.study.runner import StudyRun


def command(
    study: Annotated[str, typer.Argument(help="A study file, or the name of a built-in study.")],
    out: Annotated[
        Path | None, typer.Option(help="The results folder. Default: micbench-results/STUDY.")
    ] = None,
    jobs: Annotated[int, typer.Option(help="How many runs at once on this machine.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The limit of each run, in place of the study's.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", metavar="", help="Show the plan and its worst-case time.")
    ] = False,
    retry: Annotated[
        bool,
        typer.Option("--retry", metavar="", help="Also repeat the runs that ended in error or unavailable."),
    ] = False,
    report: Annotated[bool, typer.Option(metavar="", help="Write the report at the end.")] = True,
) -> None:
    """Run a study, or resume it. Exits with 1 if a run is refuted, invalid or ends in an error."""
    from micbench.study.runner import default_folder, open_study
    from micbench.study.study_file import read_study

    check_setting("jobs", jobs, place="--jobs")
    if time_limit is not None:
        check_setting("time_limit", time_limit, place="--time-limit")
    for name in ("distributed.client", "distributed.batched"):
        # A lost scheduler is reported in one line here, and by Dask with pages of tracebacks.
        logging.getLogger(name).addFilter(lambda entry: not entry.exc_info)
    loaded = read_study(study).with_time_limit(time_limit)
    folder = out or default_folder(loaded)
    with open_study(loaded, folder, jobs=jobs, scheduler=scheduler, retry=retry, dry_run=dry_run) as run:
        total, left = len(run.plan.runs), len(run.todo)
        typer.echo(printable(f"Study {loaded.name}: {total} runs, {total - left} done before, {left} to do"))
        if dry_run:
            run_tables.print_plan(run)
            return
        _execute(run, loaded.name)
        from micbench.report.contents import Analysis

        analysis = Analysis(read_records(folder))
        ids = {planned.run_id for planned in run.plan.runs}
        own = [each for each in analysis.study.runs_in_order if each.record.run_id in ids]
        run_tables.print_results(own, folder)
        typer.echo()
        print_sentences(analysis.summary)
        typer.echo(f"\nRecords: {folder / RUNS_FILE}")
        if report:
            from micbench.report.write import write_analysis

            typer.echo(f"Report:  {write_analysis(analysis, [folder], folder / 'report')}")
    if any(each.faulty for each in own):
        raise typer.Exit(1)


def _execute(run: "StudyRun", name: str) -> None:
    total = len(run.plan.runs)
    done = total - len(run.todo)
    describe = run_tables.Commentator(run.records())
    try:
        with progress_bar(name, total, done) as advance:

            def on_record(record: RunRecord) -> None:
                nonlocal done
                done += 1
                advance()
                print(printable(f"[{done}/{total}] {describe(record)}"), file=sys.stderr, flush=True)

            run.execute(on_record)
    except KeyboardInterrupt:
        typer.echo(f"Stopped. The records so far are in {run.folder}: the same command resumes.", err=True)
        raise typer.Exit(130) from None
