"""Boosted trees as tables, against scikit-learn's own scores."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import HistGradientBoostingClassifier

from loanhazard.validation.trees import Forest


def rows(seed, count):
    """Slowly drifting numbers with gaps, a category and a whole number, as a loan's periods have."""
    generator = np.random.default_rng(seed)
    drifting = np.sin(np.cumsum(generator.normal(0, 0.1, count)))
    drifting[generator.random(count) < 0.05] = np.nan
    category = generator.choice([0, 1, 3, 40, np.nan], count // 10).repeat(10)
    return np.column_stack([drifting, category, np.arange(count) % 30, generator.normal(size=count)])


def fitted(**settings):
    matrix = rows(0, 4000)
    signal = np.nan_to_num(matrix[:, 0], nan=1) + (matrix[:, 1] == 3) - matrix[:, 2] / 20
    events = signal + np.random.default_rng(1).logistic(size=4000) > 0
    settings = {"max_iter": 30, "max_leaf_nodes": 15, "categorical_features": [1]} | settings
    return HistGradientBoostingClassifier(**settings).fit(matrix, events), matrix


@pytest.mark.parametrize("categories", [[1], None])
def test_new_rows_get_the_trees_own_scores(categories):
    trees, matrix = fitted(categorical_features=categories)
    forest, new = Forest.of(trees, matrix), rows(2, 3000)
    assert forest.tables is not None
    new[::7, 1], new[::11, 3], new[::13, 3] = 2, np.inf, -np.inf
    thresholds = forest.tables.edges[0][np.isfinite(forest.tables.edges[0])]
    new[: len(thresholds), 0] = thresholds
    assert_allclose(forest.log_odds(new.T), trees.decision_function(new), rtol=0, atol=1e-12)


def test_trees_that_the_tables_cannot_hold_score_for_themselves():
    trees, matrix = fitted(max_leaf_nodes=40, max_iter=3)
    forest = Forest.of(trees, matrix)
    assert forest.tables is None
    assert_allclose(forest.log_odds(matrix.T), trees.decision_function(matrix))
