"""CompetingRisks and MultinomialLogit, against their definitions, a peer and known truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from loanhazard import LoanHazardError, LoanHazardWarning
from loanhazard.hazards import CompetingRisks, MultinomialLogit
from tests.hazards.small_books import TRUTH, histories, in_parts, loan_log_likelihoods, simulate

TWO = ((0.4, 1.0, 1.0), (0.6, 6.0, 0.3))
THREE = ((0.35, 0.1, 0.3), (0.35, 1.0, 3.0), (0.3, 8.0, 0.8))
FRAME = simulate(700, groups=TWO, ragged=True)
FORMULAS = {"prepay": "x + z + m", "default": "z + m:band"}


@pytest.mark.filterwarnings("ignore:By BIC")
@pytest.mark.parametrize(
    "estimator",
    [
        CompetingRisks(FORMULAS, baseline="standard"),
        CompetingRisks(FORMULAS, baseline="flexible", baseline_knots=[5, 12]),
        CompetingRisks(FORMULAS, baseline_knots=[6], mass_points=2, starts=2),
        CompetingRisks("x + z + m", baseline="constant", mass_points=3, starts=2),
        MultinomialLogit(FORMULAS, baseline_knots=[6]),
    ],
    ids=["standard", "steps", "two groups", "three groups", "multinomial"],
)
def test_maximum_and_both_covariances_equal_numerical_derivatives_of_the_definition(estimator):
    frame = simulate(1500, ages=10, groups=THREE) if getattr(estimator, "mass_points", 1) == 3 else FRAME
    weights = frame.groupby("loan_id")["w"].first().to_numpy(dtype=float)
    fit = replace(estimator, weights="w", weight_kind="frequency").fit(in_parts(frame, "band"))
    hazards, root = fit.hazards, np.linalg.cholesky(fit.covariance)

    def loans(shift):
        return loan_log_likelihoods(frame, replace(hazards, parameters=hazards.parameters + root @ shift))

    # In units of the reported covariance, the score must be 0 and the curvature 1 in every direction.
    count, step = len(root), 1e-3
    assert fit.log_likelihood == pytest.approx(weights @ loans(np.zeros(count)), rel=1e-11)
    scores = np.column_stack(
        [(loans(step * unit) - loans(-step * unit)) / (2 * step) for unit in np.eye(count)]
    )
    assert_allclose(weights @ scores, 0, atol=1e-4)
    for direction in np.random.default_rng(0).normal(size=(8, count)):
        change = weights @ (loans(step * direction) + loans(-step * direction)) - 2 * fit.log_likelihood
        assert -change / step**2 == pytest.approx(direction @ direction, rel=1e-4)
    influence = (weights[:, None] * scores) @ root.T
    sampled = replace(estimator, weights="w").fit(frame)
    assert_allclose(sampled.covariance, influence.T @ influence, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize(("estimator", "link"), [(CompetingRisks, "CLogLog"), (MultinomialLogit, "Logit")])
def test_one_cause_is_the_binary_glm(estimator, link):
    import statsmodels.api as sm

    fit = estimator({"default": "x + m"}, baseline="constant").fit(FRAME)
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    peer = sm.GLM(FRAME["outcome"] == "default", sm.add_constant(FRAME[["x", "m"]]), family).fit(
        method="newton"
    )
    assert_allclose(fit.coefficients[["estimate", "std_error"]].T, [peer.params, peer.bse], rtol=1e-6)
    assert fit.log_likelihood == pytest.approx(peer.llf)


def test_the_other_causes_exits_count_half_and_not_as_survivals():
    rows = histories(*[(1, 1, "prepay")] * 30, *[(1, 1, "default")] * 20, *[(1, 1, "active")] * 50)
    both = CompetingRisks("1").fit(rows)
    assert both.predict(rows.iloc[:1])[["prepay", "default"]].iloc[0].tolist() == pytest.approx([0.3, 0.2])
    alone = CompetingRisks({"default": "1"}).fit(rows)
    assert alone.baseline["hazard"].item() == pytest.approx(-np.log(0.8))
    # a_p - a_d = 0.1 and (1 - a_p)(1 - a_d) = 0.5 give 1 - a_d.
    assert both.baseline.loc["default", "hazard"].item() == pytest.approx(-np.log(0.05 + 0.5025**0.5))


def test_multinomial_frequencies_by_algebra():
    rows = histories((1, 1, "active", {"n": 90}), (1, 1, "prepay", {"n": 8}), (1, 1, "default", {"n": 2}))
    table = MultinomialLogit("1", weights="n", weight_kind="frequency").fit(rows).coefficients
    assert table["estimate"].tolist() == pytest.approx([-2.420368, -3.806662], abs=1e-6)
    assert table["std_error"].tolist() == pytest.approx([0.368932, 0.714920], abs=1e-6)


def test_flexible_steps_are_each_ages_rate_and_are_pooled_where_events_are_few():
    frame = simulate(3000, ages=60)
    hazard = CompetingRisks({"default": "1"}, baseline="flexible").fit(frame).baseline["hazard"].to_numpy()
    rates = (frame["outcome"] == "default").groupby(frame["age"]).mean().to_numpy()
    assert_allclose(-np.expm1(-hazard[:5]), rates[:5])
    assert (rates == 0).any()
    assert hazard.min() > 0.001


@pytest.mark.parametrize(("groups", "n_loans"), [(TWO, 5000), (THREE, 12000)], ids=["two", "three"])
def test_coefficients_shares_and_locations_are_recovered(groups, n_loans):
    frame = simulate(n_loans, seed=5, groups=groups)
    fit = CompetingRisks("x + z + m", baseline="constant", mass_points=len(groups), starts=3).fit(frame)
    truth, points = np.array(groups), fit.mass_points
    coefficients = np.array(list(TRUTH.values()))
    coefficients[:, 0] += np.log(truth[0, 1:])
    assert (
        abs(fit.coefficients["estimate"] - coefficients.ravel()) < 3 * fit.coefficients["std_error"]
    ).all()
    for name, true in zip(("share", "prepay", "default"), (truth / [1, *truth[0, 1:]]).T, strict=True):
        assert (abs(points[name] - true) <= 3 * points[f"{name}_std_error"]).all()
    assert points["share_std_error"].max() < 0.05
    assert fit.starts["agreed"].sum() >= 2

    posterior, actual = fit.posterior(frame), frame.groupby("loan_id")["group"].first().to_numpy()
    assert_allclose(posterior.drop(columns="group").mean(), points["share"], rtol=1e-7)
    assert (posterior["group"] == actual + 1).mean() > 0.7
    assert fit.risk_correlation == pytest.approx(np.corrcoef(truth[actual, 1:].T)[0, 1], abs=0.15)


@pytest.mark.filterwarnings("ignore::loanhazard.LoanHazardWarning")
@pytest.mark.parametrize("groups", [((1.0, 1.0, 1.0),), TWO], ids=["one", "two"])
def test_bic_chooses_the_true_number_of_groups(groups):
    estimator = CompetingRisks("x + z + m", baseline="constant", mass_points=(1, 2, 3), starts=2)
    fit = estimator.fit(simulate(2000, groups=groups))
    assert len(fit.mass_points) == len(groups) == fit.selection["bic"].idxmin()


def test_a_seed_fixes_the_starts():
    estimator = CompetingRisks("x + m", baseline="constant", mass_points=2, starts=3, seed=4)
    pd.testing.assert_frame_equal(estimator.fit(FRAME).starts, estimator.fit(FRAME).starts, check_exact=True)


def test_a_group_that_never_defaults_is_reported_as_being_at_a_bound():
    frame = simulate(1500, seed=1, groups=((0.5, 0.2, 3.0), (0.5, 8.0, 0.0)))
    with pytest.warns(LoanHazardWarning, match="Group 2's default multiplier runs to zero"):
        fit = CompetingRisks("x + z + m", baseline="constant", mass_points=2, starts=2).fit(frame)
    assert fit.mass_points.loc[2, "default"] < 1e-4
    assert np.isfinite(fit.covariance).all(axis=None)


def test_mass_points_refuse_clusters_that_split_a_loan():
    with pytest.raises(LoanHazardError, match='"age" changes within a loan'):
        CompetingRisks("x", mass_points=2, cluster="age").fit(FRAME)


def test_groups_that_the_data_does_not_hold_are_a_warning(recwarn):
    fit = CompetingRisks("x + z + m", baseline="constant", mass_points=2).fit(simulate(1000))
    assert any("2 groups fit no better than one" in str(warning.message) for warning in recwarn)
    assert np.isfinite(fit.mass_points).all(axis=None)
