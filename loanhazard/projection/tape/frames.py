"""Loan tables as panels without rows, which is what a tape is."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from loanhazard.arrays import Ints
from loanhazard.datasets.outcomes import OUTCOME_DTYPE
from loanhazard.datasets.panel import Panel
from loanhazard.datasets.partition import Partition
from loanhazard.datasets.plain_tapes import completed_tape
from loanhazard.datasets.tables.periods import FREQUENCIES
from loanhazard.errors import LoanHazardError, listed
from loanhazard.features.contract import stated

DATES = ("origination", "first_payment", "as_of")
NUMBERS = (
    "original_balance",
    "balance",
    "term",
    "remaining_term",
    "age",
    "rate",
    "ltv",
    "current_ltv",
    "mi_pct",
)

# No real column in percent has all its values this low, and every column of fractions has.
FRACTION_LIMITS = {"rate": 0.25, "ltv": 2.0, "current_ltv": 2.0, "mi_pct": 1.0}


def share_column(group: int) -> str:
    """The name under which a tape keeps the chance that a loan is in a hidden group."""
    return f"_share_{group}"


def given_column(feature: str) -> str:
    """The name under which a tape keeps a feature of origination that the user stated."""
    return f"_given_{feature}"


def shuffled_keys(loans: pd.DataFrame, seed: int = 0) -> Ints:
    """A random number for each loan that depends only on its id and the seed."""
    ids = pd.util.hash_array(loans["loan_id"].to_numpy(dtype=object))
    salt = np.random.default_rng(seed).integers(2**63, dtype=np.uint64)
    return np.asarray(pd.util.hash_array(ids ^ salt))


def without_rows(loans: pd.DataFrame) -> Partition:
    """Active loans with no history."""
    active = pd.Categorical.from_codes(np.zeros(len(loans), dtype=int), dtype=OUTCOME_DTYPE)
    periods = pd.DataFrame({"age": np.zeros(0, dtype=np.int32), "outcome": np.zeros(0, dtype=np.int8)})
    offsets = np.zeros(len(loans) + 1, dtype=np.int64)
    return Partition(loans.reset_index(drop=True).assign(outcome=active), periods, offsets)


def _plain_tape(frame: pd.DataFrame) -> pd.DataFrame:
    """A table of new or seasoned loans in the package's own names, which needs no dates."""
    loans = frame.reset_index(drop=True)
    loans = loans.assign(loan_id=loans["loan_id"].astype(str))
    repeated = loans["loan_id"][loans["loan_id"].duplicated()]
    if len(repeated):
        raise LoanHazardError(f"A tape has a row a loan, but repeats loan_id {listed(repeated.unique())}.")
    for name in loans.columns.intersection(NUMBERS):
        values = pd.to_numeric(loans[name], errors="coerce").astype(float)
        text = values.isna() & loans[name].notna()
        if text.any():
            raise LoanHazardError(
                f"{name} must be a number, and is not for loans {listed(loans['loan_id'][text])}."
            )
        if 0 < values.max() < FRACTION_LIMITS.get(name, 0):
            raise LoanHazardError(
                f"{name} is in percent, but is at most {values.max():g}. Multiply it by 100."
            )
        loans[name] = values
    return loans


def loan_tape(loans: Any, periods_per_year: int, covariates: Collection[str] = ()) -> Panel:
    """`loans` as a panel. A table with outcomes, or with dates as text, goes through `read_loans`.

    `covariates` are the columns that the model reads.
    """
    if isinstance(loans, Panel):
        return loans
    if isinstance(loans, pd.DataFrame) and "loan_id" in loans and "outcome" not in loans:
        dates = [loans[name].dtype for name in DATES if name in loans]
        if "last_period" not in loans and all(isinstance(dtype, pd.PeriodDtype) for dtype in dates):
            frame, quality, ledger = completed_tape(loans, periods_per_year, covariates)
            partitions = (without_rows(_plain_tape(frame)),)
            return Panel(partitions, periods_per_year, quality, provenance={"ledger": ledger.to_json()})
    from loanhazard.datasets import read_loans

    return read_loans(loans, periods_per_year=periods_per_year)


def dated(partition: Partition, start: int | None, periods_per_year: int) -> Partition:
    """The partition with each loan's ``origination``, if paths have a date. Undated loans are at `start`."""
    loans = partition.loans
    if "origination" not in loans and "first_payment" in loans:
        loans = loans.assign(origination=loans["first_payment"] - 1)
    has_calendar = "origination" in loans and isinstance(loans["origination"].dtype, pd.PeriodDtype)
    if start is None:
        return replace(
            partition, loans=loans if has_calendar else loans.drop(columns="origination", errors="ignore")
        )
    if not has_calendar and (
        len(partition.periods) or "origination" in loans or periods_per_year not in FREQUENCIES
    ):
        raise LoanHazardError(
            "Pricing on an economy needs to know each period's date, and these loans have no calendar. "
            "Give `first_payment` or `origination` as a date."
        )
    frequency = pd.PeriodDtype(FREQUENCIES[periods_per_year]) if periods_per_year in FREQUENCIES else None
    if has_calendar and frequency is not None and loans["origination"].dtype != frequency:
        raise LoanHazardError(
            f"The loans' dates are of type {loans['origination'].dtype}, and the model has "
            f"{periods_per_year} periods a year. Read the loans with read_loans and that `periods_per_year`."
        )
    if not has_calendar:
        now = loans["as_of"].array.asi8 if "as_of" in loans else start
        age = stated(loans, "age", np.nan_to_num(stated(loans, "term") - stated(loans, "remaining_term")))
        loans = loans.assign(
            origination=pd.arrays.PeriodArray(now - age.astype(np.int64), dtype=frequency), age=age
        )
    return replace(partition, loans=loans)
