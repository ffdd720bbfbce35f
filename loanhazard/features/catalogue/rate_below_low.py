"""Rates at a new low, which make news and bring out borrowers who let earlier chances pass."""

import numpy as np

from loanhazard.arrays import Floats
from loanhazard.features.feature import Feature, Signal
from loanhazard.numerics.rolling import rolling_mean, rolling_minimum

MONTHS = 60
ENDED_AGO = 6
LOOKBACK = MONTHS + ENDED_AGO - 1


def _below_low(rates: Floats) -> Floats:
    earlier_low = rolling_minimum(rates[:-ENDED_AGO], MONTHS)
    return np.clip(earlier_low - rolling_mean(rates[LOOKBACK - 1 :], 2), -0.25, 0.5)


BELOW_LOW = Signal("rate_below_low", "mortgage_rate", LOOKBACK, _below_low)

FEATURE = Feature(
    name="rate_below_low",
    label="Rates below their five-year low",
    unit="percentage points",
    meaning="the lowest mortgage rate of the five years that ended six months ago, less the mean of the "
    "last two months, kept between -0.25 and 0.5",
    series=("mortgage_rate",),
    formula=lambda at: at.market(BELOW_LOW),
)
