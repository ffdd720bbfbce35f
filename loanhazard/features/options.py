"""The borrower's two options, as Deng, Quigley and Van Order measure them."""

import numpy as np
from scipy.special import ndtr

from loanhazard.arrays import Values
from loanhazard.finance.contract import Price

# One house varies by 10% a year around its index. This is an assumption, not an estimate.
DEFAULT_VARIANCE = (0.0025, 0.0)


def call_option(price: Price) -> Values:
    """The share of the debt's market value that refinancing saves: (V_market - V_note) / V_market."""
    return 1.0 - price.at_note / price.at_market


def house_price_variance(quarters: Values, linear: Values, quadratic: Values) -> Values:
    """Variance of one house's log value around its index after `quarters`: A q + B q².

    Where B is negative, the variance stays at its peak once it gets there.
    """
    linear, quadratic = np.asarray(linear, dtype=float), np.asarray(quadratic, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        held = np.minimum(quarters, np.where(quadratic < 0, -linear / (2 * quadratic), np.inf))
    return held * (linear + quadratic * held)


def negative_equity_probability(debt: Values, house_value: Values, variance: Values) -> Values:
    """The put option: the chance that a lognormal house, centred on its index, is worth less than `debt`."""
    with np.errstate(divide="ignore"):
        return ndtr(np.log(debt / house_value) / np.sqrt(variance))
