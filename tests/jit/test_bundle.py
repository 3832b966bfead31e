import copy
import pickle
from dataclasses import dataclass

import numba
import numpy as np
import pytest

from micbench.jit.bundle import Bundle


@dataclass(frozen=True, eq=False)
class Mixed(Bundle):
    count: int
    scale: float
    doubled: bool
    nothing: np.ndarray
    table: np.ndarray
    chosen: np.ndarray


@numba.njit
def total(mixed):
    found = len(mixed.nothing) + mixed.table[1, 2] * mixed.scale
    for row in range(mixed.count):
        if mixed.chosen[row]:
            found += mixed.table[row][0]
    return found * (2 if mixed.doubled else 1)


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray])
def test_compiled_code_reads_what_python_reads(layout):
    table = layout(np.arange(12.0).reshape(3, 4))
    mixed = Mixed(3, 0.5, True, np.zeros(0), table, np.array([False, True, True]))
    assert total(mixed) == 2 * (3 + 4 + 8)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_reads_its_own_arrays(duplicate):
    mixed = Mixed(0, 1.0, False, np.zeros(0), np.ones((2, 3)), np.zeros(0, bool))
    assert total(mixed) == 1
    other = duplicate(mixed)
    other.table[1, 2] = 7
    assert (total(mixed), total(other)) == (1, 7)
