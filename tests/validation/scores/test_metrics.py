import numpy as np
import pytest
from scipy.stats import ks_2samp
from sklearn.metrics import brier_score_loss, log_loss, roc_auc_score

from loanhazard.validation.population import stability_index
from loanhazard.validation.scores.metrics import ScoreCounts


def cases(count=500, decimals=3):
    random = np.random.default_rng(0)
    scores = random.beta(1, 6, count).round(decimals).clip(0.001)
    return scores, random.random(count) < scores, random.integers(1, 5, count).astype(float)


def test_weighted_metrics_match_scikit_learn_and_add_across_parts():
    scores, event, weights = cases()
    first, second = (ScoreCounts.of(scores[p], event[p], weights[p], weights[p]) for p in np.s_[:123, 123:])
    metrics = (first + second).metrics()
    assert metrics["auc"] == pytest.approx(roc_auc_score(event, scores, sample_weight=weights), abs=1e-12)
    assert metrics["gini"] == pytest.approx(2 * metrics["auc"] - 1)
    assert metrics["brier"] == pytest.approx(brier_score_loss(event, scores, sample_weight=weights))
    assert metrics["log_loss"] == pytest.approx(log_loss(event, scores, sample_weight=weights))
    copies, labels = (np.repeat(values, weights.astype(int)) for values in (scores, event))
    assert metrics["ks"] == pytest.approx(ks_2samp(copies[labels], copies[~labels]).statistic)


def test_binning_continuous_scores_barely_moves_the_auc():
    scores, event, weights = cases(50_000, decimals=15)
    auc = ScoreCounts.of(scores, event, weights, weights).metrics()["auc"]
    assert auc == pytest.approx(roc_auc_score(event, scores, sample_weight=weights), abs=1e-5)


def test_the_standard_error_is_delongs():
    scores, event, _ = cases()
    wins = (np.sign(scores[event][:, None] - scores[~event]) + 1) / 2
    variance = wins.mean(axis=1).var() / event.sum() + wins.mean(axis=0).var() / (~event).sum()
    ones = np.ones(len(scores))
    assert ScoreCounts.of(scores, event, ones, ones).metrics()["auc_std_error"] == pytest.approx(
        variance**0.5
    )


def test_without_events_there_is_no_auc():
    ones = np.ones(2)
    assert np.isnan(ScoreCounts.of(np.array([0.1, 0.2]), np.zeros(2, bool), ones, ones).metrics()["auc"])


def test_the_stability_index_by_hand():
    index, p_value = stability_index(np.array([0.5, 0.5, 0]), np.array([0.8, 0.2, 0]), 100, 100)
    assert index == pytest.approx(0.3 * np.log(1.6) - 0.3 * np.log(0.4))
    assert p_value < 1e-4
    assert np.isfinite(stability_index(np.array([1.0, 0]), np.array([0.5, 0.5]), 100, 100)[0])
