"""What every panel estimator does with data that it cannot fit, or must warn about."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import loanhazard as lh
from loanhazard import LoanHazardError, LoanHazardWarning
from loanhazard.datasets import as_panel
from loanhazard.hazards import CompetingRisks, Cox, MultinomialLogit
from tests.hazards.small_books import in_parts, simulate

FRAME = simulate(500)
DEFAULTED = (FRAME["outcome"] == "default").groupby(FRAME["loan_id"]).transform("any")


@pytest.fixture(params=[Cox, CompetingRisks, MultinomialLogit])
def estimator(request):
    return request.param


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (0.1, r'"odd.*" is constant'),
        ("same", r'"odd".*constant'),
        (FRAME["x"], r'"odd.*" is collinear with "x'),
        (1e4 * FRAME["x"] - 3 * FRAME["m"] + 7, r'"odd.*" is collinear with "x'),
        (FRAME["outcome"] == "default", r'"odd.*" separates'),
        (FRAME["z"].abs() * ~DEFAULTED, r'"odd.*" separates'),
        ((FRAME["loan_id"] == FRAME["loan_id"][~DEFAULTED].iloc[0]), r'"odd.*" separates'),
        (np.where(FRAME.index == 3, np.inf, 1.0), '"odd" has infinite values'),
        (np.nan, '"odd" is missing'),
    ],
)
def test_a_column_without_an_estimate_is_named(estimator, column, message):
    with pytest.raises(LoanHazardError, match=message):
        estimator("x + m + odd").fit(FRAME.assign(odd=column))


def test_a_band_without_defaults_is_an_error_or_with_a_penalty_a_warning(estimator):
    frame = FRAME.assign(band=FRAME["band"].mask(DEFAULTED, FRAME["band"].replace("c", "a")))
    loans = frame.loc[frame["band"] == "c", "loan_id"].nunique()
    with pytest.raises(LoanHazardError, match=f'band "c" has {loans} loans and no default'):
        estimator("x + band").fit(frame)
    with pytest.raises(LoanHazardError, match=r"default.*band\[c\].*separates|band\[c\].*default.*separates"):
        estimator("x + band:abs(m)").fit(frame)
    with pytest.warns(LoanHazardWarning, match=f'band "c" has {loans} loans and no default'):
        assert np.isfinite(estimator("x + band", penalty=1).fit(frame).coefficients).all(axis=None)


def test_a_fit_that_runs_out_of_iterations_is_an_error(estimator):
    with pytest.raises(LoanHazardError, match=r'did not converge in 2 iterations, with ".*still moving'):
        estimator("x + m", max_iterations=2).fit(FRAME)


def test_a_cause_without_events_is_an_error(estimator):
    with pytest.raises(LoanHazardError, match="no usable row ends in default"):
        estimator("x").fit(FRAME[~DEFAULTED])


@pytest.mark.parametrize("penalty", [0, 20])
def test_units_and_origins_do_not_change_the_probabilities(estimator, penalty):
    dollars = FRAME.assign(x=2e5 + 5e4 * FRAME["x"], m=1e-7 * FRAME["m"], z=FRAME["z"] + 200_601)
    plain, scaled = (estimator("x + z + m", penalty=penalty).fit(f).predict(f) for f in (FRAME, dollars))
    pd.testing.assert_frame_equal(scaled, plain, rtol=1e-8)


def test_one_wild_value_is_not_mistaken_for_separation(estimator):
    frame = FRAME.assign(
        m=FRAME["m"].mask(FRAME.index == FRAME.index[FRAME["outcome"] == "active"][0], -9999)
    )
    fit = estimator({"default": "m"}).fit(frame)
    assert_allclose(
        fit.coefficients["estimate"],
        estimator({"default": "m"}).fit(FRAME).coefficients["estimate"],
        rtol=0.01,
    )


def test_the_ridge_balances_the_score_of_the_standardised_column():
    fit = MultinomialLogit({"default": "x"}, baseline="constant", penalty=50).fit(FRAME)
    intercept, slope = fit.coefficients["estimate"]
    excess = (FRAME["outcome"] == "default") - 1 / (1 + np.exp(-intercept - slope * FRAME["x"]))
    assert [excess.sum(), excess @ FRAME["x"]] == pytest.approx(
        [0, 50 * FRAME["x"].var(ddof=0) * slope], abs=1e-7
    )


def test_incomplete_rows_are_dropped_and_counted_by_column(estimator):
    frame = FRAME.assign(x=FRAME["x"].mask(FRAME["loan_id"] < 5), m=FRAME["m"].mask(FRAME.index % 100 == 0))
    fit, complete = estimator("x + m").fit(frame), estimator("x + m").fit(frame.dropna())
    assert [fit.dropped.count(f"missing_{name}") for name in "xm"] == frame[["x", "m"]].isna().sum().tolist()
    assert (fit.n_rows, fit.n_loans) == (len(frame.dropna()), frame.dropna()["loan_id"].nunique())
    pd.testing.assert_frame_equal(fit.coefficients, complete.coefficients)


def test_losing_many_rows_is_a_warning():
    with pytest.warns(LoanHazardWarning, match='rows were dropped.*"x" is missing'):
        Cox("x").fit(FRAME.assign(x=FRAME["x"].mask(FRAME["band"] == "a")))


def test_partitions_and_threads_do_not_change_the_fit(estimator):
    model = estimator("x + m * band", cluster="region")
    parts = in_parts(FRAME, "band")
    empty = parts.sources[0].select_loans(np.zeros(len(parts.sources[0].loans), dtype=bool))
    with lh.compute(threads=2):
        fit = model.fit(replace(parts, sources=(empty, *parts.sources)))
    assert_allclose(
        fit.coefficients[["estimate", "std_error"]], model.fit(FRAME).coefficients.iloc[:, :2], rtol=1e-9
    )


def test_sampling_weights_are_used_by_default_and_their_scale_is_immaterial(estimator):
    small, large = (estimator("x + m").fit(FRAME.assign(weight=FRAME["w"] * scale)) for scale in (1e-6, 1e6))
    assert (small.weights, small.covariance_kind) == ("weight", "cluster")
    pd.testing.assert_frame_equal(small.coefficients, large.coefficients)
    with pytest.warns(LoanHazardWarning, match="Model-based errors are wrong with sampling weights"):
        estimator("x", weights="w", covariance="model").fit(FRAME)


def test_leaving_out_a_samples_weights_is_a_warning():
    panel = replace(as_panel(FRAME.assign(weight=2.0)), provenance={"sampling": {"fraction": 0.5}})
    with pytest.warns(LoanHazardWarning, match="weights were not used"):
        Cox("x", weights=None).fit(panel)


@pytest.mark.parametrize("weights", [-FRAME["w"], FRAME["w"].mask(FRAME["loan_id"] == 2), FRAME["band"]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(LoanHazardError, match='weights in "w" must be numbers of 0 or more'):
        Cox("x", weights="w").fit(FRAME.assign(w=weights))


@pytest.mark.parametrize(
    ("name", "warned"), [("borrower_race", True), ("IsFemale", True), ("middlesex", False)]
)
def test_protected_traits_are_a_warning(name, warned, recwarn):
    fit = Cox(name).fit(FRAME.rename(columns={"x": name}))
    assert any("protected trait" in warning for warning in fit.warnings) == warned == bool(recwarn)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"baseline": "splin"}, 'Did you mean "spline"'),
        ({"formula": {"defualt": "x"}}, 'Did you mean "default"'),
        ({"formula": ["x"]}, "A formula is text"),
        ({"mass_points": 0}, "mass_points must be"),
        ({"penalty": -1}, "penalty must be"),
        ({"baseline_knots": [12, 6]}, "rising ages"),
        ({"baseline_knots": [12, 600]}, "Remove 600"),
        ({"weights": "wieght"}, 'no column "wieght"'),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(LoanHazardError, match=message):
        CompetingRisks(**({"formula": "x"} | settings)).fit(FRAME)


def test_few_events_for_the_coefficients_are_a_warning():
    with pytest.warns(LoanHazardWarning, match="default model has fewer than 4 events for each coefficient"):
        Cox({"default": "x + z + m"}).fit(FRAME[FRAME["loan_id"] < 15])
