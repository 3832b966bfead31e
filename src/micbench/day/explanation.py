"""Why an order was accepted or rejected, in plain sentences."""

from math import log10

import numpy as np

from micbench.day.accounts import Account, accounts
from micbench.day.what_if import Threshold, WhatIf
from micbench.display.words import cents, listed
from micbench.market.book import Block
from micbench.market.clearing import Clearing


def explanation(case: WhatIf, threshold: Threshold | None) -> list[str]:
    """Paragraphs: the order at today's prices, the opposite decision, and the terms that would do."""
    today = case.today.clearing
    assert today is not None
    account = next(account for account in accounts(case.book, today) if account.id == case.name)
    paragraphs = [_today(case, account), _otherwise(case, today)]
    if case.today.status != "optimal":
        paragraphs.insert(
            0, "Time ran out before the best clearing was proved, so all below is about the best one found."
        )
    return paragraphs if threshold is None else [*paragraphs, _threshold(case, threshold)]


def _today(case: WhatIf, account: Account) -> str:
    order, name, would = case.order, case.name, "" if account.accepted else "would "

    def verb(word: str) -> str:
        return would + word if would else word + "s"

    if isinstance(order, Block):
        mean = account.income / account.energy * (1 if order.sells else -1)
        text = (
            f"It {'asks' if order.sells else 'bids'} {cents(order.price)} EUR/MWh, and today's prices over "
            f"its periods average {cents(mean)}. So on {account.energy:,.1f} MWh it "
            f"{verb('gain' if account.income >= account.need else 'lose')} "
            f"{cents(abs(account.income - account.need))} EUR."
        )
        if any(word in account.why for word in ("parent", "children", "exclusive group", "% accepted")):
            text += f" It is {account.fate}: {account.why}."
    elif account.energy <= 0:
        text = "It sells nothing at today's prices." if account.accepted else f"It {account.why}."
    else:
        by_terms = order.fixed_term + order.variable_term * account.energy
        source = "the prices that it asks for that energy"
        if order.kind == "scalable":
            source += f", plus its fixed term of {cents(order.fixed_term)} EUR"
        elif by_terms >= account.need - 0.005:
            source = (
                f"its fixed term of {cents(order.fixed_term)} EUR, plus {cents(order.variable_term)} EUR "
                "for each MWh"
            )
        text = (
            f"At today's prices it {verb('sell')} {account.energy:,.1f} MWh and {verb('earn')} "
            f"{cents(account.income)} EUR. It needs {cents(account.need)} EUR, which is {source}."
        )
    if account.fate == "paradoxically rejected":
        text += " So these prices would suit it, and yet it is left out: it is paradoxically rejected."
    kind = {"mic": "minimum income order", "scalable": "scalable complex order"}.get(
        account.kind, account.kind
    )
    return (
        f"{name}, a {kind} in zone {account.zone}, is {'accepted' if account.accepted else 'rejected'}. "
        f"{text}"
    )


def _otherwise(case: WhatIf, today: Clearing) -> str:
    found, clearing = case.otherwise, case.otherwise.clearing
    forced = f"If it is forced {'out' if case.is_accepted else 'in'}"
    if found.status == "infeasible":
        return f"It cannot be forced in, because {found.message}."
    if clearing is None or found.welfare is None or case.today.welfare is None:
        return f"{forced}, no valid clearing was found before the time ran out. There may be one."
    change = found.welfare - case.today.welfare
    moves = (
        "stays the same"
        if abs(change) < 0.005
        else f"{'falls' if change < 0 else 'rises'} by {cents(abs(change))} EUR"
    )
    text = (
        f"{forced}, the market's welfare, which is the total gain of all who trade, {moves}. "
        f"{_prices(case, today, clearing)}{_tied_periods(case, today, clearing)}"
    )
    before, after = set(today.accepted) - {case.name}, set(clearing.accepted) - {case.name}
    for names, what in ((before - after, "no longer accepted"), (after - before, "accepted instead")):
        if names:
            who, verb = ("Order", "is") if len(names) == 1 else ("Orders", "are")
            text += f" {who} {listed(sorted(names))} {verb} then {what}."
    if before == after:
        text += " No other block or complex order changes its fate."
    if found.status != "optimal":
        text += " Time ran out before this was proved to be the best such clearing."
    return text


def _prices(case: WhatIf, today: Clearing, clearing: Clearing) -> str:
    zone = case.order.zone
    before, after = today.prices[zone], clearing.prices[zone]
    if (moved := np.abs(after - before)).max() < 0.005:
        return "The prices in its zone stay the same."
    t = int(moved.argmax())
    if len(moved) == 1:
        return f"The price in its zone goes from {cents(before[t])} to {cents(after[t])} EUR/MWh."
    means = cents(before.mean()), cents(after.mean())
    mean = f"stays at {means[0]}" if means[0] == means[1] else f"goes from {means[0]} to {means[1]}"
    return (
        f"The mean price in its zone {mean} EUR/MWh, and "
        f"the largest move is in period {t + 1}, from {cents(before[t])} to {cents(after[t])}."
    )


def _tied_periods(case: WhatIf, today: Clearing, clearing: Clearing) -> str:
    """A price that rises with more supply, or falls with less, looks like a mistake."""
    book, order = case.book, case.order
    ties = ["ramps"] * bool(book.ramps) + ["orders of several periods"] * book.has_long_orders
    adds_supply = (not isinstance(order, Block) or order.sells) != case.is_accepted
    before, after = today.prices[order.zone], clearing.prices[order.zone]
    contrary = (after - before) * (1 if adds_supply else -1)
    if not ties or contrary.max() < 0.005:
        return ""
    t = int(contrary.argmax())
    return (
        f" The price in period {t + 1} {'rises' if adds_supply else 'falls'}, from {cents(before[t])} to "
        f"{cents(after[t])}, which may surprise. But this book's {listed(ties)} tie its periods together, so "
        "a change in one period can move another's price the opposite way."
    )


def _threshold(case: WhatIf, found: Threshold) -> str:
    order, taken = case.order, found.taken_at
    if isinstance(order, Block):
        term, unit, easier, asked = "price", "EUR/MWh", "less" if order.sells else "more", order.price
        easiest = f"Even at the {'lowest' if order.sells else 'highest'} price that the market allows"
    else:
        term, unit, easier, asked, easiest = (
            "fixed term",
            "EUR",
            "less",
            order.fixed_term,
            "Even with no fixed term",
        )
    if taken == asked:
        return "A clearing that takes it as it stands is just as good, so it lost only a tie."
    if taken is not None:
        digits = max(-round(log10(found.precision)), 0)
        text = (
            f"The best clearing would take it with a {term} of {taken:,.{digits}f} {unit} or {easier}, in "
            f"place of {cents(asked)}."
        )
        if digits < 2:
            text += f" That limit is known to within {found.precision:,.{digits}f} {unit}."
    elif found.is_certain:
        text = f"{easiest}, the best clearing would not take it."
    else:
        text = f"No {term} was found at which the best clearing would take it."
    if not found.is_certain:
        text += (
            " That search was cut short by the time limit, so the true limit may lie nearer to "
            f"{cents(asked)}."
        )
    if not case.is_monotone:
        text += (
            " This block can be accepted in part, so its own price can move the market's. It may therefore "
            "be taken at some prices beyond this limit, or left out at some within it."
        )
    return text
