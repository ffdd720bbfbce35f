"""Scikit-learn's boosted trees as tables of bits, which score a row some thirty times as fast.

Each tree's leaves are bits, from left to right. A test that sends a row right clears the leaves on its left,
and the row's leaf is the first that no test has cleared. For each column and each interval between its
thresholds, one word holds the work of all a tree's tests on that column. The method is that of Lucchese and
others, "QuickScorer: a fast algorithm to rank documents with additive ensembles of regression trees".
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import uint64
from numba.cpython.unsafe.numbers import trailing_zeros

from loanhazard.arrays import Floats, Ints
from loanhazard.numerics.compiling import kernel, read_only

MOST_LEAVES, MOST_TREES = 16, 128
# A column's edges fill this many places, so that a search takes the same steps for any value.
_PLACES = 256
_MISSING = _PLACES
_ROWS_CHECKED = 2_000


@kernel(inline="always")
def _interval(edges: Floats, value: float) -> Any:
    """The number of edges below the value."""
    place, step = uint64(0), uint64(_PLACES // 2)
    while step:
        place += step * uint64(edges[place + step - uint64(1)] < value)
        step >>= uint64(1)
    return place if value == value else uint64(_MISSING)


@kernel(fastmath={"reassoc"})
def _score(columns: Floats, edges: Floats, masks: Ints, leaves: Floats, out: Floats) -> None:
    """A loan's rows follow each other and differ little, so most columns stay in the interval they were."""
    intervals, alive = np.full(len(columns), _MISSING + 1, np.uint64), np.empty(MOST_TREES, np.uint16)
    lows, highs, total = np.full(len(columns), np.nan), np.full(len(columns), np.nan), 0.0
    for row in range(len(out)):
        moved = False
        for column in range(len(columns)):
            value = columns[column, row]
            if not lows[column] < value <= highs[column]:
                place = _interval(edges[column], value)
                moved, intervals[column] = moved or place != intervals[column], place
                lows[column] = edges[column, place - uint64(1)] if place else -np.inf
                highs[column] = edges[column, place] if place < _MISSING else np.nan
        if moved:
            alive[:], total = 0xFFFF, 0.0
            for column in range(len(columns)):
                interval = intervals[column]
                for tree in range(MOST_TREES):
                    alive[tree] &= masks[column, interval, tree]
            for tree in range(len(leaves)):
                total += leaves[tree, uint64(trailing_zeros(alive[tree]))]
        out[row] += total


@dataclass(frozen=True, eq=False)
class _Tables:
    """Shapes (columns, places), (columns, intervals, trees) and (trees, leaves), and the score of no tree."""

    edges: Floats
    masks: Ints
    leaves: Floats
    start: float

    def scores(self, columns: Floats) -> Floats:
        out = np.full(columns.shape[1], self.start)
        _score(
            read_only(columns),
            read_only(self.edges),
            read_only(self.masks, np.uint16),
            read_only(self.leaves),
            out,
        )
        return out


def _tables(trees: Any) -> _Tables:
    """Read a fitted classifier's trees, in which categorical columns come first, with codes of their own."""
    predictors = [predictor for (predictor,) in trees._predictors]
    is_category = (
        np.zeros(trees.n_features_in_, bool) if trees.is_categorical_ is None else trees.is_categorical_
    )
    order = np.argsort(~is_category, kind="stable")
    categories = trees._preprocessor.named_transformers_["encoder"].categories_ if is_category.any() else []
    tests = np.concatenate([one.nodes[one.nodes["is_leaf"] == 0] for one in predictors])
    edges = np.full((len(order), _PLACES), np.inf)
    for place, column in enumerate(order):
        own = np.unique(tests["num_threshold"][tests["feature_idx"] == place])
        own = np.arange(_PLACES - 1) if is_category[column] else own[np.isfinite(own)]
        edges[column, : len(own)] = own
    masks = np.full((len(order), _PLACES + 1, MOST_TREES), 0xFFFF, np.uint16)
    leaves = np.zeros((len(predictors), MOST_LEAVES))

    def goes_right(predictor: Any, node: Any) -> Any:
        """For each interval, whether the node sends it right. An unknown category counts as missing."""
        place, right = node["feature_idx"], np.full(_PLACES + 1, not node["missing_go_to_left"])
        if node["is_categorical"]:
            known = categories[place][~np.isnan(categories[place])].astype(int)
            codes, words = np.arange(len(known)), predictor.raw_left_cat_bitsets[node["bitset_idx"]]
            right[known] = (words[codes // 32] >> codes % 32) % 2 == 0
        else:
            right[:_MISSING] = edges[order[place]] > node["num_threshold"]
        return right

    def add(tree: int, index: int, first: int) -> int:
        """Enter a node whose leaves start at `first`, and return where they end."""
        node = predictors[tree].nodes[index]
        if node["is_leaf"]:
            leaves[tree, first] = node["value"]
            return first + 1
        middle = add(tree, node["left"], first)
        masks[order[node["feature_idx"]], goes_right(predictors[tree], node), tree] &= (
            0xFFFF - 2**middle + 2**first
        )
        return add(tree, node["right"], middle)

    for tree in range(len(predictors)):
        add(tree, 0, 0)
    return _Tables(edges, masks, leaves, float(trees._baseline_prediction.item()))


@dataclass(frozen=True, eq=False)
class Forest:
    """A fitted `HistGradientBoostingClassifier` of two classes, whose categories are whole numbers from 0."""

    trees: Any
    tables: _Tables | None

    @classmethod
    def of(cls, trees: Any, matrix: Floats) -> "Forest":
        """The trees, with tables if those give their own scores on some rows of `matrix`.

        Scikit-learn does not promise how it keeps its trees. Should that change, they score for themselves.
        """
        rows = matrix[:_ROWS_CHECKED]
        try:
            tables = _tables(trees)
        except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError):
            return cls(trees, None)
        agree = np.allclose(tables.scores(rows.T), cls(trees, None).log_odds(rows.T), rtol=0, atol=1e-12)
        return cls(trees, tables if agree else None)

    def log_odds(self, columns: Floats) -> Floats:
        """The trees' ``decision_function``, from values of shape (columns, rows)."""
        from threadpoolctl import threadpool_limits

        if self.tables is not None:
            return self.tables.scores(columns)
        # Partitions already run side by side.
        with threadpool_limits(1, user_api="openmp"):
            return self.trees.decision_function(columns.T)
