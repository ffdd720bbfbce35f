"""Statistics over a moving window. Each takes shape (window - 1 + n, any) and gives shape (n, any)."""

import numpy as np

from loanhazard.arrays import Floats
from loanhazard.numerics.compiling import kernel


def rolling_mean(values: Floats, window: int) -> Floats:
    """The mean of each `window` rows, for a short window."""
    count = len(values) - window + 1
    return sum((values[first : first + count] for first in range(1, window)), values[:count]) / window


def rolling_minimum(values: Floats, window: int) -> Floats:
    """The lowest of each `window` rows, by doubling the rows that are covered."""
    covered = 1
    while covered < window:
        shift = min(covered, window - covered)
        values = np.minimum(values[:-shift], values[shift:])
        covered += shift
    return values


@kernel()
def _slide_median(values: Floats, ordered: Floats, medians: Floats) -> None:
    """Keep `ordered` sorted without a branch, so that many columns move at once. Its ends are infinite."""
    window = len(ordered) - 2
    for row in range(len(medians)):
        if row:
            leaving, coming = values[row - 1], values[row + window - 1]
            for rank in range(1, window + 1):
                here, above = ordered[rank], ordered[rank + 1]
                for column in range(len(here)):
                    here[column] = here[column] if here[column] < leaving[column] else above[column]
            for rank in range(window, 0, -1):
                here, below = ordered[rank], ordered[rank - 1]
                for column in range(len(here)):
                    here[column] = min(max(below[column], coming[column]), here[column])
        for column in range(medians.shape[1]):
            medians[row, column] = (ordered[(window + 1) // 2, column] + ordered[window // 2 + 1, column]) / 2


def rolling_median(values: Floats, window: int) -> Floats:
    """The median of each `window` rows of finite values. SciPy's and pandas' are too slow for paths."""
    values = np.array(values, dtype=float, order="C")
    ordered = np.pad(np.sort(values[:window], axis=0), [(1, 1), (0, 0)], constant_values=(-np.inf, np.inf))
    medians = np.empty((len(values) - window + 1, values.shape[1]))
    _slide_median(values, ordered, medians)
    return medians
