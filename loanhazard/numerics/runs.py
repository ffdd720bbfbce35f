"""Compiled loops over runs of rows, such as the periods of each loan. Run i is ``offsets[i]:offsets[i + 1]``.

NumPy can do each of these, but in several passes, and partly under the interpreter's lock.
"""

import numpy as np
from numba import uint64

from loanhazard.arrays import Floats, Ints
from loanhazard.numerics.compiling import kernel, read_only


@kernel()
def _sums(values: Floats, offsets: Ints, out: Floats) -> None:
    for run in range(len(offsets) - 1):
        total = lost = 0.0
        for row in range(uint64(offsets[run]), uint64(offsets[run + 1])):
            step = values[row] - lost
            lost = ((total + step) - total) - step
            out[row] = total = total + step


def running_sums(values: Floats, offsets: Ints) -> Floats:
    """The sum of each run's values up to and including each row, with Kahan's correction."""
    out = np.empty(len(values))
    _sums(read_only(values), read_only(offsets, np.int64), out)
    return out


@kernel()
def _products(values: Floats, offsets: Ints, out: Floats) -> None:
    for run in range(len(offsets) - 1):
        product = 1.0
        for row in range(uint64(offsets[run]), uint64(offsets[run + 1])):
            out[row] = product
            product *= values[row]


def earlier_products(values: Floats, offsets: Ints) -> Floats:
    """The product of each run's values before each row."""
    out = np.empty(len(values))
    _products(read_only(values), read_only(offsets, np.int64), out)
    return out
