import numpy as np
import pytest

from loanhazard.errors import LoanHazardError, LoanHazardWarning
from loanhazard.pricing import cost_matrix, van_order_multipliers

# Van Order's Tables 3 and 4, in percent of balance, as printed.
TABLE_3 = [
    [0.025, 0.10, 0.14, 0.20],
    [0.05, 0.20, 0.29, 0.41],
    [0.13, 0.49, 0.71, 1.01],
    [0.25, 0.98, 1.43, 2.02],
    [0.48, 1.85, 2.71, 3.85],
    [0.63, 2.44, 3.56, 5.06],
    [0.53, 2.05, 2.99, 4.25],
    [0.35, 1.36, 2.00, 2.83],
    [0.30, 1.18, 1.73, 2.46],
]
TABLE_4 = [
    [0.24, 1.20, 2.76, 4.92],
    [0.12, 0.58, 1.32, 2.36],
    [0.05, 0.25, 0.58, 1.02],
    [0.02, 0.10, 0.23, 0.41],
]
ROUNDING = 0.00501
SIMPLE = {"rows": {"boom": 0.5, "bust": 3}, "columns": {"low": 1}, "base_default": 0.01, "severity": 0.25}


def test_table_3_from_its_multipliers():
    vintages = dict(zip(range(1976, 1984), [0.1, 0.2, 0.5, 1, 1.9, 2.5, 2.1, 1.4], strict=True))
    matrix = cost_matrix(
        rows=vintages,
        columns={"<=80": 1, "81-90": 3.9, "91-94": 5.7, ">=95": 8.1},
        base_default=0.01,
        severity=0.25,
        row_weights=dict.fromkeys(vintages, 1),
    )
    np.testing.assert_allclose(100 * matrix, TABLE_3, atol=ROUNDING)
    assert matrix.index[-1] == "average"


def test_the_ready_models_give_tables_3_and_4():
    np.testing.assert_allclose(
        100 * van_order_multipliers(1).cost_matrix(rows="vintage"), TABLE_3, atol=ROUNDING
    )
    np.testing.assert_allclose(100 * van_order_multipliers(2).cost_matrix(), TABLE_4, atol=ROUNDING)
    long = van_order_multipliers().cost_table().set_index(["fico_band", "ltv_band"])
    assert long.loc[("<620", "81-90"), "multiplier_cost"] == pytest.approx(0.0276)


def test_a_purchase_is_safer_than_a_refinancing_as_its_coefficient_says():
    assert van_order_multipliers().of("purpose")["purchase"] == pytest.approx(np.exp(-0.56), abs=0.02)


def test_scenarios_are_weighted_by_name():
    matrix = cost_matrix(**SIMPLE, row_weights={"bust": 1, "boom": 9})
    assert matrix.loc["average", "low"] == pytest.approx(0.0025 * (0.9 * 0.5 + 0.1 * 3))


def test_a_probability_above_one_is_flagged():
    with pytest.warns(LoanHazardWarning, match="bust, low"):
        cost_matrix(**{**SIMPLE, "base_default": 0.5})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"severity": 25}, "0.25 for 25%"),
        ({"rows": {"boom": -1}}, "boom"),
        ({"columns": [1, 2]}, "a number for each level"),
        ({"row_weights": {"boom": 1}}, "each row"),
    ],
)
def test_bad_input_names_the_cause(options, message):
    with pytest.raises(LoanHazardError, match=message):
        cost_matrix(**{**SIMPLE, **options})
