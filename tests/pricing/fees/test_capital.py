import numpy as np
import pandas as pd
import pytest

from loanhazard import LoanHazardError
from loanhazard.pricing import irb_risk_weight, standardised_risk_weight
from loanhazard.pricing.fees.capital_table import read_capital_table

# Basel II, Annex 5, residential mortgages, in percent: the default probabilities, and weights by severity.
DEFAULT_PROBABILITIES = "0.03 0.05 0.1 0.25 0.4 0.5 0.75 1 1.3 1.5 2 2.5 3 4 5 6 10 15 20"
WEIGHTS = {
    0.45: "4.15 6.23 10.69 21.30 29.94 35.08 46.46 56.40 67.00 73.45 "
    "87.94 100.64 111.99 131.63 148.22 162.52 204.41 235.72 253.12",
    0.25: "2.30 3.46 5.94 11.83 16.64 19.49 25.81 31.33 37.22 40.80 "
    "48.85 55.91 62.22 73.13 82.35 90.29 113.56 130.96 140.62",
}
GRID = pd.DataFrame(
    {
        "score_min": [None, None, 700],
        "score_max": [699, 699, None],
        "ltv_above": [None, 80, None],
        "ltv_up_to": [80, 120, 120],
        "risk_weight_pct": [50, 90, 20],
    }
)


@pytest.mark.parametrize("severity", WEIGHTS)
def test_basel_s_published_weights(severity):
    chances, weights = (
        np.array(text.split(), float) / 100 for text in (DEFAULT_PROBABILITIES, WEIGHTS[severity])
    )
    assert irb_risk_weight(default_probability=chances, severity=severity) == pytest.approx(weights, abs=6e-5)


def test_a_certain_outcome_needs_no_capital():
    assert irb_risk_weight([0, 1], 0.45).tolist() == [0, 0]


def test_the_standardised_table(real_data):
    table = pd.read_csv(real_data / "published/basel_standardised_risk_weights.csv")
    for ltv in (table["ltv_above"].fillna(10) + 0.01, table["ltv_up_to"].fillna(200)):
        assert (100 * standardised_risk_weight(ltv)).tolist() == pytest.approx(table["general_pct"].tolist())
        rented = standardised_risk_weight(ltv, income_producing=True)
        assert (100 * rented).tolist() == pytest.approx(table["income_producing_pct"].tolist())


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: irb_risk_weight(2, 0.45), "default_probability"),
        (lambda: irb_risk_weight([0.01, np.nan], 0.45), "default_probability"),
        (lambda: irb_risk_weight(0.01, 45), "severity"),
        (lambda: irb_risk_weight(0.01, "high"), "severity"),
        (lambda: standardised_risk_weight(0.8), "ltv"),
    ],
)
def test_other_units_are_refused_by_name(call, name):
    with pytest.raises(LoanHazardError, match=name):
        call()


def test_a_table_s_bands_include_their_tops(tmp_path):
    GRID.to_csv(tmp_path / "capital.csv", index=False)
    table, ids = read_capital_table(tmp_path / "capital.csv"), pd.Series(list("abcd"))
    found = table.of_loans(ids, np.array([699, 699, 700, np.nan]), np.array([80, 80.5, 80, 90]))
    assert found.tolist() == [0.5, 0.9, 0.2, 0.9]
    with pytest.raises(LoanHazardError, match=r"no row for the LTV of 1 loan \(d\)"):
        table.of_loans(ids, np.full(4, 700), np.array([80, 80, 120, 121]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"score_min": [None, None, 710]}, "gap: no row holds scores 700 to 709"),
        ({"ltv_above": [None, 81, None]}, "gap: .* above 80 up to 81"),
        ({"score_min": [None, None, 699]}, "overlap: rows 1, 3"),
        ({"risk_weight_pct": [0.5, 0.9, 0.2]}, '"risk_weight_pct" .* fraction'),
        ({"risk_weight_pct": [50, None, 20]}, "row 2"),
        ({"risk_weight_pct": [50, "high", 20]}, 'holds "high"'),
        ({"ltv_above": [None, 0.8, None], "ltv_up_to": [0.8, 1.2, 1.2]}, '"ltv_up_to" .* fraction'),
        ({"ltv_above": [90, 80, None]}, "row 1"),
        ({"capital_pct": 4}, "one of the columns"),
    ],
)
def test_a_senseless_table_is_refused_by_name(change, message):
    with pytest.raises(LoanHazardError, match=message):
        read_capital_table(GRID.assign(**change))
