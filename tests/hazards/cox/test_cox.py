import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from loanhazard import LoanHazardError, LoanHazardWarning
from loanhazard.hazards import Cox
from tests.hazards.small_books import cox_by_loops, histories, in_parts, simulate, therneau

X, NOTHING = {"default": "x"}, {"default": "1"}
FRAME = simulate(400, ragged=True).assign(half=lambda frame: frame["region"] % 2)


@pytest.mark.parametrize(
    ("ties", "estimate", "error", "log_likelihood", "clustered"),
    [
        ("breslow", 1.475285, 1.255734, -3.824750, 0.822300),
        ("efron", 1.676857, 1.277616, -3.358975, 0.877917),
    ],
)
def test_therneaus_six_subjects_in_any_row_order(ties, estimate, error, log_likelihood, clustered):
    rows = therneau().sample(frac=1, random_state=1)
    fit = Cox(X, ties=ties).fit(rows)
    found = [*fit.coefficients.loc[("default", "x"), ["estimate", "std_error"]], fit.log_likelihood]
    assert found == pytest.approx([estimate, error, log_likelihood], abs=1e-6)
    robust = Cox(X, ties=ties, covariance="cluster").fit(rows)
    assert robust.coefficients["std_error"].item() == pytest.approx(clustered, abs=1e-6)


def test_therneaus_baseline_and_residuals():
    fit, risk = Cox(X, ties="breslow").fit(therneau()), (3 + 33**0.5) / 2
    cumulative = fit.baseline.loc[("default", "all"), "cumulative_hazard"]
    assert cumulative[[1, 6, 9]].tolist() == pytest.approx([0.062047, 0.333333, 1.333333], abs=1e-6)
    expected = [1 - risk / (risk + 1), 1 - risk / (risk + 3), -risk / (risk + 3), 0]
    assert fit.schoenfeld_residuals(therneau())["x"].tolist() == pytest.approx(expected, abs=1e-9)


def test_late_entry_is_left_out_of_earlier_risk_sets():
    rows = histories((1, 2, "default"), (1, 5, "active"), (4, 5, "default"), (4, 5, "active"))
    cumulative = Cox(NOTHING).fit(rows).baseline.loc[("default", "all"), "cumulative_hazard"]
    assert cumulative[[2, 5]].tolist() == pytest.approx([1 / 2, 5 / 6])


def test_each_stratum_has_its_own_baseline():
    loans = [(1, 1, "default", {"s": "A"}), (1, 1, "active", {"s": "A"}), (1, 1, "default", {"s": "B"})]
    fit = Cox(NOTHING, strata="s").fit(histories(*loans, *[(1, 1, "active", {"s": "B"})] * 9))
    assert fit.baseline["hazard"].to_dict() == pytest.approx(
        {("default", "A", 1): 0.5, ("default", "B", 1): 0.1}
    )


@pytest.mark.parametrize("kind", ["sampling", "frequency"])
def test_the_baseline_uses_the_weights(kind):
    rows = histories((1, 1, "default", {"weight": 1}), (1, 1, "active", {"weight": 9}))
    assert Cox(NOTHING, weight_kind=kind).fit(rows).baseline["hazard"].item() == pytest.approx(0.1)


