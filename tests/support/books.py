"""Short ways to write a book and a clearing, and to call the command."""

import subprocess
import sys

import numpy as np

from micbench.formats.native.book import book_from_dict
from micbench.market.clearing import Clearing, ComplexClearing


def book_of(*orders, periods=1, zones=("A",), **rest):
    header = {"format": 1, "name": "test", "periods": periods, "min_price": -500, "max_price": 3000}
    return book_from_dict({**header, "zones": list(zones), "orders": list(orders), **rest})


def buy(quantity, price, period=1, zone="A", **rest):
    return {"zone": zone, "period": period, "side": "buy", "quantity": quantity, "price": price, **rest}


def sell(*args, **rest):
    return buy(*args, **rest) | {"side": "sell"}


def block(name, side, price, quantities, **rest):
    return {"id": name, "zone": "A", "side": side, "price": price, "quantities": quantities, **rest}


def step(quantity, price, period=1, **rest):
    return {"period": period, "quantity": quantity, "price": price, **rest}


def plant(*steps, **rest):
    return {"id": "plant", "zone": "A", "steps": list(steps), **rest}


def clearing_of(prices, orders, flows=(), blocks=None, plant=None):
    """`plant` is (active, ratios)."""
    return Clearing(
        prices=np.array(prices, dtype=float),
        flows=np.array(flows, dtype=float).reshape(len(flows), len(prices[0])),
        orders=np.array(orders, dtype=float),
        blocks=blocks or {},
        complex={"plant": ComplexClearing(plant[0], np.array(plant[1], dtype=float))} if plant else {},
    )


def micbench(*arguments):
    command = [sys.executable, "-m", "micbench", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)
