"""Sums of several values by group, in one compiled pass. NumPy's ``bincount`` takes a pass for each."""

from collections.abc import Sequence

import numpy as np
from numba import uint64

from loanhazard.arrays import Floats, Ints
from loanhazard.numerics.compiling import kernel, read_only


@kernel()
def _add(groups: Ints, values: Floats, out: Floats) -> bool:
    for row in range(len(groups)):
        group = uint64(groups[row])
        if group >= uint64(len(out)):
            return False
        for line in range(len(values)):
            out[group, line] += values[line, row]
    return True


def sums_by(groups: Ints, values: Floats | Sequence[Floats], size: int) -> Floats:
    """Shape (values, size): the sum of each of `values` over the rows of each group, from 0 to `size` - 1."""
    table = read_only(values)
    out = np.zeros((size, len(table)))
    if table.shape[1] != len(groups) or not _add(read_only(groups, np.int64), table, out):
        raise ValueError("the groups do not match the values")
    return out.T


def added_by_period(total: Floats, more: Floats) -> Floats:
    """The sum of two arrays whose last axes, of periods, may differ in length."""
    longer, shorter = (total, more) if total.shape[-1] >= more.shape[-1] else (more, total)
    result = longer.copy()
    result[..., : shorter.shape[-1]] += shorter
    return result
