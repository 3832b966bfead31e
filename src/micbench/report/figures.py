"""The figures of a ranking, at the width of a journal's column. Call them inside `house_style()`."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from micbench.analysis.evidence import Evidence
from micbench.analysis.ranking import SHORTEST_SECONDS, Ranking, on_common_books
from micbench.analysis.runs import Contestant
from micbench.display.drawing import (
    COLUMN_INCHES,
    MOST_LINES,
    add_legend,
    labels,
    line_style,
    log_axis,
    signed_axis,
)
from micbench.display.words import counted, listed, one_line, shortened, three_digits
from micbench.report.effort_tables import PHASES, model_size, phase_seconds

MOST_BARS = 24
ROW_INCHES = 0.135
LEGEND_CHARACTERS = 50
ROW_CHARACTERS = 32


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    figure: Figure


def drawn_contestants(ranking: Ranking) -> list[Contestant]:
    """As many as a chart can tell apart: the best of each formulation first, then by rank."""
    best_of: dict[str, Contestant] = {}
    for contestant in ranking.contestants:
        best_of.setdefault(contestant.formulation, contestant)
    chosen = list(dict.fromkeys([*best_of.values(), *ranking.contestants]))[:MOST_LINES]
    return [contestant for contestant in ranking.contestants if contestant in chosen]


Styles = Mapping[Contestant, int]


def contestant_styles(rankings: Sequence[Ranking], everyone: Iterable[Contestant] = ()) -> Styles:
    """One line style for each contestant, which it keeps in every figure of a report."""
    drawn = (contestant for ranking in rankings for contestant in drawn_contestants(ranking))
    others = (contestant for ranking in rankings for contestant in ranking.contestants)
    return {contestant: index for index, contestant in enumerate(dict.fromkeys([*drawn, *others, *everyone]))}


def _line_figure(ranking: Ranking, styles: Styles, plot_inches: float = 2.0) -> Figure:
    """A figure with a legend at its foot. It travels alone, so it says which methods it lacks."""
    drawn = drawn_contestants(ranking)
    names = labels(drawn, LEGEND_CHARACTERS)
    handles = [Line2D([], [], **line_style(styles[contestant])) for contestant in drawn]
    columns = 2 if max(map(len, names)) <= 24 else 1
    lines = -(-sum(1 + name.count("\n") for name in names) // columns)
    lacking = {c.formulation.partition("(")[0] for c in styles} - {
        c.formulation.partition("(")[0] for c in drawn
    }
    title = textwrap.wrap(f"Not shown: {one_line(listed(sorted(lacking)))}", 62) if lacking else []
    figure = Figure((COLUMN_INCHES, plot_inches + 0.125 * (lines + len(title)) + 0.1), layout="constrained")
    heading = {"title": "\n".join(title), "title_fontsize": 6.5} if title else {}
    add_legend(figure, handles, names, loc="outside lower center", ncols=columns, **heading)
    return figure


def _selection_note(ranking: Ranking) -> str:
    if len(ranking.contestants) <= MOST_LINES:
        return ""
    return (
        f" It shows {MOST_LINES} of the {len(ranking.contestants)} contestants, with the best of each "
        "formulation."
    )


def _staircases(
    axes: Axes, curves: Mapping[Contestant, tuple[list[float], list[float]]], styles: Styles
) -> None:
    left, right = axes.get_xlim()
    for i, (contestant, (xs, ys)) in enumerate(curves.items()):
        x, y = [left, *xs, right], [0.0, *ys, ys[-1] if ys else 0.0]
        marks = list(range(len(xs), 0, -max(len(xs) // 4, 1)))
        axes.plot(
            x, y, drawstyle="steps-post", markevery=marks, zorder=3 - i / 10, **line_style(styles[contestant])
        )


def profile_chart(ranking: Ranking, styles: Styles) -> Chart | None:
    curves = {c: ranking.profile(c) for c in drawn_contestants(ranking)}
    factors = [x for xs, _ in curves.values() for x in xs]
    if not factors or len(curves) < 2:
        return None
    figure = _line_figure(ranking, styles)
    axes = figure.subplots()
    log_axis(axes, "x", 1.0, max(factors))
    _staircases(axes, curves, styles)
    axes.set(xlabel="Factor of the fastest proof", ylabel="Books proved", ylim=(-0.03, 1.03))
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    caption = (
        f"The share of the {counted(len(ranking.books), 'book')} that a contestant proves within a factor of "
        "the fastest (Dolan and Moré). Higher is better."
    )
    return Chart("Performance profile", caption + _selection_note(ranking), figure)


def solved_chart(ranking: Ranking, styles: Styles) -> Chart | None:
    curves = {c: ranking.solved_over_time(c) for c in drawn_contestants(ranking)}
    times = [x for xs, _ in curves.values() for x in xs]
    if not times:
        return None
    figure = _line_figure(ranking, styles)
    axes = figure.subplots()
    slowest = max(max(standing.times) for standing in ranking.standings.values())
    log_axis(axes, "x", min(times), max(*times, slowest))
    _staircases(axes, curves, styles)
    books = len(ranking.books)
    axes.set(xlabel="Time (s)", ylabel=f"Books proved, of {books:,}", ylim=(-0.03 * books, 1.03 * books))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    caption = (
        "The books that a contestant proves if each may take this long. Higher and further left is better."
    )
    return Chart("Books proved over time", caption + _selection_note(ranking), figure)


def convergence_chart(ranking: Ranking, styles: Styles) -> Chart | None:
    """Bound and welfare over time on the hardest book."""
    solvable = [j for j, book in enumerate(ranking.books) if book.best_welfare is not None]
    if not solvable:
        return None
    proved = [j for j in solvable if ranking.virtual_best.scores[j].proved]
    j = max(proved or solvable, key=lambda j: sum(s.times[j] for s in ranking.standings.values()))
    book = ranking.books[j]
    runs = [
        min(ranking.standings[c].scores[j].runs, key=lambda r: r.record.seed)
        for c in drawn_contestants(ranking)
    ]
    figure = _line_figure(ranking, styles, plot_inches=2.3)
    axes = figure.subplots()
    moments, farthest = [], 10.0
    for i, run in enumerate(runs):
        points = np.array(run.trace, dtype=float)
        for values in points[:, 1], points[:, 2]:
            known = ~np.isnan(values)
            x, y = points[known, 0].clip(SHORTEST_SECONDS), values[known] - book.best_welfare
            if len(x):
                axes.plot(
                    x,
                    y,
                    drawstyle="steps-post",
                    markevery=[0, -1],
                    zorder=3 - i / 10,
                    **line_style(styles[run.contestant]),
                )
                moments += [x[0], x[-1]]
                farthest = max(farthest, np.abs(y).max())
    log_axis(axes, "x", min(moments, default=1.0), max(moments, default=1.0))
    signed_axis(axes, "y", farthest)
    axes.set(xlabel="Time (s)", ylabel="EUR from the best known welfare")
    axes.set_title(shortened(book.name, 44))
    caption = (
        f"On the hardest {'proved ' if proved else ''}book, with each contestant's first seed: bounds fall "
        "from above, and welfare rises from below."
        " The table of runs draws this for every run."
    )
    return Chart("Bound and welfare over time", caption + _selection_note(ranking), figure)


def scaling_chart(ranking: Ranking, styles: Styles) -> Chart | None:
    scores = [ranking.standings[contestant].scores for contestant in drawn_contestants(ranking)]
    sizes = {
        run.book: size for row in scores for s in row for run in s.runs if (size := run.record.book_size)
    }
    sized = [j for j, book in enumerate(ranking.books) if book in sizes]
    if len(sized) < 2:
        return None
    figure = _line_figure(ranking, styles)
    panels = figure.subplots(1, 2, sharey=True)
    known = [sizes[ranking.books[j]] for j in sized]
    measures = {
        "Orders and steps": np.array([s.orders + s.steps + s.blocks for s in known]).clip(1),
        "Complex orders and blocks": np.array([s.complex + s.blocks for s in known]).clip(1),
    }
    times = np.array([[row[j].seconds for j in sized] for row in scores])
    for axes, (name, x) in zip(panels, measures.items(), strict=True):
        for i, (contestant, y) in enumerate(zip(drawn_contestants(ranking), times, strict=True)):
            axes.plot(
                x, y, zorder=3 - i / 10, **line_style(styles[contestant], linestyle="none", markersize=2.8)
            )
        log_axis(axes, "x", x.min(), x.max(), narrow=True)
        axes.set_xlabel(name, fontsize=6.5)
    log_axis(panels[0], "y", times.min(), times.max())
    panels[0].set_ylabel("Time (s)")
    caption = "One mark for each book and contestant. Unproved books sit at their time limit."
    return Chart("Time against book size", caption + _selection_note(ranking), figure)


def _row_figure(contestants: Sequence[Contestant], extra_inches: float) -> tuple[Figure, Axes]:
    """A figure with one labelled row for each contestant, the first on top."""
    names = labels(contestants, ROW_CHARACTERS)
    lines = max(len(names), 3) * (1 + 0.85 * max(name.count("\n") for name in names))
    figure = Figure((COLUMN_INCHES, extra_inches + ROW_INCHES * lines), layout="constrained")
    axes = figure.subplots()
    axes.set_yticks(range(len(contestants)), names, fontsize=6.5)
    axes.set_ylim(len(contestants) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    return figure, axes


def _cut_note(count: int) -> str:
    return f" Drawn: the best {MOST_BARS} of {count}." if count > MOST_BARS else ""


def distance_chart(ranking: Ranking, styles: Styles) -> Chart | None:
    unproved = {
        contestant: [run.distances(s.cutoff) for s in standing.scores for run in s.runs if not s.proves(run)]
        for contestant, standing in list(ranking.standings.items())[:MOST_BARS]
    }
    points = {
        contestant: [-d.below for d in runs if d.below is not None]
        + [d.above for d in runs if d.above is not None]
        for contestant, runs in unproved.items()
    }
    if not (points := {contestant: euros for contestant, euros in points.items() if euros}):
        return None
    figure, axes = _row_figure(list(points), 0.6)
    for row, (contestant, euros) in enumerate(points.items()):
        axes.plot(
            euros, [row] * len(euros), **line_style(styles[contestant], linestyle="none", markersize=2.8)
        )
    axes.axvline(0, color="#222222", linewidth=0.7)
    signed_axis(axes, "x", max(10.0, *(abs(each) for euros in points.values() for each in euros)))
    axes.set_xlabel("EUR from the best known")
    caption = (
        "Each run without a proof has a mark for its welfare, left of the best known welfare, and one for "
        "its bound, right of it, if it had them. Nearer to 0 is better."
    )
    return Chart("Distances of the unproved runs", caption + _cut_note(len(ranking.contestants)), figure)


def ratio_chart(ranking: Ranking, styles: Styles, evidence: Evidence) -> Chart | None:
    duels = dict(list(ranking.against_leader.items())[:MOST_BARS])
    if not any(result.interval for result in duels.values()):
        return None
    figure, axes = _row_figure(list(duels), 0.5)
    ends = [1.0]
    for row, (contestant, result) in enumerate(duels.items()):
        ends += [result.ratio, *(result.interval or ())]
        style = line_style(styles[contestant], linestyle="none")
        if result.interval:
            line = "-" if evidence.verdict(result) == "slower" else ":"
            axes.plot(result.interval, [row, row], color=style["color"], linestyle=line)
        axes.plot([result.ratio], [row], **style)
    axes.axvline(1, color="#222222", linewidth=0.7)
    log_axis(axes, "x", min(ends), max(ends), narrow=True)
    axes.set_xlabel("Time over the leader's")
    caption = (
        f"Time relative to {ranking.leader}, with 95% intervals. "
        "A solid line marks one that is slower by more than noise."
    )
    return Chart("Speed ratios", caption + _cut_note(len(ranking.against_leader)), figure)


def phase_chart(ranking: Ranking) -> Chart | None:
    contestants = ranking.contestants[:MOST_BARS]
    spent = np.array([phase_seconds(ranking.standings[contestant]) for contestant in contestants])
    totals = spent.sum(axis=1)
    if not totals.any():
        return None
    figure, axes = _row_figure(contestants, 0.7)
    shares = spent / np.where(totals > 0, totals, 1)[:, None]
    fills = [("#222222", ""), ("#f0c05a", "//////"), ("#6fb1dc", ""), ("#d9f0e7", "....."), ("#ffffff", "")]
    bars = [
        axes.barh(
            range(len(shares)), shares[:, i], 0.75, shares[:, :i].sum(axis=1), color=colour, hatch=hatch
        )
        for i, (colour, hatch) in enumerate(fills)
    ]
    for patch in axes.patches:
        patch.set(edgecolor="#222222", linewidth=0.3)
    for row, total in enumerate(totals):
        axes.text(1.03, row, f"{three_digits(total)} s", va="center", fontsize=6.5)
    axes.set(xlim=(0, 1), xticks=[0, 0.5, 1], xticklabels=["0", "50", "100"], xlabel="Share of time (%)")
    axes.grid(visible=False)
    handles = [bar[0] for bar in bars]
    add_legend(figure, handles, [*PHASES, "other"], loc="outside lower center", ncols=5, handlelength=1.2)
    caption = "Each phase's share of the time really spent, and the mean time for a book."
    return Chart("Where the time goes", caption + _cut_note(len(ranking.contestants)), figure)


def size_chart(ranking: Ranking) -> Chart | None:
    keys = ("binaries", "variables", "constraints", "nonzeros")
    columns = [on_common_books(ranking, model_size(key)) for key in keys]
    sized, books = columns[0]
    if not sized:
        return None
    contestants = list(sized)[:MOST_BARS]
    figure, axes = _row_figure(contestants, 0.7)
    medians = np.array([[median(values[c]) for c in contestants] for values, _ in columns])
    # None of these markers is a contestant's.
    handles = [
        axes.plot(np.where(x > 0, x, np.nan), range(len(x)), marker, color="#222222", markersize=4.5)[0]
        for marker, x in zip("|x+2", medians, strict=True)
    ]
    log_axis(axes, "x", max(medians.min(), 1.0) / 1.3, max(medians.max(), 1.0) * 1.3, narrow=True)
    axes.set_xlabel("Count")
    add_legend(figure, handles, keys, loc="outside lower center", ncols=4, handlelength=0.8)
    return Chart("Model sizes", f"Medians over {counted(books, 'book')}." + _cut_note(len(sized)), figure)
