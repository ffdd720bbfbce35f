from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

from loanhazard import LoanHazardError, LoanHazardWarning
from loanhazard.hazards import (
    CompetingRisks,
    Cox,
    FineGray,
    MultinomialLogit,
    compare_fits,
    likelihood_ratio_test,
    wald_test,
)


@pytest.fixture(scope="module")
def rows():
    return pd.read_csv(Path(__file__).parents[1] / "r/simulated.csv")


@pytest.fixture(scope="module")
def full(rows):
    return MultinomialLogit("purpose + fico", baseline="constant").fit(rows)


@pytest.fixture(scope="module")
def peer(rows):
    from statsmodels.formula.api import mnlogit

    coded = rows.assign(code=rows["outcome"].map({"active": 0, "prepay": 1, "default": 2}))
    return lambda formula: mnlogit(f"code ~ {formula}", coded).fit(disp=False)


def test_wald_tests_of_a_term_agree_with_statsmodels(full, peer):
    expected = peer("purpose + fico")
    for options, places in [
        ({"terms": "purpose"}, [1, 2, 5, 6]),
        ({"terms": ["purpose[cash]", "fico"], "cause": "default"}, [5, 7]),
        ({}, [1, 2, 3, 5, 6, 7]),
    ]:
        test, theirs = wald_test(full, **options), expected.wald_test(np.eye(8)[places], scalar=True)
        assert (test.statistic, test.p_value) == pytest.approx((theirs.statistic, theirs.pvalue), rel=1e-6)
        assert test.degrees_of_freedom == len(places)


def test_a_coefficient_one_error_from_its_hypothesis_scores_one(full):
    row = full.coefficients.loc[("prepay", "fico")]
    test = wald_test(full, {"fico": row["estimate"] + row["std_error"]}, cause="prepay")
    assert test.statistic == pytest.approx(1)
    assert "p = 0.317" in str(test)


def test_what_cannot_be_tested_is_named(full, rows):
    with pytest.raises(LoanHazardError, match='Did you mean "purpose"'):
        wald_test(full, "purpos")
    with pytest.raises(LoanHazardError, match='Did you mean "default"'):
        wald_test(full, cause="defualt")
    with pytest.warns(LoanHazardWarning, match="3 clusters"):
        few_clusters = Cox("purpose + fico", cluster="region").fit(rows)
    with pytest.raises(LoanHazardError, match="singular"):
        wald_test(few_clusters)


def test_the_likelihood_ratio_agrees_with_statsmodels(rows, full, peer):
    test = likelihood_ratio_test(MultinomialLogit("fico", baseline="constant").fit(rows), full)
    statistic = 2 * (peer("purpose + fico").llf - peer("fico").llf)
    assert (test.statistic, test.p_value) == pytest.approx((statistic, chi2.sf(statistic, 4)))
    assert "no purpose" in test.hypothesis


def test_a_constant_baseline_is_nested_in_a_spline(rows, full):
    spline = MultinomialLogit("purpose + fico", baseline="spline").fit(rows)
    assert likelihood_ratio_test(full, spline).degrees_of_freedom == spline.n_parameters - 8


def test_nesting_that_the_names_do_not_show_is_flagged(rows):
    with pytest.warns(LoanHazardWarning, match="no term call"):
        test = likelihood_ratio_test(Cox("call").fit(rows), Cox("call:purpose").fit(rows))
    assert test.degrees_of_freedom == 4


@pytest.mark.parametrize(
    ("restricted", "larger", "message"),
    [
        (Cox("fico + call"), Cox("fico"), "restricted fit first"),
        (Cox("call"), Cox("fico + purpose"), "only the restricted fit reads call"),
        (Cox("fico"), Cox("fico + patchy"), "different rows"),
        (Cox({"default": "fico"}), Cox("fico + call"), "different causes"),
        (Cox("fico"), Cox("fico + call", strata="region"), "strata differs"),
        (Cox("fico"), CompetingRisks("fico + call"), "different estimators"),
        (Cox("fico", weights="share"), Cox("fico + call", weights="share"), "sampling weights"),
        (Cox("fico"), Cox("fico + call", penalty=1), "penalty"),
        (FineGray("fico"), FineGray("fico + purpose"), "true likelihood"),
    ],
)
def test_a_ratio_that_is_not_chi_square_is_refused(rows, restricted, larger, message):
    rows = rows.assign(patchy=rows["call"].mask(rows["loan_id"] == "S001"))
    with pytest.raises(LoanHazardError, match=message):
        likelihood_ratio_test(restricted.fit(rows), larger.fit(rows))


def test_fits_stand_side_by_side(rows):
    # The figures are R's, from r/values.json.
    fits = {
        "Options": Cox("call + fico + purpose").fit(rows),
        "Plain": FineGray({"default": "fico"}).fit(rows),
    }
    with pytest.warns(LoanHazardWarning, match="different kinds of likelihood"):
        table = compare_fits(fits)
    assert table.columns.tolist() == [("Options", "prepay"), ("Options", "default"), ("Plain", "default")]
    assert table.loc["call"].tolist() == ["3.113 (3.08)", "1.438 (1.14)", ""]
    assert table.loc["Log-likelihood"].tolist()[:2] == ["-884.2", ""]
    assert table.loc["Events", "Plain"].item() == str((rows["outcome"] == "default").sum())
    by_number = compare_fits([fits["Options"], Cox("fico").fit(rows)], parentheses="std_error")
    assert by_number.loc["fico", ("Model 1", "default")] == "-0.0103 (0.00226)"


def test_fits_to_different_rows_do_not_compare_quietly(rows, full):
    with pytest.warns(LoanHazardWarning, match="different numbers of rows"):
        compare_fits([full, Cox("fico").fit(rows[rows["late"] == 0])])
    with pytest.raises(LoanHazardError, match="list of fits"):
        compare_fits(full)
