"""House-price growth: in a rising market, people trade up and take cash out."""

import numpy as np

from loanhazard.arrays import Floats
from loanhazard.features.feature import Feature, Signal

MONTHS = 24


def _growth(prices: Floats) -> Floats:
    return np.log(prices[MONTHS:] / prices[:-MONTHS])


GROWTH = Signal("house_growth", "house_prices", MONTHS, _growth)

FEATURE = Feature(
    name="house_growth",
    label="House-price growth in two years",
    unit="log growth",
    meaning="the log growth of the region's house prices over the last 24 months",
    series=("house_prices",),
    formula=lambda at: at.market(GROWTH),
)
