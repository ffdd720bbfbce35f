"""The book of loans that were active at an origin, and what became of it."""

import numpy as np
import pandas as pd

from loanhazard.arrays import Bools, Floats
from loanhazard.datasets.outcomes import ACTIVE, DEFAULT, PREPAY, REMOVED
from loanhazard.datasets.partition import Partition, rows_of
from loanhazard.features.contract import age_span, contract_by_row, origination_periods, stated
from loanhazard.features.window import partition_through


def _in_book(partition: Partition, origin: int) -> Bools:
    """The loans that had been seen at risk by the period `origin`, and are still at risk after it."""
    age = origin - origination_periods(partition.loans)
    first, last = age_span(partition)
    return (first <= age) & (age < last)


def book_at(partition: Partition, origin: int) -> Partition:
    """The book as it stood at the origin, with nothing of what followed."""
    return partition_through(partition, origin, _in_book(partition, origin))


def exits_after(partition: Partition, origin: int, periods_per_year: int) -> pd.DataFrame | None:
    """A row for each loan of the book at `origin`, with how and when it was last seen; or None for no loan.

    ``period`` counts from the origin. ``balance`` is that at the origin, and ``owed`` what the contract of
    that date schedules for the start of the exit's period.
    Both count a sampled loan by its weight. ``severity`` is NaN where the loss is not known.
    """
    in_book, ages = _in_book(partition, origin), partition.periods["age"].to_numpy()
    if not in_book.any():
        return None
    age = origin - origination_periods(partition.loans)
    later = np.flatnonzero(ages > partition.by_row(age))
    next_rows = later[np.searchsorted(later, partition.offsets[:-1][in_book])]
    loans, age, last_rows = (
        rows_of(partition.loans, np.flatnonzero(in_book)),
        age[in_book],
        partition.offsets[1:][in_book] - 1,
    )
    next_period = Partition(loans, rows_of(partition.periods, next_rows), np.arange(len(loans) + 1))
    contract = contract_by_row(next_period, periods_per_year)
    outcome = partition.periods["outcome"].to_numpy()[last_rows]
    paid = ages[last_rows] - ages[next_rows]
    weight = stated(loans, "weight", 1.0)
    return pd.DataFrame(
        {
            "loan_id": loans["loan_id"],
            "period": ages[last_rows] - age,
            "outcome": outcome,
            "balance": weight * contract.balance,
            "owed": weight * contract.after(paid).balance,
            "severity": stated(loans, "severity"),
        }
    )


def _cumulative(exits: pd.DataFrame, amounts: pd.Series, periods: int) -> Floats:
    return np.cumsum(np.bincount(exits["period"] - 1, amounts, periods)[:periods], dtype=float)


def actual_amounts(exits: pd.DataFrame, periods: int) -> dict[str, Floats]:
    """The balance that had prepaid and defaulted by each period, and the loss where any is known.

    A default whose loss is not known takes the mean severity of the others, by balance.
    """
    exits = exits[exits["period"] <= periods]
    prepaid, defaulted = exits[exits["outcome"] == PREPAY], exits[exits["outcome"] == DEFAULT]
    amounts = {
        "prepay": _cumulative(prepaid, prepaid["owed"], periods),
        "default": _cumulative(defaulted, defaulted["owed"], periods),
    }
    known = defaulted[defaulted["severity"].notna()]
    if known["owed"].sum() > 0:
        severity = defaulted["severity"].fillna(np.average(known["severity"], weights=known["owed"]))
        amounts["loss"] = _cumulative(defaulted, defaulted["owed"] * severity, periods)
    return amounts


def unknown_losses(exits: pd.DataFrame, periods: int) -> int:
    """How many defaults of the first `periods` have no known loss."""
    defaulted = (exits["outcome"] == DEFAULT) & (exits["period"] <= periods)
    return int((defaulted & exits["severity"].isna()).sum())


def share_lost_from_view(exits: pd.DataFrame, periods: int) -> float:
    """The share of the book's balance that was removed, or no longer reported, before the last period."""
    lost = exits["outcome"].isin([ACTIVE, REMOVED]) & (exits["period"] < periods)
    return float(exits["balance"][lost].sum() / exits["balance"].sum())
