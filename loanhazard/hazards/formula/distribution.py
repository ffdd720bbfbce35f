"""Summaries of a column that add up over partitions, and do not depend on how the loans were cut."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats, Ints
from loanhazard.hazards.formula.columns import Values, coded, in_natural_order
from loanhazard.numerics.compiling import kernel, read_only

# Values are tallied after rounding up to this many binary digits: about 3 decimal digits, and 4 to 5.
RANGE_BITS, KNOT_BITS = 10, 14
_SMALLEST = np.float64(2.0**-40).view(np.int64)


@kernel(fastmath={"reassoc"})
def _tally(values: Floats, weights: Floats, bits: int) -> tuple[Floats, Floats, float, float, float]:
    # A float's bit pattern rises with its size, so its leading bits are a bin on a logarithmic grid.
    patterns, shift, size_mask = values.view(np.int64), 52 - bits, np.int64(2**63 - 1)
    low, high, least, most, total = size_mask, np.int64(_SMALLEST), size_mask, -size_mask, 0.0
    for row in range(len(values)):
        size, sign = patterns[row] & size_mask, patterns[row] >> 63
        low, high = min(low, size if size >= _SMALLEST else size_mask), max(high, size)
        least, most = min(least, (size ^ sign) - sign), max(most, (size ^ sign) - sign)
        total += values[row] * (weights[row] if len(weights) else 1.0)
    first = (min(low, high) >> shift) - 1
    span = (high >> shift) + 2 - first
    counts = np.zeros(2 * span + 1)
    for row in range(len(values)):
        size, sign = patterns[row] & size_mask, patterns[row] >> 63
        step = ((size + (~sign & ((1 << shift) - 1))) >> shift) - first
        step = step if size >= _SMALLEST else 0
        counts[np.uint64(span + ((step ^ sign) - sign))] += weights[row] if len(weights) else 1.0
    edges, used = np.empty(min(len(counts), len(values)) + 1), 0
    for place in range(len(counts)):
        edges[used] = _from_pattern((abs(place - span) + first) << shift) * np.sign(place - span)
        counts[used] = counts[place]
        used += counts[place] > 0
    return edges[:used], counts[:used].copy(), _from_pattern(least), _from_pattern(most), total


@kernel()
def _from_pattern(signed: int) -> float:
    size = np.int64(abs(signed)).view(np.float64)
    return -size if signed < 0 else size


@kernel()
def _merge(edges: Floats, weights: Floats, more_edges: Floats, more_weights: Floats) -> tuple[Floats, Floats]:
    merged, totals = np.empty(len(edges) + len(more_edges)), np.empty(len(edges) + len(more_edges))
    mine = theirs = used = 0
    while mine < len(edges) or theirs < len(more_edges):
        left = edges[mine] if mine < len(edges) else np.inf
        right = more_edges[theirs] if theirs < len(more_edges) else np.inf
        take_mine, take_theirs = (
            mine < len(edges) and left <= right,
            theirs < len(more_edges) and right <= left,
        )
        merged[used] = min(left, right)
        totals[used] = (weights[mine] if take_mine else 0.0) + (more_weights[theirs] if take_theirs else 0.0)
        mine, theirs, used = mine + take_mine, theirs + take_theirs, used + 1
    return merged[:used], totals[:used]


@dataclass(frozen=True)
class Distribution:
    """A weighted histogram on a fine fixed grid, with exact extremes and moments."""

    edges: Floats
    weights: Floats
    minimum: float
    maximum: float
    mean: float
    squares: float

    @classmethod
    def of(cls, values: Floats, weights: Floats | None, bits: int) -> "Distribution":
        """The distribution of at least one finite value."""
        given = read_only(np.empty(0) if weights is None else weights)
        edges, counts, minimum, maximum, total = _tally(read_only(values), given, bits)
        mean = total / counts.sum()
        squares = 0.0
        if bits == KNOT_BITS:
            squares = float(np.sum((values - mean) ** 2 * (1.0 if weights is None else weights)))
        return cls(edges, counts, minimum, maximum, float(mean), squares)

    def __add__(self, other: "Distribution") -> "Distribution":
        edges, weights = _merge(*map(read_only, (self.edges, self.weights, other.edges, other.weights)))
        mine, theirs, gap = self.weights.sum(), other.weights.sum(), other.mean - self.mean
        return Distribution(
            edges,
            weights,
            min(self.minimum, other.minimum),
            max(self.maximum, other.maximum),
            float(self.mean + gap * theirs / (mine + theirs)),
            float(self.squares + other.squares + gap**2 * mine * theirs / (mine + theirs)),
        )

    @property
    def deviation(self) -> float:
        """The standard deviation, of a distribution tallied with `KNOT_BITS`."""
        return float(np.sqrt(self.squares / max(self.weights.sum() - 1, 1)))

    def quantiles(self, probabilities: Floats) -> Floats:
        """The first grid values at which the cumulative share reaches each probability."""
        total = np.cumsum(self.weights)
        found = self.edges[np.searchsorted(total, probabilities * total[-1] * (1 - 1e-12))]
        return np.clip(found, self.minimum, self.maximum)


@dataclass(frozen=True)
class LevelCounts:
    """A total for each level that occurs, and the levels' own order where they have one."""

    totals: dict[str, float]
    order: tuple[str, ...] | None

    @classmethod
    def of(cls, values: Values, weights: Floats | Ints | None = None) -> "LevelCounts":
        """The counts of a column without missing values."""
        codes, labels = coded(values)
        totals = np.bincount(codes, weights, minlength=len(labels))
        ordered = isinstance(values, pd.Categorical) and values.ordered
        seen = {labels[code]: float(totals[code]) for code in np.flatnonzero(totals)}
        return cls(seen, tuple(labels) if ordered else None)

    def __add__(self, other: "LevelCounts") -> "LevelCounts":
        totals = dict(self.totals)
        for level, total in other.totals.items():
            totals[level] = totals.get(level, 0.0) + total
        return LevelCounts(totals, self.order if self.order == other.order else None)

    @property
    def levels(self) -> tuple[str, ...]:
        """The levels that occur, in order."""
        return tuple(level for level in self.order or in_natural_order(self.totals) if level in self.totals)


