"""Lasting job losses. A short spike, which savings and forbearance bridge, leaves a median alone."""

from loanhazard.arrays import Floats
from loanhazard.features.feature import Feature, Signal
from loanhazard.numerics.rolling import rolling_median

MONTHS = 24


def _lasting(rates: Floats) -> Floats:
    return rolling_median(rates, MONTHS)


LASTING = Signal("lasting_unemployment", "unemployment", MONTHS - 1, _lasting)

FEATURE = Feature(
    name="unemployment_change",
    label="Lasting rise in unemployment",
    unit="percentage points",
    meaning="the median unemployment rate of the last 24 months, less the same at origination",
    series=("unemployment",),
    formula=lambda at: at.market(LASTING) - at.at_origination(LASTING),
)
