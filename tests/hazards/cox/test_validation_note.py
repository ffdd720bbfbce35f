"""The seven loans of docs/validation_note.md. Every expected value is worked there by algebra."""

from math import log, sqrt

import numpy as np
import pandas as pd
import pytest

from loanhazard.hazards import CompetingRisks, Cox, FineGray, MultinomialLogit, likelihood_ratio_test
from loanhazard.pricing import observed_curves

pytestmark = pytest.mark.filterwarnings("ignore::loanhazard.LoanHazardWarning")

LOANS = {
    "A": (1, ["default"]),
    "B": (1, ["prepay"]),
    "C": (1, ["active", "active"]),
    "D": (0, ["active", "default"]),
    "E": (0, ["active", "prepay"]),
    "F": (0, ["active", "active"]),
    "G": (0, ["prepay"]),
}
ROWS = pd.DataFrame(
    {"loan_id": name, "age": age, "outcome": outcome, "x": x}
    for name, (x, outcomes) in LOANS.items()
    for age, outcome in enumerate(outcomes, start=1)
)


def exactly(value):
    return pytest.approx(value, rel=1e-9, abs=1e-9)


def test_observed_curves():
    curves = observed_curves(ROWS).loc[[1, 2]]
    assert curves["default"].tolist() == exactly([1 / 7, 2 / 7])
    assert curves["prepay"].tolist() == exactly([2 / 7, 3 / 7])
    assert curves.loc[2, "default_std_error"] == exactly(sqrt(2 / 7 * 5 / 7 / 7))


def test_cox_for_default():
    fit = Cox({"default": "x"}).fit(ROWS)
    assert fit.coefficients["estimate"].item() == exactly(log(2))
    assert fit.coefficients["std_error"].item() == pytest.approx(1 / sqrt(12 / 25), rel=1e-6)
    assert fit.log_likelihood == exactly(-log(25))
    assert fit.baseline["cumulative_hazard"].tolist() == exactly([1 / 10, 3 / 10])
    assert fit.schoenfeld_residuals(ROWS)["x"].tolist() == exactly([2 / 5, -2 / 5])
    martingale = fit.martingale_residuals(ROWS)["default"]
    assert martingale.tolist() == exactly([0.8, -0.2, -0.6, 0.7, -0.3, -0.3, -0.1])
    assert likelihood_ratio_test(Cox({"default": "1"}).fit(ROWS), fit).statistic == exactly(2 * log(28 / 25))


def test_cox_for_prepayment_has_a_tie():
    breslow, efron = (Cox({"prepay": "x"}, ties=ties).fit(ROWS) for ties in ("breslow", "efron"))
    assert breslow.coefficients["multiplier"].item() == exactly((sqrt(41) - 3) / 4)
    assert efron.coefficients["multiplier"].item() == exactly(np.roots([15, 43, 0, -42]).max())


def test_fine_gray():
    assert FineGray({"default": "x"}).fit(ROWS).coefficients["multiplier"].item() == exactly(sqrt(8 / 3))


def test_multinomial_logit():
    table = MultinomialLogit("x", baseline="constant").fit(ROWS).coefficients
    assert table["multiplier"].tolist() == exactly([1 / 2, 1, 1 / 4, 2])
    assert table.loc[("default", "x"), "std_error"] == pytest.approx(sqrt(1 + 1 / 2 + 1 + 1 / 4), rel=1e-6)


def test_competing_risks():
    fit = CompetingRisks("x", baseline="constant").fit(ROWS)
    prepay, default, with_x = -log((sqrt(113) - 1) / 14), -log((sqrt(113) + 1) / 14), log(2) / 2
    assert fit.coefficients["multiplier"].tolist() == exactly(
        [prepay, with_x / prepay, default, with_x / default]
    )
    assert fit.log_likelihood == exactly(
        log(1 / 4 * 1 / 4 * (1 / 2) ** 2 * 1 / 7 * (2 / 7) ** 2 * (4 / 7) ** 4)
    )
    path = fit.predict(pd.DataFrame({"x": [0]}), last_age=2)
    assert path["default"].tolist() == exactly([1 / 7, 11 / 49])
