"""Choosing the dates from which a book is forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TypeAlias

import numpy as np
import pandas as pd

from loanhazard.arrays import Ints
from loanhazard.datasets.market.history import Market
from loanhazard.datasets.outcomes import CAUSE_CODES, CAUSES
from loanhazard.datasets.panel import Panel
from loanhazard.datasets.partition import Partition
from loanhazard.datasets.tables.periods import FREQUENCIES
from loanhazard.errors import LoanHazardError, listed
from loanhazard.features.window import period_number
from loanhazard.pricing.arguments import whole_number
from loanhazard.pricing.scoring import row_periods, span_of
from loanhazard.simulation.economy import history

Origins: TypeAlias = int | Sequence[str | pd.Period] | str | pd.Period
LEAST_YEARS_BEFORE = 3
LEAST_EVENTS = 20
LEAST_LOANS = 100


@dataclass(frozen=True)
class Window:
    """The first period of the loans' history, and the last that both they and the market cover."""

    first: int
    last: int
    periods_per_year: int

    def label(self, period: int) -> str:
        """A period's number as a date."""
        return str(pd.Period(ordinal=period, freq=FREQUENCIES[self.periods_per_year]))


def window_of(panel: Panel, market: Market) -> Window:
    """The periods in which a forecast can be set beside what happened."""
    span, months = span_of(panel), 12 // panel.periods_per_year
    assert span.first_period is not None
    assert span.last_period is not None
    # A period's features are those known at the end of the one before.
    ends = [history.last_month(chain) // months + 1 for chain in history.chains(market).values()]
    if not ends:
        raise LoanHazardError(
            "A book backtest needs a mortgage rate, house prices or unemployment in the market."
        )
    return Window(span.first_period, min(span.last_period, *ends), panel.periods_per_year)


def _by_period(partition: Partition, window: Window) -> Ints:
    """The rows at risk, and the exits by each cause, in each period of the window."""
    periods, outcome = row_periods(partition) - window.first, partition.periods["outcome"].to_numpy()
    size = window.last - window.first + 1
    chosen = [periods, *(periods[outcome == CAUSE_CODES[cause]] for cause in CAUSES)]
    return np.array([np.bincount(one, minlength=size)[:size] for one in chosen])


def _spread(panel: Panel, window: Window, count: int, horizon: int) -> list[int]:
    per_year = window.periods_per_year
    covered = f"The loans and the market cover {window.label(window.first)} to {window.label(window.last)}"
    places = np.arange(LEAST_YEARS_BEFORE * per_year - 1, window.last - window.first - horizon + 1)
    if not len(places):
        raise LoanHazardError(
            f"The history is too short for a book backtest. {covered}, and it takes {LEAST_YEARS_BEFORE} "
            f"years to fit on and {horizon / per_year:g} to forecast. Give fewer `years`, or name `origins`."
        )
    counts = np.sum(list(panel.map(_by_period, window)), axis=0)
    known = np.cumsum(counts[1:], axis=1).min(axis=0)
    places = places[(known[places] >= LEAST_EVENTS) & (counts[0, places + 1] >= LEAST_LOANS)]
    if not len(places):
        raise LoanHazardError(
            f"There are too few loans for a book backtest. At no date with {horizon / per_year:g} years "
            f"after it were {LEAST_LOANS} loans active and {LEAST_EVENTS} exits of each cause known. Give "
            "more loans or fewer `years`, or name `origins`."
        )
    # Where history allows, no fit forecasts further ahead than it looks back.
    places = places[places >= min(horizon - 1, places[-1])]
    count = min(count, (places[-1] - places[0]) // per_year + 1)
    chosen = np.linspace(len(places) - 1, 0, count).round().astype(int)
    return sorted({window.first + int(place) for place in places[chosen]})


def chosen_origins(panel: Panel, window: Window, origins: Origins, horizon: int) -> list[int]:
    """The numbers of the periods that the user named, or of so many spread evenly, a year or more apart."""
    if isinstance(origins, Integral | float):
        if float(origins) > window.last - window.first:
            raise LoanHazardError(f'origins is a count or a list of dates. For a year, write ["{origins}"].')
        return _spread(panel, window, whole_number("origins", origins, 1), horizon)
    named = [origins] if isinstance(origins, str | pd.Period) else np.ravel(origins).tolist()
    try:
        periods = sorted({period_number(str(origin), window.periods_per_year) for origin in named})
    except ValueError:
        raise LoanHazardError(f'origins must be dates such as "2014-06", not {listed(named)}.') from None
    outside = [window.label(period) for period in periods if not window.first <= period < window.last]
    if outside or not periods:
        raise LoanHazardError(
            "Each origin needs history before and after it, and the loans and the market cover "
            f"{window.label(window.first)} to {window.label(window.last)}. Mend the origins "
            f"[{listed(outside)}]."
        )
    return periods
