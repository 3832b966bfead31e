"""On PYTHONPATH, with NUMBA_DISABLE_JIT=1, this plants a fault in the price windows.

Those of a whole selection shrink to their floors, so that a seller that needs a higher price seems to fail.
"""

import sys

from micbench.market.kernel.windows import narrow as sound
from micbench.market.model import ON, UNDECIDED


def narrow(ladders, offers, node):
    is_alive = sound(ladders, offers, node)
    if is_alive and ON in node.state and UNDECIDED not in node.state:
        node.ceiling[:] = node.floor
        return sound(ladders, offers, node)
    return is_alive


for name, module in list(sys.modules.items()):
    if name.startswith("micbench.") and vars(module).get("narrow") is sound:
        module.narrow = narrow
