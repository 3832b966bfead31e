"""What became of each block and complex order, and why."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from micbench.market.book import Block, ComplexOrder, Floats, OrderBook
from micbench.market.clearing import Clearing
from micbench.market.referee.schedule import best_power
from micbench.market.referee.verdict import Tolerances

Fate = Literal["accepted", "curtailed", "rejected", "paradoxically rejected"]

_ALLOWED = Tolerances()


@dataclass(frozen=True)
class Account:
    """For a rejected order, energy, income and need are what it would have if it ran at these prices."""

    id: str
    zone: str
    kind: Literal["sell block", "buy block", "mic", "scalable"]
    fate: Fate
    energy: float
    """MWh."""
    income: float
    """EUR. A buy block pays, so its income and its need are negative at positive prices."""
    need: float
    """The least income that its conditions allow."""
    why: str

    @property
    def accepted(self) -> bool:
        return self.fate in ("accepted", "curtailed")


def accounts(book: OrderBook, clearing: Clearing) -> list[Account]:
    """Blocks, then complex orders, in the book's order. The clearing should have passed the referee."""
    winners = {b.group: b.id for b in book.blocks if b.group and clearing.blocks[b.id] > _ALLOWED.ratio}
    blocks = [_block(book, clearing, block, winners.get(block.group or "")) for block in book.blocks]
    return blocks + [_complex(book, clearing, order) for order in book.complex]


def _block(book: OrderBook, clearing: Clearing, block: Block, group_winner: str | None) -> Account:
    ratio, sign = clearing.blocks[block.id], 1 if block.sells else -1
    mean = float(clearing.prices[block.zone] @ block.quantities / block.quantities.sum())
    margin = sign * (mean - block.price)
    money = "at" if abs(margin) <= _ALLOWED.price else "in" if margin > 0 else "out of"
    why = f"{money} the money: {'asks' if block.sells else 'bids'} {block.price:,.2f}, mean price {mean:,.2f}"
    fate: Fate = "accepted"
    if ratio <= _ALLOWED.ratio:
        ratio, fate = 1.0, "paradoxically rejected" if money == "in" else "rejected"
        if group_winner is not None:
            fate, why = "rejected", f"{group_winner} is accepted in its exclusive group"
        elif block.parent is not None and clearing.blocks[block.parent] <= _ALLOWED.ratio:
            fate, why = "rejected", f"its parent {block.parent} is rejected"
    elif ratio < 1 - _ALLOWED.ratio:
        fate, why = "curtailed", f"{ratio:.1%} accepted, {why}"
    if fate in ("accepted", "curtailed") and money == "out of":
        why += "; its children cover the loss"
    elif fate == "curtailed" and money == "in":
        why += "; it may not pass its parent" if block.parent is not None else ""
    energy = ratio * float(block.quantities.sum()) * book.period_hours
    kind: Literal["sell block", "buy block"] = "sell block" if block.sells else "buy block"
    income, need = sign * energy * mean, sign * energy * block.price
    return Account(block.id, book.zones[block.zone], kind, fate, energy, income, need, why)


def _complex(book: OrderBook, clearing: Clearing, order: ComplexOrder) -> Account:
    cleared, prices, steps = clearing.complex[order.id], clearing.prices[order.zone], order.steps
    ratios = cleared.steps if cleared.active else _best_schedule(order, prices)
    energy, income, need = _figures(book, order, prices, np.zeros(len(steps)) if ratios is None else ratios)
    fate: Fate = "rejected"
    if cleared.active:
        spare = income - need
        fate = "accepted"
        why = f"earns {spare:,.2f} EUR more than it needs" if spare >= 0.005 else "earns just what it needs"
    elif ratios is None:
        why = "cannot meet its own minimum ratios and gradients"
    elif energy <= 0:
        why = "would sell nothing at these prices"
    elif need - income >= 0.005:
        why = f"would earn {need - income:,.2f} EUR too little at these prices"
    else:
        fate, why = "paradoxically rejected", "would meet its need at these prices"
    if not cleared.active and (stopping := float(steps.quantity @ cleared.steps)) > _ALLOWED.volume:
        why += f"; its scheduled stop sells {stopping * book.period_hours:,.1f} MWh"
    return Account(order.id, book.zones[order.zone], order.kind, fate, energy, income, need, why)


def _figures(
    book: OrderBook, order: ComplexOrder, prices: Floats, ratios: Floats
) -> tuple[float, float, float]:
    sold = order.steps.quantity * ratios * book.period_hours
    energy, cost = float(sold.sum()), float(sold @ order.steps.price)
    income = float(sold @ prices[order.steps.period])
    if order.kind == "scalable":
        return energy, income, cost + order.fixed_term
    return energy, income, max(cost, order.fixed_term + order.variable_term * energy)


def _best_schedule(order: ComplexOrder, prices: Floats) -> Floats | None:
    """The ratios that the order would choose, or None if it has no schedule at all."""
    steps = order.steps
    price = prices[steps.period]
    # A step at the money changes no profit. It runs if that helps to cover the two terms.
    margin = price - steps.price + np.where(price >= order.variable_term, 1e-7, -1e-7)
    if not order.has_gradients:
        return np.where(margin > 0, 1.0, steps.min_ratio)
    floor = np.bincount(steps.period, steps.min_ratio * steps.quantity, len(prices)).astype(np.float64)
    width = (1 - steps.min_ratio) * steps.quantity
    power = best_power(order, floor, steps.period, width, margin)
    if power is None:
        return None
    ratios, left = steps.min_ratio.copy(), power - floor
    for i in np.argsort(-margin, kind="stable"):
        if (taken := min(width[i], left[steps.period[i]])) > 0:
            ratios[i] += taken / steps.quantity[i]
            left[steps.period[i]] -= taken
    return ratios
