"""Tables as booktabs LaTeX, at a size that can be read in the class `article`."""

import math
import re
import textwrap
from collections.abc import Sequence

from micbench.display.table import LONG_TEXT, Column, Table, two_lines
from micbench.display.words import one_line

LINES_A_PAGE = 42
PAGE_CHARACTERS = 89
"""Digits across the text of an `article`, if \\footnotesize shrinks by a tenth at most."""
POINTS_A_CHARACTER = 3.8
NARROWEST_PARAGRAPH = 22


def latex_table(table: Table) -> str:
    """A float, or several for a table that is too long or too wide for a page."""
    pages = [(part, page) for part in table.parts(PAGE_CHARACTERS) for page in _pages(part)]
    floats = [_float(part, page, continued=i > 0) for i, (part, page) in enumerate(pages)]
    # LaTeX holds only so many floats that wait for a place.
    ends = ["\\clearpage\n" if i % 8 == 7 else "" for i in range(len(floats) - 1)] + [""]
    return "% Needs \\usepackage{booktabs}.\n" + "".join(map(str.__add__, floats, ends))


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


def _paragraphs(table: Table) -> dict[int, float]:
    """The columns whose text wraps, with the characters that the other columns leave to each."""
    shown, widths = table.shown(), table.widths()
    longest = {j: max((len(row[j]) for row in shown), default=0) for j in range(len(widths))}
    long_name = LONG_TEXT if sum(widths) <= PAGE_CHARACTERS else NARROWEST_PARAGRAPH + 8
    wrapping = [
        j
        for j, column in enumerate(table.columns)
        if longest[j] > (NARROWEST_PARAGRAPH if column.prose else long_name)
    ]
    room = PAGE_CHARACTERS - sum(width for j, width in enumerate(widths) if j not in wrapping)
    return {j: min(max(room / len(wrapping) - 3, NARROWEST_PARAGRAPH), longest[j] + 3) for j in wrapping}


def _pages(table: Table) -> list[list[str]]:
    paragraphs = _paragraphs(table)
    body = [
        " & ".join(_breakable(cell) if j in paragraphs else cell for j, cell in enumerate(row))
        + (r" \tabularnewline" if paragraphs else r" \\")
        for row in table.shown(latex_text, r"\textbf{{{}}}")
    ]
    if table.footer_rows:
        body[-table.footer_rows] = "\\midrule\n" + body[-table.footer_rows]
    heights = [
        1 + max((int(len(row[j]) / w) for j, w in paragraphs.items()), default=0) for row in table.shown()
    ]
    # Pages of equal length, so that the last is no stub.
    most = LINES_A_PAGE - len(table.note) // PAGE_CHARACTERS
    room = math.ceil(sum(heights) / math.ceil(sum(heights) / max(most, 10))) if heights else 0
    pages: list[list[str]] = [[]]
    filled = 0
    for line, height in zip(body, heights, strict=True):
        if pages[-1] and filled + height > room:
            pages.append([])
            filled = 0
        pages[-1].append(line)
        filled += height
    return pages


def _breakable(cell: str) -> str:
    """The name of an option has no space at which its line could end."""
    return r"\raggedright " + re.sub(r"(?<=[(/=._])(?=[a-zA-Z])", r"\\allowbreak{}", cell)


def _float(table: Table, body: Sequence[str], *, continued: bool) -> str:
    title, paragraphs = latex_text(table.title), _paragraphs(table)
    caption = rf"\caption{{{title}}}\label{{tab:{table.name}}}"
    if continued:
        caption = rf"\addtocounter{{table}}{{-1}}\caption[]{{{title} (continued)}}"
    layout = "".join(
        f"p{{{paragraphs[j] * POINTS_A_CHARACTER:.0f}pt}}" if j in paragraphs else "r" if column.show else "l"
        for j, column in enumerate(table.columns)
    )
    lines = [
        r"\begin{table*}",
        r"\centering",
        caption,
        r"\smallskip\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\sbox2{{\begin{{tabular}}{{{layout}}}",
        r"\toprule",
        *_group_headings(table),
        " & ".join(map(_heading, table.columns)) + r" \\",
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}}",
        "% With graphicx loaded, a table that is too wide shrinks to fit.",
        r"\ifdim\wd2>\linewidth\ifdefined\resizebox\sbox2{\resizebox{\linewidth}{!}{\usebox2}}\fi\fi",
        r"\usebox2\par\smallskip",
        *([] if continued else [rf"\parbox{{\linewidth}}{{{latex_text(table.note)}}}"]),
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _group_headings(table: Table) -> list[str]:
    cells, rules = [], []
    for name, places in table.groups:
        lines = [name] if len(name) <= 6 * len(places) else two_lines(name)
        lines = [piece for line in lines for piece in textwrap.wrap(line, LONG_TEXT)]
        cells.append(rf"\multicolumn{{{len(places)}}}{{c}}{{{_stacked(lines, 'c')}}}")
        rules += [rf"\cmidrule(lr){{{places[0] + 1}-{places[-1] + 1}}}"] * bool(name)
    return [" & ".join(cells) + r" \\", "".join(rules)] if cells else []


def _heading(column: Column) -> str:
    """A number's heading is broken in two, because it is wider than the numbers."""
    return _stacked(two_lines(column.title) if column.show else [column.title], "r")


def _stacked(lines: Sequence[str], side: str) -> str:
    text = r"\\".join(map(latex_text, lines))
    return text if len(lines) < 2 else rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"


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
