"""Statistics over a moving window. Each takes shape (window - 1 + n, any) and gives shape (n, any)."""

import numpy as np

from loanhazard.arrays import Floats
from loanhazard.numerics.compiling import kernel, read_only

# So many columns' windows fit in the processor's first cache.
_COLUMNS = 32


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
def _slide_median(values: Floats, first: Floats, medians: Floats) -> None:
    """Keep each window sorted without a branch, so that many columns move at once. `first` is the first."""
    window = len(first)
    ordered, following = np.zeros((window + 2, _COLUMNS)), np.zeros((window + 2, _COLUMNS))
    leaving, coming = np.zeros(_COLUMNS), np.zeros(_COLUMNS)
    ordered[0], ordered[-1], following[0], following[-1] = -np.inf, np.inf, -np.inf, np.inf
    for left in range(0, values.shape[1], _COLUMNS):
        count = min(_COLUMNS, values.shape[1] - left)
        for rank in range(window):
            for column in range(count):
                ordered[rank + 1, column] = first[rank, left + column]
        for row in range(len(medians)):
            if row:
                old, new = values[row - 1, left:], values[row + window - 1, left:]
                for column in range(count):
                    leaving[column], coming[column] = old[column], new[column]
                for rank in range(1, window + 1):
                    below, here, above, out = (
                        ordered[rank - 1],
                        ordered[rank],
                        ordered[rank + 1],
                        following[rank],
                    )
                    for column in range(_COLUMNS):
                        # The neighbours of this rank once a value has left, and the new value between them.
                        low = below[column] if below[column] < leaving[column] else here[column]
                        high = here[column] if here[column] < leaving[column] else above[column]
                        low = low if low > coming[column] else coming[column]
                        out[column] = low if low < high else high
                ordered, following = following, ordered
            middle = medians[row, left:]
            for column in range(count):
                middle[column] = (ordered[(window + 1) // 2, column] + ordered[window // 2 + 1, column]) / 2


def rolling_median(values: Floats, window: int) -> Floats:
    """The median of each `window` rows of finite values. SciPy's and pandas' are too slow for paths."""
    values = read_only(values)
    medians = np.empty((len(values) - window + 1, values.shape[1]))
    _slide_median(values, np.sort(values[:window], axis=0), medians)
    return medians
