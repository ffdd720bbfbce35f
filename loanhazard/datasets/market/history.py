"""Market history on a monthly grid: mortgage rates, house prices, unemployment and the user's own series."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from loanhazard.arrays import Floats
from loanhazard.datasets.quality import QualityReport

NATIONAL = "national"


def month_label(month: int) -> str:
    """A month number, counted from January 1970 as pandas does, as ``2006-03``."""
    return f"{1970 + month // 12}-{month % 12 + 1:02d}"


@dataclass(frozen=True, eq=False)
class RegionalSeries:
    """One quantity by region and month.

    Attributes
    ----------
    level
        The loan column whose values are the regions, such as ``state``, or ``national`` for one region.
    regions
        Their labels, such as ``CA``.
    source
        The name of the file that it came from.
    """

    name: str
    level: str
    regions: tuple[str, ...]
    first_month: int
    # Shape (regions, months), from first_month, and NaN where the series has no value.
    values: Floats = field(repr=False)
    source: str = ""

    @property
    def last_month(self) -> int:
        """The number of the last month on the grid.

        :meta private:
        """
        return self.first_month + self.values.shape[1] - 1

    def to_frame(self) -> pd.DataFrame:
        """A row a month and a column a region, with NaN where the series has no value."""
        months = pd.period_range(month_label(self.first_month), periods=self.values.shape[1], freq="M")
        return pd.DataFrame(self.values.T, index=months.rename("period"), columns=list(self.regions))


@dataclass(frozen=True, eq=False)
class Market:
    """Market history. Make one with `read_market`.

    Attributes
    ----------
    mortgage_rates
        National rates in percent, by the term in months of the loans that they quote: 360, and perhaps 180.
    house_prices, unemployment
        Series from the finest level to the coarsest. A loan takes the finest that covers it.
    series
        The user's own series by column name, each from the finest level to the coarsest.
    quality
        What was found or mended in the files.
    short_rate
        The national index of adjustable loans, in percent, or None.
    """

    mortgage_rates: Mapping[int, RegionalSeries] = field(default_factory=dict)
    house_prices: tuple[RegionalSeries, ...] = ()
    unemployment: tuple[RegionalSeries, ...] = ()
    series: Mapping[str, tuple[RegionalSeries, ...]] = field(default_factory=dict)
    quality: QualityReport = field(default_factory=QualityReport)
    short_rate: RegionalSeries | None = None
