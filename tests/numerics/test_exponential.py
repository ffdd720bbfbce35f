from decimal import Decimal

import numpy as np

from loanhazard.numerics.exponential import exponentiate


def exponentials(values):
    values = np.array(values, dtype=float)
    exponentiate(values)
    return values


def test_it_is_within_one_unit_in_the_last_place_of_decimal_arithmetic():
    generator = np.random.default_rng(0)
    values = np.concatenate([generator.uniform(-745, 709, 3001), generator.normal(0, 3, 3000)])
    exact = [float(Decimal(value).exp()) for value in values.tolist()]
    np.testing.assert_array_max_ulp(exponentials(values), np.array(exact), maxulp=1)


def test_the_ends_of_the_range_and_missing_values():
    values = [0.0, 709.79, 1e300, np.inf, -745.2, -1e300, -np.inf, np.nan] * 5
    expected = [1.0, np.inf, np.inf, np.inf, 0.0, 0.0, 0.0, np.nan] * 5
    np.testing.assert_array_equal(exponentials(values), expected)
    assert np.isfinite(exponentials([709.78]))
