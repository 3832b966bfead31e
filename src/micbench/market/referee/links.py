"""The rules of linked blocks: no child above its parent, and no better ratios for the family."""

from collections import defaultdict
from collections.abc import Iterator

from micbench.market.book import Block, OrderBook
from micbench.market.clearing import Clearing
from micbench.market.referee.verdict import Tolerances, Violation, figure


def linked_ids(book: OrderBook) -> set[str]:
    return {name for block in book.blocks if block.parent is not None for name in (block.id, block.parent)}


def family_violations(book: OrderBook, clearing: Clearing, allowed: Tolerances) -> Iterator[Violation]:
    """The ratios are best unless some block gains by moving down, or up, with those that are level with it.

    Down, a block takes along all its descendants at the same ratio. Up, it may take along any that gain.
    """
    ratio, linked = clearing.blocks, linked_ids(book)
    children: dict[str | None, list[Block]] = defaultdict(list)
    for block in book.blocks:
        if block.id in linked:
            children[block.parent].append(block)
    top_down = list(children[None])
    for block in top_down:
        top_down += children[block.id]

    down: dict[str, tuple[float, float]] = {}
    up: dict[str, tuple[float, float]] = {}
    for block in reversed(top_down):
        own, limit = ratio[block.id], 1.0 if block.parent is None else ratio[block.parent]
        if block.parent is not None and own > limit + allowed.ratio:
            detail = f"has ratio {figure(own)}, and its parent {block.parent} has {figure(limit)}"
            yield Violation("block-parent", block.id, None, own - limit, "", detail)
        if own <= allowed.ratio:
            continue
        level = [c.id for c in children[block.id] if c.id in down and ratio[c.id] >= own - allowed.ratio]
        volume = float(block.quantities.sum())
        gain = float((clearing.prices[block.zone] - block.price) @ block.quantities) * (
            1 if block.sells else -1
        )
        gainful = [up[name] for name in level if up[name][0] > allowed.price * up[name][1]]
        for move, along in ((down, [down[name] for name in level]), (up, gainful)):
            move[block.id] = gain + sum(g for g, _ in along), volume + sum(v for _, v in along)
        if (loss := -down[block.id][0] / down[block.id][1]) > allowed.price:
            saved = ", even with its accepted descendants" if level else ""
            yield Violation("family-loss", block.id, None, loss, "EUR/MWh", f"is accepted at a loss{saved}")
        if own < limit - allowed.ratio and (margin := up[block.id][0] / up[block.id][1]) > allowed.price:
            detail = f"has ratio {figure(own)}, though its family would gain by a higher one"
            yield Violation("family-curtailed", block.id, None, margin, "EUR/MWh", detail)
