"""Level-payment loans. Rates are annual, in percent; terms and ages are in periods."""

import numpy as np
from numpy.typing import ArrayLike

from loanhazard.arrays import Floats, Values


def annuity(interest: Values, payments: Values) -> Values:
    """(1 - (1 + i)^-n) / i, for `payments` n and an `interest` i a period, as a fraction."""
    # At so small a rate the formula gives n, which is its limit at zero.
    interest = np.where(interest == 0, 2.0**-300, interest)
    return -np.expm1(-payments * np.log1p(interest)) / interest


def annuity_factor(rate: ArrayLike, payments: ArrayLike, periods_per_year: int = 12) -> Floats:
    """Present value of 1 at the end of each of `payments` periods, at an annual `rate` in percent."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return annuity(np.asarray(rate, float) / (100 * periods_per_year), np.asarray(payments, float))[()]


def level_payment(balance: ArrayLike, rate: ArrayLike, term: ArrayLike, periods_per_year: int = 12) -> Floats:
    """The payment a period that repays `balance` in `term` periods, at an annual `rate` in percent."""
    return np.asarray(balance, dtype=float) / annuity_factor(rate, term, periods_per_year)


def scheduled_balance(
    balance: ArrayLike, rate: ArrayLike, term: ArrayLike, payments_made: ArrayLike, periods_per_year: int = 12
) -> Floats:
    """What is owed on a loan of `balance` after `payments_made` level payments, and 0 past its term.

    `rate` is annual and in percent, and `term` is in periods.
    """
    payments_left = np.maximum(np.subtract(term, payments_made), 0)
    payment = level_payment(balance, rate, term, periods_per_year)
    return payment * annuity_factor(rate, payments_left, periods_per_year)