@dataclass(frozen=True)
class ColumnRange:
    """What a column held in the fitted data: moving columns a row at a time, fixed ones a loan at a time.

    Attributes
    ----------
    moving
        Whether the column changes within a loan.
    minimum, maximum, mean
        Of a numeric column; None for a categorical one.
    edges
        Deciles of a numeric column, to about three digits, which cut it into bins (a, b].
    levels
        The levels of a categorical column.
    shares
        The weighted share of each bin or level.
    """

    moving: bool
    minimum: float | None = None
    maximum: float | None = None
    mean: float | None = None
    edges: tuple[float, ...] = ()
    levels: tuple[str, ...] = ()
    shares: tuple[float, ...] = ()

    @classmethod
    def of(cls, summary: Distribution | LevelCounts, moving: bool) -> "ColumnRange":
        """The range of a whole panel's column, from its summary.

        :meta private:
        """
        if isinstance(summary, LevelCounts):
            totals = np.array([summary.totals[level] for level in summary.levels])
            return cls(moving, levels=summary.levels, shares=tuple((totals / totals.sum()).tolist()))
        edges = np.unique(summary.quantiles(np.arange(1, 10) / 10))
        edges = edges[edges < summary.maximum]
        totals = np.bincount(np.searchsorted(edges, summary.edges), summary.weights, len(edges) + 1)
        shares = tuple((totals / totals.sum()).tolist())
        return cls(moving, summary.minimum, summary.maximum, summary.mean, tuple(edges.tolist()), (), shares)
