"""The loans that are still in the book, each as its servicer last reported it."""

import numpy as np
import pandas as pd

from loanhazard.datasets.partition import Partition

_TERMS = {"balance": "original_balance", "rate": "rate", "remaining_term": "term"}
_STATES = ("delinquency", "repossessed", "forbearance", "modified", "deferred_balance")
# The agencies' modifications all give a loan a fixed rate, and repay it in full by its new term.
ENDED_BY_MODIFICATION = ("interest_only_periods", "amortisation_term", "first_reset")


def _from_rows(partition: Partition) -> pd.DataFrame:
    """Every loan at the start of its last period at risk, or as it was made if it has none."""
    loans = partition.loans
    has_rows = np.diff(partition.offsets) > 0
    last = partition.periods.iloc[partition.offsets[1:][has_rows] - 1].set_axis(np.flatnonzero(has_rows))
    table = pd.DataFrame({"last_age": last["age"].reindex(loans.index, fill_value=0)})
    table["age"] = np.maximum(table["last_age"] - 1, 0)
    for name in (*_TERMS, *_STATES, *loans.columns.intersection(ENDED_BY_MODIFICATION)):
        as_made = loans.get(_TERMS.get(name, name), 0.0 if name in _STATES else np.nan)
        table[name] = pd.Series(as_made, loans.index, dtype=float)
        if name in last:
            table.loc[has_rows, name] = last[name].astype(float)
        elif name in ("balance", "remaining_term"):
            table.loc[has_rows, name] = np.nan
    return table


def latest_reports(partition: Partition) -> pd.DataFrame:
    """A row for each loan that has not left the book, indexed by its position in ``partition.loans``.

    Where default means days late, a loan's rows at risk end there, but the loan does not: it is live for as
    long as its history shows no exit. Its loss is still to come, or it has cured.

    Returns
    -------
    DataFrame
        ``last_age`` is the age at the end of the loan's last reported period, from which a projection starts.
        ``age`` is the age at whose end the other columns stand. It is ``last_age`` for a loan with a history,
        and else one less: that loan was never late, and made the last payment on schedule.
        ``balance`` (money, with ``deferred_balance`` in it), ``rate`` (percent), ``remaining_term`` (payments
        after ``age``) and ``delinquency`` (months late) are NaN where unknown. ``repossessed``,
        ``forbearance``, ``modified`` (ever) and ``was_late`` (ever) are boolean. So are ``defaulted``, for a
        default by days late, and ``cured``, for such a loan that is now current. Where the loans have
        ``interest_only_periods``, ``amortisation_term`` or ``first_reset``, these are the terms in force,
        and ``initial_rate`` is the rate at origination.
    """
    loans, history = partition.loans, partition.history
    table = _from_rows(partition).assign(was_late=False)
    live = (loans["outcome"] == "active").to_numpy(copy=True)
    if history is not None and len(history):
        loan = pd.Index(loans["loan_id"]).get_indexer(pd.Index(history["loan_id"]))
        reports = history.assign(loan=loan, was_late=(history["delinquency"] > 0) | history["repossessed"])
        ever = reports.groupby("loan")[["modified", "was_late"]].any()
        last = reports.sort_values("age").drop_duplicates("loan", keep="last").set_index("loan").sort_index()
        at = last.index
        last["modified"] = ever["modified"] | (table.loc[at, "modified"] == 1)
        for name in (*_TERMS, *_STATES):
            table.loc[at, name] = last[name].astype(float)
        table.loc[at, "was_late"] = ever["was_late"]
        for name in ("age", "last_age"):
            table.loc[at, name] = last["age"].astype(table[name].dtype)
        table.loc[at[last["modified"]], table.columns.intersection(ENDED_BY_MODIFICATION)] = np.nan
        live[at] |= (last["outcome"] == "active").to_numpy() & (loans["outcome"][at] == "default").to_numpy()
    flags = {name: table[name] > 0 for name in ("repossessed", "forbearance", "modified")}
    defaulted = loans["outcome"] == "default"
    table = table.assign(**flags, defaulted=defaulted, cured=defaulted & (table["delinquency"] == 0))
    if "first_reset" in loans and "rate" in loans:
        table["initial_rate"] = loans.get("initial_rate", loans["rate"])
    table.insert(0, "loan_id", loans["loan_id"])
    return table[live]
