"""The incentive to refinance. A refinancing takes some months to close, so recent rates all count."""

from loanhazard.arrays import Floats
from loanhazard.features import options
from loanhazard.features.feature import Feature, Signal
from loanhazard.numerics.rolling import rolling_mean


def _recent_rate(rates: Floats) -> Floats:
    return rolling_mean(rates, 3)


RECENT_RATE = Signal("recent_rate", "mortgage_rate", 2, _recent_rate)

FEATURE = Feature(
    name="incentive",
    label="Incentive to refinance",
    unit="share of the debt's value",
    meaning="call, at the mean mortgage rate of the last three months",
    series=("mortgage_rate",),
    formula=lambda at: options.call_option(at.price(RECENT_RATE)),
)
