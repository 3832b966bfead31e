"""MPS and LP files that CBC, GLPK, HiGHS and SCIP all read alike.

They disagree on the sense of the objective, on the sign of its constant and on the default bounds of an
integer. So these files minimise, have the constant as the cost of a fixed column, and state every bound.
"""

from collections.abc import Iterable, Iterator, Sequence
from math import isfinite

from micbench.solvers.errors import UnsupportedError
from micbench.solvers.program import Program, Row

_OBJECTIVE = "negated_welfare"


def portable_text(program: Program, names: Sequence[str], suffix: str) -> str:
    """Of a program without indicators and sets. Its optimum becomes the negated welfare."""
    if program.is_quadratic:
        raise UnsupportedError(
            "a portable file must be linear, and this model has quadratic terms, "
            "which come from linear orders or from a bilinear formulation"
        )
    program = program.copy()
    one = program.add_column(1.0, 1.0, cost=program.offset)
    # With this row no file is without rows. An empty row gets a term, which an LP file needs.
    program.rows.append(Row([one], [1.0], 1.0, 1.0))
    rows = [(_terms(row) or {one: 0.0}, row) for row in program.rows if isfinite(row.rhs)]
    write = _lp if suffix == ".lp" else _mps
    return "".join(f"{line}\n" for line in write(program, [*names, "one"], rows))


def _terms(row: Row) -> dict[int, float]:
    """A big-M row can name its binary twice, which readers refuse."""
    terms: dict[int, float] = {}
    for column, value in zip(row.columns, row.values, strict=True):
        terms[column] = terms.get(column, 0.0) + value
    return {column: value for column, value in terms.items() if value}


def _number(value: float) -> str:
    return repr(float(value) + 0.0)


def _mps(program: Program, names: list[str], rows: list[tuple[dict[int, float], Row]]) -> Iterator[str]:
    yield "NAME micbench FREE"  # CBC takes the fields for fixed columns without the last word
    yield from ("ROWS", f" N {_OBJECTIVE}")
    entries = [[(_OBJECTIVE, -cost)] for cost in program.cost]
    for number, (terms, row) in enumerate(rows):
        yield f" {row.sense} r{number}"
        for column, value in terms.items():
            entries[column].append((f"r{number}", value))
    yield "COLUMNS"
    for name, is_integer, own in zip(names, program.integer, entries, strict=True):
        lines = [f" {name} {row} {_number(value)}" for row, value in own]
        yield from [" M 'MARKER' 'INTORG'", *lines, " M 'MARKER' 'INTEND'"] if is_integer else lines
    yield "RHS"
    yield from (f" RHS r{number} {_number(row.rhs)}" for number, (_, row) in enumerate(rows) if row.rhs)
    yield "BOUNDS"
    for name, lower, upper in zip(names, program.lower, program.upper, strict=True):
        if lower == upper:
            yield f" FX BOUND {name} {_number(lower)}"
        elif not (isfinite(lower) or isfinite(upper)):
            yield f" FR BOUND {name}"
        else:
            yield f" LO BOUND {name} {_number(lower)}" if isfinite(lower) else f" MI BOUND {name}"
            yield f" UP BOUND {name} {_number(upper)}" if isfinite(upper) else f" PL BOUND {name}"
    yield "ENDATA"


def _lp(program: Program, names: list[str], rows: list[tuple[dict[int, float], Row]]) -> Iterator[str]:
    def sum_of(terms: Iterable[tuple[int, float]]) -> Iterator[str]:
        """One term a line, as some readers limit a line's length."""
        return (f"  {'-' if value < 0 else '+'} {_number(abs(value))} {names[j]}" for j, value in terms)

    yield from ("Minimize", f" {_OBJECTIVE}:", *sum_of(enumerate(-cost for cost in program.cost)))
    yield "Subject To"
    for number, (terms, row) in enumerate(rows):
        sense = {"E": "=", "L": "<=", "G": ">="}[row.sense]
        yield from (f" r{number}:", *sum_of(terms.items()), f"  {sense} {_number(row.rhs)}")
    yield "Bounds"
    for name, lower, upper in zip(names, program.lower, program.upper, strict=True):
        yield f" {_number(lower)} <= {name} <= {_number(upper) if isfinite(upper) else '+inf'}"
    if integers := [f" {name}" for name, whole in zip(names, program.integer, strict=True) if whole]:
        yield from ("Generals", *integers)
    yield "End"
