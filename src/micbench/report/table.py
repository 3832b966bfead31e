"""A table, and its forms for papers: Markdown, CSV and booktabs LaTeX."""

import csv
import io
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from micbench.report.words import one_line

Value = str | float | None
MISSING = "–"
LONGEST_FLOAT = 40
"""A LaTeX table with more lines than this runs over pages."""


@dataclass(frozen=True)
class Column:
    title: str
    show: Callable[[float], str] | None = None
    """How its numbers are written. None for a column of text."""
    prose: bool = False
    """Whether it holds sentences, which wrap."""


@dataclass(frozen=True)
class Table:
    name: str
    """The stem of its files."""
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Value]]
    note: str = ""
    best: Collection[tuple[int, int]] = ()
    """The row and column of each cell in bold."""
    footer_rows: int = 0

    def shown(self, escape: Callable[[str], str] = str, bold: str = "{}") -> list[list[str]]:
        """Every cell as text."""
        return [
            [
                (bold if (i, j) in self.best else "{}").format(escape(_text(value, column)))
                for j, (value, column) in enumerate(zip(row, self.columns, strict=True))
            ]
            for i, row in enumerate(self.rows)
        ]

    def markdown(self) -> str:
        """The table and its note, without the title."""
        rows = [
            [markdown_text(column.title) for column in self.columns],
            ["---:" if column.show else ":---" for column in self.columns],
            *self.shown(markdown_text, "**{}**"),
        ]
        note = f"\n{markdown_text(self.note)}\n" if self.note else ""
        return "".join(f"| {' | '.join(row)} |\n" for row in rows) + note

    def csv(self) -> str:
        """Numbers are not rounded here."""
        text = io.StringIO()
        rows = [[column.title for column in self.columns], *self.rows]
        csv.writer(text).writerows([_csv_value(value) for value in row] for row in rows)
        return text.getvalue()

    def latex(self) -> str:
        caption = rf"\caption{{{latex_text(self.title)}}}\label{{tab:{self.name}}}"
        head = [r"\toprule", " & ".join(map(_latex_heading, self.columns)) + r" \\", r"\midrule"]
        body = [" & ".join(row) + r" \\" for row in self.shown(latex_text, r"\textbf{{{}}}")]
        if self.footer_rows:
            body.insert(-self.footer_rows, r"\midrule")
        layout = "".join(_latex_alignment(column, len(self.columns)) for column in self.columns)
        note = rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {latex_text(self.note)}}}"
        small = r"\footnotesize\setlength{\tabcolsep}{4pt}"
        if len(self.rows) * (4 if any(column.prose for column in self.columns) else 1) > LONGEST_FLOAT:
            lines = [r"% Needs \usepackage{booktabs,longtable}.", "{" + small]
            lines += [rf"\begin{{longtable}}{{{layout}}}", caption + r" \\", *head, r"\endfirsthead"]
            lines += [*head, r"\endhead", *body, r"\bottomrule", r"\end{longtable}", rf"\noindent{note}}}"]
        else:
            lines = [r"% Needs \usepackage{booktabs}.", r"\begin{table*}", r"\centering", caption, small]
            lines += [rf"\begin{{tabular}}{{{layout}}}", *head, *body, r"\bottomrule", r"\end{tabular}"]
            lines += [note, r"\end{table*}"]
        return "\n".join(lines) + "\n"


def latex_document(tables: Sequence[Table]) -> str:
    """A document that shows the tables, to be compiled in their folder."""
    preamble = [
        r"\documentclass{article}",
        r"\usepackage[T1]{fontenc}",
        r"\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}",
        r"\usepackage[a4paper,margin=14mm]{geometry}",
        r"\usepackage{booktabs,longtable}",
    ]
    inputs = [rf"\input{{{t.name}}}" + (r"\clearpage" if i % 6 == 5 else "") for i, t in enumerate(tables)]
    return "\n".join([*preamble, r"\begin{document}", *(inputs or ["No runs."]), r"\end{document}", ""])


def _text(value: Value, column: Column) -> str:
    if value is None:
        return MISSING
    return one_line(value) if isinstance(value, str) else (column.show or str)(value)


def _csv_value(value: Value) -> Value:
    # A spreadsheet would run such a cell as a formula.
    if isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r"))
    ):
        return "'" + value
    return value


def markdown_text(text: str) -> str:
    text = one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_\[\]|~$#]", r"\\\g<0>", text)


_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    # After the \\ that ends a row, these two would be read as its arguments.
    "[": "{[}",
    "*": "{*}",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "−": "$-$",
    "×": r"$\times$",
    "…": r"\dots{}",
    "€": r"\texteuro{}",
}
_UNKNOWN_TO_PDFLATEX = "ĦħĸĿŀŉŦŧſ"


def latex_text(text: str) -> str:
    """Text that pdflatex prints as it is. A character that its fonts lack becomes its code point."""

    def escaped(character: str) -> str:
        if character in _LATEX:
            return _LATEX[character]
        printable = ord(character) < 0x180 and character not in _UNKNOWN_TO_PDFLATEX
        return character if printable else f"(U+{ord(character):04X})"

    return re.sub(r"([-,'])(?=\1)", r"\1{}", "".join(map(escaped, one_line(text))))


def _latex_heading(column: Column) -> str:
    """A number's heading is broken in two, because it is wider than the numbers."""
    words = column.title.split(" ")
    if not column.show or len(words) < 2:
        return latex_text(column.title)
    halves = [(" ".join(words[:i]), " ".join(words[i:])) for i in range(1, len(words))]
    top, bottom = map(latex_text, min(halves, key=lambda pair: max(map(len, pair))))
    return rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{top}\\{bottom}\end{{tabular}}"


def _latex_alignment(column: Column, columns: int) -> str:
    if column.prose:
        return rf"p{{{0.6 if columns < 3 else 0.33}\linewidth}}"
    return "r" if column.show else "l"
