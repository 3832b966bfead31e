"""A table, and its forms for papers: Markdown, CSV and booktabs LaTeX."""

import csv
import io
import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby

from micbench.display.words import one_line

Value = str | float | None
MISSING = "–"
LINES_A_PAGE = 45
GROUPS_A_PAGE = 4
PROSE_CHARACTERS = 38
"""About what fits on one line of a LaTeX column of sentences."""


@dataclass(frozen=True)
class Column:
    title: str
    show: Callable[[float], str] | None = None
    """How its numbers are written. None for a column of text."""
    prose: bool = False
    """Whether it holds sentences, which wrap."""
    group: str = ""
    """A heading that it shares with its neighbours."""

    @property
    def full_title(self) -> str:
        return f"{self.group}: {self.title}" if self.group else self.title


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
    partial: Collection[tuple[int, int]] = ()
    """The cells in brackets, whose number leaves something out."""

    @property
    def groups(self) -> list[tuple[str, list[int]]]:
        """Each shared heading with its columns. Empty if there is none."""
        runs = groupby(range(len(self.columns)), lambda j: self.columns[j].group)
        return [(name, list(places)) for name, places in runs] if any(c.group for c in self.columns) else []

    def narrowed(self, places: Sequence[int]) -> "Table":
        """The table with only these columns."""
        moved = {old: new for new, old in enumerate(places)}
        return replace(
            self,
            columns=[self.columns[j] for j in places],
            rows=[[row[j] for j in places] for row in self.rows],
            best={(i, moved[j]) for i, j in self.best if j in moved},
            partial={(i, moved[j]) for i, j in self.partial if j in moved},
        )

    def shown(self, escape: Callable[[str], str] = str, bold: str = "{}") -> list[list[str]]:
        """Every cell as text."""

        def cell(i: int, j: int) -> str:
            text = escape(_text(self.rows[i][j], self.columns[j]))
            return (
                bold.format(text) if (i, j) in self.best else f"({text})" if (i, j) in self.partial else text
            )

        return [[cell(i, j) for j in range(len(self.columns))] for i in range(len(self.rows))]

    def markdown(self) -> str:
        """The table and its note, without the title."""
        rows = [
            [markdown_text(column.full_title) for column in self.columns],
            ["---:" if column.show else ":---" for column in self.columns],
            *self.shown(markdown_text, "**{}**"),
        ]
        note = f"\n{markdown_text(self.note)}\n" if self.note else ""
        return "".join(f"| {' | '.join(row)} |\n" for row in rows) + note

    def csv(self) -> str:
        """Numbers are not rounded here."""
        text = io.StringIO()
        rows = [[column.full_title for column in self.columns], *self.rows]
        csv.writer(text).writerows([_csv_value(value) for value in row] for row in rows)
        return text.getvalue()

    def latex(self) -> str:
        """A float, or one for each page of a table that is long or has many groups of columns."""
        groups = [places for name, places in self.groups if name]
        shares = math.ceil(len(groups) / GROUPS_A_PAGE)
        parts = [self] if shares <= 1 else []
        for share in range(shares if shares > 1 else 0):
            own = groups[share * len(groups) // shares : (share + 1) * len(groups) // shares]
            parts.append(self.narrowed([*range(groups[0][0]), *chain.from_iterable(own)]))
        pages = [(part, page) for part in parts for page in part._pages()]
        floats = [part._float(page, continued=i > 0) for i, (part, page) in enumerate(pages)]
        # LaTeX holds only so many floats that wait for a place.
        ends = ["\\clearpage\n" if i % 8 == 7 else "" for i in range(len(floats) - 1)] + [""]
        return "% Needs \\usepackage{booktabs}.\n" + "".join(map(str.__add__, floats, ends))

    def _pages(self) -> list[list[str]]:
        body = [" & ".join(row) + r" \\" for row in self.shown(latex_text, r"\textbf{{{}}}")]
        if self.footer_rows:
            body[-self.footer_rows] = "\\midrule\n" + body[-self.footer_rows]
        prose = [j for j, column in enumerate(self.columns) if column.prose]
        heights = [
            1 + max((len(row[j]) for j in prose), default=0) // PROSE_CHARACTERS for row in self.shown()
        ]
        # Pages of equal length, so that the last is no stub.
        room = math.ceil(sum(heights) / math.ceil(sum(heights) / LINES_A_PAGE)) if heights else 0
        pages: list[list[str]] = [[]]
        filled = 0
        for line, height in zip(body, heights, strict=True):
            if pages[-1] and filled + height > room:
                pages.append([])
                filled = 0
            pages[-1].append(line)
            filled += height
        return pages

    def _float(self, body: Sequence[str], *, continued: bool) -> str:
        title = latex_text(self.title)
        caption = rf"\caption{{{title}}}\label{{tab:{self.name}}}"
        if continued:
            caption = rf"\addtocounter{{table}}{{-1}}\caption[]{{{title} (continued)}}"
        layout = "".join("p{6cm}" if c.prose else "r" if c.show else "l" for c in self.columns)
        lines = [
            r"\begin{table*}",
            r"\centering",
            caption,
            r"\smallskip\footnotesize\setlength{\tabcolsep}{4pt}",
            rf"\sbox2{{\begin{{tabular}}{{{layout}}}",
            r"\toprule",
            *self._latex_groups(),
            " & ".join(map(_latex_heading, self.columns)) + r" \\",
            r"\midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}}",
            "% With graphicx loaded, a table that is too wide shrinks to fit.",
            r"\ifdim\wd2>\linewidth\ifdefined\resizebox\sbox2{\resizebox{\linewidth}{!}{\usebox2}}\fi\fi",
            r"\usebox2\par\smallskip",
            rf"\parbox{{\wd2}}{{{latex_text(self.note)}}}",
            r"\end{table*}",
        ]
        return "\n".join(lines) + "\n"

    def _latex_groups(self) -> list[str]:
        cells = [rf"\multicolumn{{{len(places)}}}{{c}}{{{latex_text(name)}}}" for name, places in self.groups]
        rules = [
            rf"\cmidrule(lr){{{places[0] + 1}-{places[-1] + 1}}}" for name, places in self.groups if name
        ]
        return [" & ".join(cells) + r" \\", "".join(rules)] if cells else []


def latex_document(tables: Sequence[Table]) -> str:
    """A document that shows the tables, to be compiled in their folder."""
    preamble = [
        r"\documentclass{article}",
        r"\usepackage[T1]{fontenc}",
        r"\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}",
        r"\usepackage[a4paper,margin=14mm]{geometry}",
        r"\usepackage{booktabs,graphicx}",
    ]
    inputs = [
        rf"\input{{{t.name}}}" + (r"\clearpage" if i % 6 == 5 or t.groups else "")
        for i, t in enumerate(tables)
    ]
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
