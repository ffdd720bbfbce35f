"""Tables with a row a loan: one with outcomes is expanded into periods, and a tape has none."""

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats
from loanhazard.datasets.outcomes import ACTIVE, OUTCOME_DTYPE
from loanhazard.datasets.own.layout import unknown_roles
from loanhazard.datasets.own.loan_rows import LoanRows, check_ages, require_origination, settle_losses
from loanhazard.datasets.partition import Partition, offsets_from_counts
from loanhazard.datasets.quality import Finding
from loanhazard.datasets.rows import BEFORE_FIRST, entry_findings
from loanhazard.datasets.tables.periods import Moment, read_label
from loanhazard.errors import LoanHazardError

# In a loan table these describe the loan's end. Under their own names they would pass for every period's.
_AS_LAST_SEEN = ("age", "balance", "current_ltv", "remaining_term")
_SPAN = ("first_period", "last_period", "first_age", "last_age", "as_of", "resolved")


def _as_of(rows: LoanRows) -> Floats:
    """The last period of the data: the file's column, or else the setting."""
    settings, stated = rows.source.settings, np.nan
    if settings.as_of is not None:
        value = read_label(settings.as_of, rows.source.day_first, serials=False)
        dated = isinstance(value, Moment)
        if value is None or ("origination" in rows and dated != rows.source.has_calendar):
            example = '"2023-09"' if rows.source.has_calendar else "60"
            raise LoanHazardError(f'as_of cannot be "{settings.as_of}". Write it like {example}.')
        if dated and "origination" not in rows:
            raise LoanHazardError("as_of needs a first_payment or origination column. Name it with columns=.")
        stated = value.month * settings.periods_per_year // 12 if isinstance(value, Moment) else value
    column = rows.numbers("as_of")
    return np.where(np.isnan(column), stated, column)


def _loans(rows: LoanRows, outcome: np.ndarray, without: tuple[str, ...]) -> pd.DataFrame:
    others = rows.frame.drop(columns=["loan_id", "outcome", *without], errors="ignore")
    keys = {
        "loan_id": rows.frame["loan_id"].astype(str),
        "outcome": pd.Categorical.from_codes(outcome, dtype=OUTCOME_DTYPE),
    }
    return rows.with_types(pd.concat([pd.DataFrame(keys), others], axis=1))


def _age_span(rows: LoanRows) -> tuple[Floats, Floats]:
    first, last = rows.numbers("first_age"), rows.numbers("last_age")
    if "last_period" in rows and "origination" in rows:
        origination = require_origination(rows)
        last = rows.numbers("last_period") - origination
        open_ended = np.isnan(last) & (rows.frame["outcome"].to_numpy() == ACTIVE)
        last = np.where(open_ended, _as_of(rows) - origination, last)
        rows.check(
            open_ended & np.isnan(last),
            f"is active and has nothing in {rows.header('last_period')}. Say when the data end, as in "
            'as_of="2023-09", or fill it in.',
        )
        rows.count(
            open_ended, "open_ended", "mended", "loans", "An active loan with no end is seen to as_of."
        )
    if "first_period" in rows and "origination" in rows:
        first = rows.numbers("first_period") - require_origination(rows)
    column = rows.header("last_period", "last_age")
    rows.check(np.isnan(last), f"has nothing in {column}. Fill in when it was last seen.")
    if "first_period" in rows or "first_age" in rows:
        message = "A loan with no first period is taken to be seen from its start."
        rows.count(np.isnan(first), "no_first_period", "mended", "loans", message)
    rows.check(first > last, f"is last seen, in {column}, before it is first seen. Check its dates.")
    rows.check(last < -rows.source.settings.periods_per_year, f"ends, in {column}, years before it starts.")
    check_ages(rows, last)
    check_ages(rows, first)
    return np.where(np.isnan(first), 1, first), last


def expand(rows: LoanRows) -> Partition:
    """A period for each age from a loan's first to its last, on which its outcome falls."""
    first, last = (ages.astype(np.int64) for ages in _age_span(rows))
    outcome = rows.frame["outcome"].to_numpy()
    entry = np.maximum(first, 1)
    counts = np.maximum(last - entry + 1, 0)
    offsets = offsets_from_counts(counts)
    age = np.arange(offsets[-1], dtype=np.int32) + np.repeat((entry - offsets[:-1]).astype(np.int32), counts)
    codes = np.zeros(offsets[-1], dtype=np.int8)
    codes[offsets[1:][counts > 0] - 1] = outcome[counts > 0]

    ids = rows.frame["loan_id"]
    early = np.maximum(np.minimum(last, 0) - first + 1, 0)
    examples = tuple(ids[early > 0].iloc[:5])
    rows.findings += [
        Finding("before_first_period", "dropped", int(early.sum()), "rows", BEFORE_FIRST, examples),
        *entry_findings(ids[first > 1], ids[counts == 0]),
    ]
    rows.count(last > rows.numbers("term"), "past_term", "found", "loans", PAST_TERM)
    loans = _loans(rows, outcome, _SPAN)
    renamed = {name: f"{name}_last_seen" for name in _AS_LAST_SEEN if name in loans}
    message = "These columns describe a loan at its end, so they are renamed. Keep them out of models."
    rows.findings.append(
        Finding("last_seen", "mended", len(loans) * bool(renamed), "loans", message, (*renamed.values(),))
    )
    loans = loans.rename(columns=renamed)
    settle_losses(rows, loans, rows.frame["resolved"].to_numpy() if "resolved" in rows else None)
    return Partition(loans, pd.DataFrame({"age": age, "outcome": codes}, copy=False), offsets)


PAST_TERM = "Some loans are seen after the end of their term."


def tape(rows: LoanRows) -> Partition:
    """Active loans with no periods, in the file's order, with `age` as the payments made by `as_of`."""
    source = rows.source
    if "outcome" in rows and (rows.frame["outcome"] != ACTIVE).any():
        cause = f"{source.tables[0].name} has loans that ended, and no column known as last_period or period."
        raise unknown_roles(source.tables[0], source.names, source.settings, cause)
    if "period" in rows and "as_of" not in rows:
        rows.frame["as_of"] = rows.frame.pop("period")
    as_of, age = _as_of(rows), rows.numbers("age")
    if not np.isnan(as_of).all():
        if "origination" not in rows and "age" in rows:
            rows.frame["origination"] = as_of - age
        implied = as_of - rows.numbers("origination")
        rows.count(np.abs(implied - age) > 0, "age_recomputed", "mended", "loans", AGE_RECOMPUTED)
        age = np.where(np.isnan(implied), age, implied)
    if "as_of" in rows or source.settings.as_of is not None:
        rows.frame["as_of"] = as_of
    if "age" in rows or ("as_of" in rows and "origination" in rows):
        check_ages(rows, age)
        rows.count(age < 0, "not_yet_paying", "mended", "loans", "A loan that has yet to start has age 0.")
        rows.frame["age"] = np.maximum(age, 0)
    message = "The file has no histories, so it is a tape: its loans can be priced, but not fitted."
    rows.findings.append(Finding("tape", "found", len(rows.frame), "loans", message))
    loans = _loans(rows, np.zeros(len(rows.frame), dtype=np.int8), ("period", "first_period", "resolved"))
    periods = pd.DataFrame({"age": np.zeros(0, dtype=np.int32), "outcome": np.zeros(0, dtype=np.int8)})
    loans = loans.iloc[np.argsort(rows.places)].reset_index(drop=True)
    return Partition(loans, periods, np.zeros(len(loans) + 1, dtype=np.int64))


AGE_RECOMPUTED = "Age is the time since origination, and never restarts, whatever the file reports."
