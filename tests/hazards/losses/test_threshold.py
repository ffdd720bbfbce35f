from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

from loanhazard import LoanHazardError, LoanHazardWarning, load
from loanhazard.datasets import as_panel
from loanhazard.hazards import DefaultThreshold, TooFewCasesError
from tests.hazards.walkaways import INTERCEPT, SCALE, SHAPE, SLOPE, walkaways

TRUTH = [INTERCEPT, SLOPE, np.log(SHAPE), np.log(SCALE)]


@pytest.fixture(scope="module")
def rows():
    return walkaways(10_000, seed=0)


@pytest.fixture(scope="module")
def fit(rows):
    return DefaultThreshold("unemployment").fit(rows)


def assert_near_truth(fit):
    table = fit.coefficients
    assert (np.abs(table["estimate"] - TRUTH) < 3 * table["std_error"]).all()
    assert (table.loc["threshold", "std_error"] < 0.1).all()


def test_the_published_distribution_is_recovered(fit):
    assert_near_truth(fit)
    assert fit.median == pytest.approx(stats.gamma(SHAPE, scale=SCALE).median(), abs=3 * fit.median_std_error)
    assert fit.share_walking_away([90, 100 + fit.median]).tolist() == pytest.approx([0, 0.5])


def test_late_entrants_are_conditioned_on_the_depth_that_they_survived(rows):
    with pytest.warns(LoanHazardWarning, match="already under water"):
        assert_near_truth(DefaultThreshold("unemployment").fit(rows[rows["age"] > 12]))


def test_both_steps_of_the_papers_form_maximise_their_likelihoods_as_written():
    from statsmodels.formula.api import logit

    rows = walkaways(1500, seed=1)
    fit = DefaultThreshold("unemployment", equity_edges=[100, 120]).fit(rows)
    rows = rows.assign(default=1 * (rows["outcome"] == "default"))
    rows["band"] = pd.cut(rows["current_ltv"], [0, 100, 120, np.inf])
    first = logit("default ~ band + unemployment", rows).fit(disp=False).params.to_numpy()
    assert fit.coefficients["estimate"].to_numpy()[:4] == pytest.approx(first[[0, 3, 1, 2]])

    rows["depth"] = (rows["current_ltv"] - 100).clip(lower=0).groupby(rows["loan_id"]).cummax()
    rows["earlier"] = rows.groupby("loan_id")["depth"].shift(fill_value=0)
    last = rows.drop_duplicates("loan_id", keep="last")
    shock = expit(first[0] + first[3] * last["unemployment"].to_numpy())

    def deviance(point):
        now, earlier = (
            stats.gamma.cdf(last[name], point[0], scale=point[1]) for name in ("depth", "earlier")
        )
        defaults = shock * (1 - earlier) + (1 - shock) * (now - earlier)
        return -np.log(np.where(last["default"], defaults, 1 - now)).sum()

    second = optimize.minimize(deviance, [SHAPE, SCALE], method="Nelder-Mead", options={"xatol": 1e-6})
    assert [fit.shape, fit.scale] == pytest.approx(second.x, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(-second.fun, rel=1e-9)


@pytest.mark.filterwarnings("ignore::loanhazard.LoanHazardWarning")
def test_errors_allow_for_both_steps_as_the_infinitesimal_jackknife_does():
    panel, estimator = as_panel(walkaways(80, seed=2, periods=40).assign(weight=2.0)), DefaultThreshold()
    (partition,) = panel.sources
    fit, effects = estimator.fit(panel), []
    for nudge in 1 + 1e-4 * np.eye(80):
        nudged = replace(partition, loans=partition.loans.assign(weight=2 * nudge))
        moved = estimator.fit(replace(panel, sources=(nudged,)))
        effects.append(np.log([moved.shape / fit.shape, moved.scale / fit.scale]) / 1e-4)
    errors = fit.coefficients.loc["threshold", "std_error"].to_numpy()
    assert errors == pytest.approx(np.linalg.norm(effects, axis=0), rel=1e-3)


def test_only_a_new_depth_makes_a_borrower_walk_away(fit):
    path = fit.predict(
        pd.DataFrame({"age": [1, 2, 3, 4], "current_ltv": [95, 130, 120, 150], "unemployment": 6})
    )
    survival = stats.gamma(fit.shape, scale=fit.scale).sf
    walks = np.array([0, 1 - survival(30), 0, 1 - survival(50) / survival(30)])
    shock = expit(fit.coefficients.loc["liquidity", "estimate"] @ [1, 6])
    assert path["default_probability"].to_numpy() == pytest.approx(shock + (1 - shock) * walks)


def test_a_saved_fit_predicts_alike(fit, rows, tmp_path):
    fit.save(tmp_path / "threshold.json")
    loaded = load(tmp_path / "threshold.json")
    pd.testing.assert_frame_equal(loaded.predict(rows.head(99)), fit.predict(rows.head(99)))
    assert loaded.summary() == fit.summary()


def test_periods_of_another_length_are_refused(fit, rows):
    with pytest.raises(LoanHazardError, match="12 periods a year, and the data has 4"):
        fit.predict(replace(as_panel(rows.head(99)), periods_per_year=4))


def test_a_median_beyond_the_data_is_flagged(rows):
    shallow = rows[rows.groupby("loan_id")["current_ltv"].cummax() < 130]
    with pytest.warns(LoanHazardWarning, match="deeper than any loan went"):
        DefaultThreshold().fit(shallow)


def test_borrowers_who_never_walk_away_give_no_threshold():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"loan_id": range(4000), "age": 1, "current_ltv": rng.uniform(60, 140, 4000)})
    defaults = rng.random(4000) < np.where(rows["current_ltv"] > 100, 0.02, 0.1)
    with pytest.raises(LoanHazardError, match="no more often than liquidity shocks"):
        DefaultThreshold().fit(rows.assign(outcome=defaults))


def test_unusable_input_is_explained(rows):
    with pytest.raises(TooFewCasesError, match="ever under water"):
        DefaultThreshold().fit(rows.assign(current_ltv=rows["current_ltv"] / 100))
    with pytest.raises(TooFewCasesError, match="at least 10"):
        DefaultThreshold().fit(rows[rows["loan_id"] < 20])
    with pytest.raises(LoanHazardError, match='"put" measures equity'):
        DefaultThreshold("unemployment + put")
    with pytest.raises(LoanHazardError, match='"flat" is constant'):
        DefaultThreshold("flat").fit(rows.assign(flat=1.0))
