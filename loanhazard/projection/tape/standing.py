"""Where each loan stands when the paths start: its age, balance, house value, burnout and hidden group."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats, Ints
from loanhazard.datasets.market.history import NATIONAL, Market
from loanhazard.datasets.outcomes import ACTIVE
from loanhazard.datasets.partition import Partition, offsets_from_counts
from loanhazard.features.contract import age_span, consecutive, contract_by_row, numbers, origination_periods
from loanhazard.features.regions import Chain, match_regions
from loanhazard.finance import annuity_factor, scheduled_balance
from loanhazard.simulation.economy.history import region_key, values_at

CONTRACT_STATE = ("age", "balance", "rate", "remaining_term")


@dataclass(frozen=True)
class Standing:
    """Each loan's contract at the end of the last period that is known of it."""

    age: Ints
    balance: Floats
    rate: Floats
    payments_left: Floats

    def take(self, loans: Ints) -> "Standing":
        """The standing of the loans at these positions."""
        return Standing(self.age[loans], self.balance[loans], self.rate[loans], self.payments_left[loans])

    def at(self, age: Ints, periods_per_year: int) -> "Standing":
        """The standing at another age, on schedule."""
        left = self.payments_left - (age - self.age)
        now, then = (
            annuity_factor(self.rate, count, periods_per_year) for count in (self.payments_left, left)
        )
        return Standing(age, self.balance * then / now, self.rate, left)


def stated(loans: pd.DataFrame, name: str, otherwise: Floats | float = np.nan) -> Floats:
    """A column that a tape may lack, with `otherwise` where it has no value."""
    values = numbers(loans, name) if name in loans else np.full(len(loans), np.nan)
    return np.where(np.isnan(values), otherwise, values)


def last_known(partition: Partition, start: int | None, periods_per_year: int) -> Standing:
    """The standing after a loan's last row. Without rows, it is as the tape states, or else on schedule.

    A tape's date is its ``age`` or ``as_of``. Failing both, it is `start`, the period in which paths start.
    """
    loans, dated = partition.loans, "origination" in partition.loans
    given = stated(loans, "age")
    if dated and "as_of" in loans:
        elapsed = loans["as_of"].array.asi8 - origination_periods(loans)
        given = np.where(np.isnan(given) & loans["as_of"].notna(), elapsed, given)
    elapsed = start - origination_periods(loans) if dated and start is not None else 0
    age = np.maximum(np.where(np.isnan(given), elapsed, given), 0).astype(np.int64)
    rate, term = stated(loans, "rate"), numbers(loans, "term")
    scheduled = scheduled_balance(numbers(loans, "original_balance"), rate, term, age, periods_per_year)
    balance = stated(loans, "balance", scheduled)
    left = stated(loans, "remaining_term", term - age)
    # A loan that still owes something past its term has one payment to make.
    left = np.where(balance > 0, np.maximum(left, 1), left)

    has_rows = np.diff(partition.offsets) > 0
    if has_rows.any():
        terms, row = contract_by_row(partition, periods_per_year), partition.offsets[1:][has_rows] - 1
        last_age = partition.periods["age"].to_numpy(dtype=np.int64)[row]
        before = Standing(
            last_age - 1, terms.balance[row], terms.rate[row], np.maximum(terms.payments_left[row], 1)
        )
        after = before.at(last_age, periods_per_year)
        age[has_rows], balance[has_rows] = after.age, after.balance
        rate[has_rows], left[has_rows] = after.rate, after.payments_left
    return Standing(age, balance, rate, left)


def with_next_period(
    partition: Partition, known: Standing, age: Ints, periods_per_year: int, *, every_age: bool
) -> Partition:
    """The partition with a last row for the period after `age`, on schedule and with other columns held.

    With `every_age`, the ages between a loan's last row, or its origination, and that period get rows too.
    """
    last_seen, counts = age_span(partition)[1], np.diff(partition.offsets)
    first_added = last_seen + 1 if every_age else age + 1
    added = age + 2 - first_added
    loan, new_age = np.repeat(np.arange(len(age)), added), consecutive(first_added, added)
    then = known.take(loan).at(new_age - 1, periods_per_year)
    # Before a tape's own date only the original schedule is known: its balance may follow a curtailment.
    original = scheduled_balance(
        numbers(partition.loans, "original_balance")[loan],
        then.rate,
        numbers(partition.loans, "term")[loan],
        then.age,
        periods_per_year,
    )
    balance = np.where((then.age < known.age[loan]) & (original > 0), original, then.balance)

    terms = contract_by_row(partition, periods_per_year)
    seen = partition.periods.assign(
        balance=terms.balance, rate=terms.rate, remaining_term=terms.payments_left
    )
    held = seen.reindex(np.where(counts > 0, partition.offsets[1:] - 1, -1)[loan]).reset_index(drop=True)
    for name in held.columns.intersection(partition.loans.columns).difference(["outcome", *CONTRACT_STATE]):
        held[name] = held[name].where(counts[loan] > 0, partition.loans[name].array.take(loan))
    held = held.assign(
        age=new_age.astype(np.int32),
        outcome=np.full(len(loan), ACTIVE, dtype=np.int8),
        balance=balance,
        rate=then.rate,
        remaining_term=then.payments_left,
    )
    order = np.argsort(np.concatenate([partition.loan_of_row(), loan]), kind="stable")
    periods = pd.concat([seen, held] if len(seen) else [held], ignore_index=True).take(order)
    loans = partition.loans.drop(columns=["age", "balance", "remaining_term"], errors="ignore")
    return Partition(loans, periods.reset_index(drop=True), offsets_from_counts(counts + added))


def regions_at(loans: pd.DataFrame, chain: Chain, month: int, fallback_region: str | None) -> pd.Series:
    """Each loan's finest region with a value in `month`, such as ``state:CA``: "" for the nation, or NaN."""
    if not chain:
        return pd.Series("", index=loans.index, dtype=object)
    # Series whose values are their regions' numbers let the features' own matching rule choose.
    keys: list[str | None] = []
    numbered = []
    for series in chain:
        number = (
            len(keys) + np.arange(len(series.regions))[:, None] + 0 * values_at(series, np.array([month]))
        )
        numbered.append(replace(series, first_month=month, values=number))
        keys += ["" if series.level == NATIONAL else region_key(series, region) for region in series.regions]
    matched = match_regions(loans, numbered, fallback_region=fallback_region)
    found = matched.at(np.arange(len(loans)), np.full(len(loans), month))
    names = np.array([*keys, None], dtype=object)
    return pd.Series(names[np.nan_to_num(found, nan=-1).astype(int)], index=loans.index, dtype=object)


def part_of(market: Market, series: set[str], columns: tuple[str, ...]) -> Market:
    """The named simulated series and the user's own among `columns`. No other can then stop a loan."""
    return Market(
        market.mortgage_rates if "mortgage_rate" in series else {},
        market.house_prices if "house_prices" in series else (),
        market.unemployment if "unemployment" in series else (),
        {name: chain for name, chain in market.series.items() if name in columns},
    )
