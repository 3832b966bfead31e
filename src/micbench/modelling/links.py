"""The payments by which a linked block saves its parent."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from micbench.market.book import Floats
from micbench.market.model import Market
from micbench.modelling.rows import Model, require


def most_gains(market: Market) -> tuple[Floats, Floats]:
    """The most EUR that each block gains at prices in the windows: alone, and with its descendants' help."""
    alone, table = np.zeros(len(market.blocks)), market.conditional
    for k, block in enumerate(market.blocks):
        energy = block.quantities * market.period_hours * (1.0 if block.sells else -1.0)
        alone[k] = energy @ ((market.ceiling if block.sells else market.floor)[block.zone] - block.price)
    helped = alone.copy()
    for child in table.children:
        helped[table.parent[child]] += max(helped[child], 0.0)
    return alone, helped


def net_payments(model: Model, market: Market) -> dict[str, Any]:
    """What each linked block gets from its children, less what it pays its parent, in EUR."""
    children = [
        (k, block.id, block.parent) for k, block in enumerate(market.blocks) if block.parent is not None
    ]
    if children and not hasattr(model, "payment"):
        model.payment, helped = pyo.Var([name for _, name, _ in children]), most_gains(market)[1]
        for k, name, _ in children:
            model.payment[name].bounds = (0.0, most := max(float(helped[k]), 0.0))
            require(model, "link_payment", model.payment[name] <= most * model.accepted[name])
    net: dict[str, Any] = {}
    for _, name, parent in children:
        net[name] = net.get(name, 0) - model.payment[name]
        net[parent] = net.get(parent, 0) + model.payment[name]
    return net
