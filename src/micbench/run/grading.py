"""From what a method claims to the status that its record gets."""

from msgspec.structs import replace

from micbench.market.book import OrderBook
from micbench.market.clearing import Clearing
from micbench.market.referee import referee
from micbench.run.record import RunRecord, Status, bound_is_refuted, relative_gap
from micbench.run.spec import RunResult

_FINAL: tuple[Status, ...] = ("error", "invalid", "unsupported", "unavailable")


def graded(book: OrderBook, record: RunRecord, clearing: Clearing | None) -> RunResult:
    """Referee the clearing and settle the status. `record.status` comes in as the way the run ended."""
    faults = []
    if clearing is not None:
        verdict = referee(book, clearing)
        if verdict.valid:
            record = replace(record, welfare=float(verdict.welfare), accepted=clearing.accepted)
        else:
            faults.append(f"the referee failed the clearing: {verdict.violations[0]}")
            clearing = None
    elif record.accepted is not None:
        faults.append(
            "in the book as it was read, no prices let all of the accepted orders meet their conditions"
        )
    if clearing is None:
        record = replace(record, welfare=None, accepted=None)

    welfare, bound = record.welfare, record.bound
    if welfare is not None and bound is not None:
        if bound_is_refuted(bound, welfare):
            faults.append(
                f"the run's own clearing has a welfare of {welfare:.2f} EUR, above its bound of {bound:.2f}"
            )
        elif bound - welfare <= _round_off(welfare):
            bound = welfare
        record = replace(record, bound=bound, gap=relative_gap(welfare, bound))

    status, message = record.status, record.message
    if faults and status not in _FINAL:
        status, message = "invalid", faults[0]
    elif (
        status in ("feasible", "time_limit")
        and record.gap is not None
        and record.gap <= record.optimal_within
    ):
        status, message = "optimal", "proved within the gap target"
    elif status == "feasible" and welfare is None:
        status, message = "error", "the method ended without a valid clearing"
        message += " that accepts those orders, and without a proof that there is none" * bool(record.accept)
    elif status == "feasible" and record.claimed_status == "optimal":
        message = "claimed optimal, but the welfare of its clearing is not within the gap target of the bound"
    return RunResult(replace(record, status=status, message=message), clearing)


def _round_off(welfare: float) -> float:
    """EUR by which a solver's bound and an exact welfare differ when they are the same number."""
    return 1e-11 * abs(welfare) + 1e-3