def test_a_stratum_without_events_changes_nothing_and_is_counted():
    quiet = histories(*[(1, 4, "active", {"x": x, "s": "B"}) for x in (0, 1, 1)])
    rows = pd.concat([therneau().assign(s="A"), quiet.assign(loan_id="quiet" + quiet["loan_id"])])
    with pytest.warns(LoanHazardWarning, match=r"3 loans are in strata with no default \(B\)"):
        fit = Cox(X, strata="s").fit(rows)
    assert fit.coefficients["estimate"].item() == pytest.approx(1.676857, abs=1e-6)
    assert "9 loans" in fit.summary()
    assert np.isfinite(fit.hazards.log_baseline("default", [100])).all()


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("cluster", [None, "region", "block"])
def test_everything_equals_the_likelihood_written_as_loops(ties, cluster):
    frame = FRAME.assign(block=FRAME["age"] // 3 * 5 + FRAME["region"] % 5, late=FRAME["age"] > 10)
    panel = in_parts(frame, "band")
    estimator = Cox("x + z + m:band", ties=ties, strata=["half", "late"], weights="w", cluster=cluster)
    fit, weights = estimator.fit(panel), frame["w"].to_numpy(dtype=float)
    design = np.column_stack([frame["x"], frame["z"], *(frame["m"] * (frame["band"] == b) for b in "abc")])
    influences, residuals = [], fit.martingale_residuals(panel)
    for cause in fit.causes:
        coefficients = fit.coefficients.loc[cause, "estimate"].to_numpy()
        strata = frame["half"] * 2 + frame["late"]
        value, information, scores, martingale = cox_by_loops(
            frame, design, coefficients, cause, ties, weights, strata
        )
        assert_allclose(weights @ scores, 0, atol=1e-8)
        assert fit.log_likelihoods[cause] == pytest.approx(value, rel=1e-12)
        by_loan = pd.Series(martingale).groupby(frame["loan_id"].astype(str)).sum()
        assert_allclose(residuals.loc[by_loan.index, cause], by_loan, atol=1e-9)
        influences.append(weights[:, None] * scores @ np.linalg.inv(information))
    sums = pd.DataFrame(np.hstack(influences)).groupby(frame[cluster or "loan_id"]).sum()
    assert_allclose(fit.covariance, sums.T @ sums, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("covariance", ["model", "cluster"])
def test_frequency_weights_equal_repeated_loans(covariance):
    copies = [
        FRAME[FRAME["w"] > copy].assign(loan_id=lambda f, c=copy: f["loan_id"] * 3 + c) for copy in range(3)
    ]
    settings = {"formula": "x + m", "ties": "breslow", "covariance": covariance}
    weighted = Cox(**settings, weights="w", weight_kind="frequency").fit(FRAME)
    pd.testing.assert_frame_equal(weighted.coefficients, Cox(**settings).fit(pd.concat(copies)).coefficients)


@pytest.mark.parametrize("sampled", [False, True])
def test_the_proportional_hazards_test_is_the_score_test_of_a_trend(sampled):
    fit = Cox({"default": "x + m"}, weights="w" if sampled else None).fit(FRAME)
    weights = FRAME["w"].to_numpy(dtype=float) ** sampled
    design = FRAME[["x", "m"]].to_numpy()
    design = np.hstack([design, design * np.log(FRAME[["age"]].to_numpy())])
    coefficients = np.append(fit.coefficients["estimate"], [0, 0])
    _, information, scores, _ = cox_by_loops(
        FRAME, design, coefficients, "default", "efron", weights, FRAME["w"] * 0
    )
    net = np.hstack([-information[2:, :2] @ np.linalg.inv(information[:2, :2]), np.eye(2)])
    by_loan = pd.DataFrame(weights[:, None] * scores).groupby(FRAME["loan_id"]).sum().to_numpy()
    score, variance = (
        net @ by_loan.sum(axis=0),
        net @ (by_loan.T @ by_loan if sampled else information) @ net.T,
    )
    expected = [*(score**2 / np.diag(variance)), score @ np.linalg.solve(variance, score)]
    table = fit.proportional_hazards_test(FRAME, transform="log")
    assert_allclose(table["statistic"], expected, rtol=1e-7)
    assert table["degrees_of_freedom"].tolist() == [1, 1, 2]


def test_the_proportional_hazards_test_finds_an_effect_that_turns():
    frame = simulate(1500, seed=3)
    frame["turning"] = frame["m"] * np.where(frame["age"] > 6, -1, 1)
    table = Cox({"default": "x + z + turning"}).fit(frame).proportional_hazards_test(frame).loc["default"]
    assert table.loc["turning", "p_value"] < 1e-10
    assert table.loc["turning", "slope"] < 0


def test_a_column_equal_to_age_is_refused():
    with pytest.raises(LoanHazardError, match=r'"seasoning" is constant among the loans at risk at each age'):
        Cox("x + seasoning").fit(FRAME.assign(seasoning=FRAME["age"] * 0.1))


def test_a_cluster_column_with_model_covariance_is_refused():
    with pytest.raises(LoanHazardError, match=r'cluster="region".*covariance="model"'):
        Cox("x", cluster="region", covariance="model")


def test_few_clusters_are_a_warning_and_one_is_an_error():
    with pytest.warns(LoanHazardWarning, match="only 3 clusters"):
        Cox("x", cluster="band").fit(FRAME)
    with pytest.raises(LoanHazardError, match="one cluster"):
        Cox("x", cluster="pool").fit(FRAME.assign(pool="A"))


def test_the_shortfall_of_projections_on_coarse_periods_is_stated():
    rows = histories(*[(1, 1, "prepay")] * 100, *[(1, 1, "default")] * 50, *[(1, 1, "active")] * 850)
    fit = Cox("1").fit(rows)
    assert fit.predict(rows.iloc[:1])["default"].item() == pytest.approx(0.05 * 0.95, rel=1e-3)
    assert "about 5% too low" in fit.notes[0]
