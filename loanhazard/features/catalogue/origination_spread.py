"""The spread at origination, which shows what the lender knew of the borrower and the file does not."""

from loanhazard.arrays import Floats
from loanhazard.features.feature import Feature, Signal
from loanhazard.numerics.rolling import rolling_mean


def _earlier_rate(rates: Floats) -> Floats:
    return rolling_mean(rates[:-1], 3)


EARLIER_RATE = Signal("earlier_rate", "mortgage_rate", 3, _earlier_rate)

FEATURE = Feature(
    name="origination_spread",
    label="Spread at origination",
    unit="percentage points",
    meaning="the first note rate, less the mean mortgage rate of the three months before origination",
    series=("mortgage_rate",),
    formula=lambda at: at.original.rate - at.at_origination(EARLIER_RATE),
    moving=False,
)
