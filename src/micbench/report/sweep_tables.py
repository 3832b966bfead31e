"""What a report says of a sweep."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from micbench.analysis.comparisons import Comparisons
from micbench.analysis.ranking import Duel
from micbench.analysis.runs import Results
from micbench.analysis.sweeps import swept
from micbench.display import words
from micbench.display.table import Column, Table, Value
from micbench.display.words import counted, listed, three_digits
from micbench.report.verdict_tables import TEST_RULE

_LONG_NAME = 24


def option_worth_table(compared: Comparisons) -> Table:
    rows: list[list[Value]] = []
    for sweep in compared.sweeps:
        for option, values in sweep.by_option.items():
            best = next(iter(values.values()))
            for value, standing in values.items():
                duel, judged = Duel(standing, best), compared.evidence
                test: list[Value] = (
                    ["", ""] if standing is best else [judged.p_value(duel), judged.verdict(duel)]
                )
                rows.append([sweep.name, option, value, standing.proved, standing.seconds, duel.ratio, *test])
    columns = [
        *map(Column, ("Sweep", "Option", "Value")),
        Column("Books proved", words.share_of_books),
        Column("Time (s)", three_digits),
        Column("Time ratio", three_digits),
        Column("p", words.p_value),
        Column("Verdict"),
    ]
    note = (
        "A value's figures are means over all the settings that have it, and are compared with the option's "
        f"fastest value. So they hide that two options may help only together. {TEST_RULE}"
    )
    return Table("sweep-options", "What each option is worth", columns, rows, note)


def with_brief_names(table: Table, study: Results) -> Table:
    """For print, where `tuned(0, -1)` and a note must stand for a setting's long name."""
    brief, legends = {}, {}
    for runs, part in product(study.runs_of.values(), ("formulation", "solver")):
        name, (stem, setting) = getattr(runs[0].record, part), swept(runs[0].record, part)
        if setting and len(name) > _LONG_NAME:
            brief[name] = f"{stem}({', '.join(setting.values())})"
            legends[name] = f"The brackets after {stem} hold its {listed(setting, most=len(setting))}."
    if not brief:
        return table
    used: dict[str, None] = {}

    def shortened(found: re.Match[str]) -> str:
        used[legends[found[0]]] = None
        return brief[found[0]]

    names = re.compile("|".join(map(re.escape, sorted(brief, key=len, reverse=True))))
    table = table.reworded(lambda text: names.sub(shortened, text))
    note = names.sub(shortened, table.note)
    return replace(table, note=" ".join([note, *used]))


def sweep_findings(compared: Comparisons) -> Iterator[str]:
    for sweep in compared.sweeps:
        ranking = sweep.ranking
        best = ranking.standings[ranking.leader]
        sentence = (
            f"The best of the {len(ranking.contestants)} settings of {sweep.name} takes "
            f"{three_digits(best.seconds)} s a book. It was picked on these same "
            f"{counted(len(ranking.books), 'book')}, which flatters it"
        )
        if sweep.held_out is None:
            yield f"{sentence}, and there is no other book to try it on."
        else:
            yield (
                f"{sentence}. On a book that had no part in the choice, the setting picked on the others "
                f"takes {three_digits(sweep.held_out.seconds)} s, which is the time to expect on new books."
            )


def option_findings(compared: Comparisons) -> Iterator[str]:
    for sweep in compared.sweeps:
        clear, unclear = [], []
        for option, values in sweep.by_option.items():
            (best, fastest), *_, (worst, slowest) = values.items()
            if compared.evidence.verdict(duel := Duel(slowest, fastest)) == "slower":
                clear.append(
                    f"{option}={worst} takes {three_digits(duel.ratio)} times as long as {option}={best}"
                )
            else:
                unclear.append(option)
        if clear:
            yield f"In {sweep.name}, {listed(clear)}, which is more than noise."
        if unclear:
            yield f"In {sweep.name}, these books do not show an effect of {listed(unclear)}."
