import subprocess
import sys

LOAD = """
import sys
from micbench.jit.compiled import has_filled_the_cache
from micbench.market.warm_up import load_compiled_code
load_compiled_code()
print(has_filled_the_cache(), "numba.np.linalg" in sys.modules)
"""


def test_the_cache_is_read_without_loading_the_compiler():
    """If this fails, numba has changed the private parts that `_load_without_the_compiler` uses."""
    printed = [subprocess.check_output([sys.executable, "-c", LOAD], text=True) for _ in range(2)]
    assert printed[1].split() == ["False", "False"]
