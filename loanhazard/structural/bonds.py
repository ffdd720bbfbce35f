"""A claim on a pool that has an early and a late default: its value, its swap, and both along a path."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from loanhazard.arrays import Floats
from loanhazard.errors import LoanHazardError, listed
from loanhazard.structural.domain import check_number
from loanhazard.structural.housing import Housing


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else float("nan")


@dataclass(frozen=True)
class Bond:
    """A pool, or a tranche of one. With a single type of mortgage, the early default ends it.

    Attributes
    ----------
    coupon, coupon_after_early_default : float
        The payment a year to all bonds outstanding.
    early_threshold, late_threshold : float
        House value, as a fraction of the purchase price, at which each type of mortgage defaults.
    early_recovery, late_recovery : float
        The cash that buys bonds back at each default.
    housing : Housing
        The discount rate, drift and volatility.
    """

    coupon: float
    coupon_after_early_default: float
    early_recovery: float
    late_recovery: float
    early_threshold: float
    late_threshold: float
    housing: Housing

    @property
    def value(self) -> float:
        """Value at origination, which is par."""
        return float(self._value_before(1.0))

    @property
    def initial_yield(self) -> float:
        """Coupon over par. NaN for an empty tranche."""
        return _ratio(self.coupon, self.value)

    @property
    def recovery_rate(self) -> float:
        """Both recoveries over par."""
        return _ratio(self.early_recovery + self.late_recovery, self.value)

    @property
    def value_after_early_default(self) -> float:
        """Value of the bonds left just after the early buyback."""
        if self.late_threshold == self.early_threshold:
            return self.late_recovery
        return float(self._value_after(self.early_threshold))

    @property
    def yield_after_early_default(self) -> float:
        """Their coupon over that value. NaN if none is left."""
        return _ratio(self.coupon_after_early_default, self.value_after_early_default)

    @property
    def outstanding_after_early_default(self) -> float:
        """The fraction of bonds that the early buyback, at market value, leaves."""
        left = self.value_after_early_default
        return left / (left + self.early_recovery) if left > 0 else 0.0

    @property
    def cds_premium(self) -> float:
        """The fair payment a year, until the late default, for a swap that guarantees the first coupon."""
        spread = max(self.coupon - self.housing.discount_rate * self.value, 0.0)
        return spread / (1 - float(self.housing.passage_value(self.late_threshold)))

    def along(self, house_prices: ArrayLike, *, periods_per_year: float | None = None) -> pd.DataFrame:
        """Follow one bond, issued at 100 on the first date, along a path of house prices.

        A default happens when the path first stands at or below its threshold, and recovers the threshold's
        value. Once the bond has ended, its rows are NaN.

        Parameters
        ----------
        house_prices : Series or array
            Index levels, oldest first, on any base.
        periods_per_year : float, optional
            The spacing of the path. By default it is read from the dates of a Series, or else is monthly.

        Returns
        -------
        DataFrame
            `services`, `defaults` (how many of the two have happened), `price`, `current_yield`,
            `period_return` (coupon and gain over the last price) and `cds_price` (100 less the up-front fee).
        """
        index, services, years = _read_path(house_prices, periods_per_year)
        if self.value <= 0:
            raise LoanHazardError("This tranche is empty, so it has no price. Change senior_share.")
        lowest = np.minimum.accumulate(services)
        early, late = lowest <= self.early_threshold, lowest <= self.late_threshold
        left = self.outstanding_after_early_default
        ended = late if left > 0 else early
        value = self._value_before(services)
        coupon = np.full(len(services), self.coupon)
        if left > 0:
            value = np.where(early, self._value_after(services) / left, value)
            coupon = np.where(early, self.coupon_after_early_default / left, coupon)
        value = np.where(ended, self.late_recovery / left if left > 0 else self.early_recovery, value)
        rate = self.housing.discount_rate
        premiums = self.cds_premium / rate * (1 - self.housing.passage_value(self.late_threshold, services))
        # A bond that has ended leaves its holder the cash, and the swap runs on to the late default.
        fee = self.coupon / rate - value - np.where(late, 0.0, premiums)
        with np.errstate(divide="ignore", invalid="ignore"):
            table = pd.DataFrame(
                {
                    "price": 100 * value / self.value,
                    "current_yield": np.where(ended, np.nan, coupon / value),
                    "period_return": np.r_[np.nan, (value[1:] + coupon[:-1] * years) / value[:-1] - 1],
                    "cds_price": 100 * (1 - fee / self.value),
                },
                index=index,
            )
        table.loc[np.r_[False, ended[:-1]], ["price", "current_yield", "period_return"]] = np.nan
        table.loc[np.r_[False, late[:-1]], "cds_price"] = np.nan
        table.insert(0, "defaults", early.astype(int) + (late & (self.late_threshold < self.early_threshold)))
        table.insert(0, "services", services)
        return table

    def _value_after(self, services: ArrayLike) -> Floats:
        passage = self.housing.passage_value(self.late_threshold, services)
        promised = self.coupon_after_early_default / self.housing.discount_rate
        return promised * (1 - passage) + self.late_recovery * passage

    def _value_before(self, services: ArrayLike) -> Floats:
        passage = self.housing.passage_value(self.early_threshold, services)
        at_default = self.early_recovery + self.value_after_early_default
        return self.coupon / self.housing.discount_rate * (1 - passage) + at_default * passage


def _read_path(house_prices: ArrayLike, periods_per_year: float | None) -> tuple[pd.Index, Floats, Floats]:
    """A path's index, its levels over the first, and the years between them."""
    try:
        path = pd.Series(house_prices).astype(float)
    except (TypeError, ValueError) as error:
        raise LoanHazardError("house_prices must be one series of numbers, oldest first.") from error
    levels = path.to_numpy()
    unusable = ~(np.isfinite(levels) & (levels > 0))
    if path.empty or unusable.any():
        where = f" at {listed(path.index[unusable])}" if unusable.any() else ""
        raise LoanHazardError(f"house_prices is missing or not positive{where}. Give index levels.")
    dates = path.index.to_timestamp() if isinstance(path.index, pd.PeriodIndex) else path.index
    years = np.full(len(levels) - 1, 1 / 12)
    if isinstance(dates, pd.DatetimeIndex):
        days = np.diff(dates.to_numpy()) / np.timedelta64(1, "D")
        if not np.all(days > 0):
            raise LoanHazardError("The dates of house_prices must rise. Sort them, and drop any repeats.")
        # Calendar months differ in length, but each pays a twelfth of the coupon.
        years = np.round(days / 30.4375) / 12 if np.all(days >= 28) else days / 365.25
    if periods_per_year is not None:
        years = np.full(len(years), 1 / check_number("periods_per_year", periods_per_year, above=0))
    return path.index, levels / levels[0], years
