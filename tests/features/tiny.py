"""Synthetic loans and markets small enough to work by hand."""

import numpy as np
import pandas as pd

from loanhazard.datasets.market.history import Market, RegionalSeries
from loanhazard.datasets.outcomes import OUTCOME_DTYPE
from loanhazard.datasets.panel import Panel
from loanhazard.datasets.partition import Partition, offsets_from_counts

JANUARY_2000 = 360


def series(name, level="national", first_month=JANUARY_2000, **regions):
    values = np.array(list(regions.values()), dtype=float)
    return RegionalSeries(name, level, tuple(regions), first_month, values, f"{name}.csv")


def market(months=24, **changes):
    """Rates of 4%, and house prices that fall by 1% a month in CA and hold in TX."""
    prices = series("house_prices", "state", CA=100 * 0.99 ** np.arange(months), TX=np.full(months, 250))
    parts = {
        "mortgage_rates": {360: series("mortgage_rate", national=[4] * months)},
        "house_prices": (prices,),
    }
    return Market(**parts | changes)


def panel(*ages, moving=None, **fixed):
    """A loan for each list of ages: 100,000 at 6% and 80% LTV, made in CA in January 2000."""
    columns = {"origination": pd.Period("2000-01", "M"), "term": 360, "original_balance": 100_000.0}
    columns |= {"rate": 6.0, "ltv": 80.0, "state": "CA", "outcome": "active"}
    loans = pd.DataFrame({"loan_id": [f"L{number}" for number in range(len(ages))]} | columns | fixed)
    loans = loans.astype({"outcome": OUTCOME_DTYPE})
    offsets = offsets_from_counts([len(one) for one in ages])
    outcome = np.zeros(offsets[-1], dtype=np.int8)
    has_rows = np.diff(offsets) > 0
    outcome[offsets[1:][has_rows] - 1] = loans["outcome"].cat.codes[has_rows]
    age = np.array([age for one in ages for age in one], dtype=np.int32)
    return Panel(
        (Partition(loans, pd.DataFrame({"age": age, "outcome": outcome} | (moving or {})), offsets),)
    )


def present_value(payment, rate, payments):
    return sum(payment / (1 + rate / 1200) ** month for month in range(1, payments + 1))
