"""Benchmark harness for day-ahead electricity auctions with minimum income conditions.

The names in `__all__` are the public API, which docs/python-api.md describes.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "Clearing",
    "InputError",
    "OrderBook",
    "RunRecord",
    "RunResult",
    "Tolerances",
    "Verdict",
    "Violation",
    "check",
    "list_formulations",
    "list_instances",
    "list_solvers",
    "list_studies",
    "read_book",
    "read_records",
    "run_study",
    "solve",
    "write_book",
]

if TYPE_CHECKING:
    from micbench.api import (
        check,
        list_formulations,
        list_instances,
        list_solvers,
        list_studies,
        read_book,
        run_study,
        solve,
        write_book,
    )
    from micbench.errors import InputError
    from micbench.market.book import OrderBook
    from micbench.market.clearing import Clearing
    from micbench.market.referee import Tolerances, Verdict, Violation
    from micbench.run.record import RunRecord
    from micbench.run.spec import RunResult
    from micbench.study.store import read_records
else:

    def __getattr__(name):
        # Loaded on first use, so that `import micbench` costs nothing.
        if name not in __all__:
            raise AttributeError(f"module 'micbench' has no attribute {name!r}")
        return getattr(import_module("micbench.api"), name)

    def __dir__():
        return [*globals(), *__all__]
