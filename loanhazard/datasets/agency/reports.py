"""The panel that servicers' month-end reports imply.

A report describes the end of its month, and a row of a panel its start. So each row takes its covariates
from the report before it, and only its outcome from its own.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from loanhazard.arrays import Bools, Floats, Ints
from loanhazard.datasets.agency.losses import LossParts, credit_losses
from loanhazard.datasets.agency.values import MODIFICATION_STATES, REPOSSESSED
from loanhazard.datasets.outcomes import ACTIVE, DEFAULT, MATURED, OUTCOME_DTYPE, PREPAY
from loanhazard.datasets.partition import Partition, offsets_from_counts
from loanhazard.datasets.quality import Finding, examples_of
from loanhazard.finance.amortisation import scheduled_balance

_NEVER, _NOW, _EARLIER, _NOW_OR_EARLIER = range(len(MODIFICATION_STATES))
_MONTHS_BETWEEN_STEPS = 3

_CHECKS: dict[str, tuple[Any, str, str]] = {
    "before_first_period": ("dropped", "rows", "Months of age 0 or less add no exposure."),
    "no_exposure": ("found", "loans", "The loan ended, or its reports did, before its first payment."),
    "late_entry": ("found", "loans", "First reported after age 1: the months before add no exposure."),
    "missing_periods": ("found", "periods", "Months missing inside a loan's history add no exposure."),
    "imputed_balances": ("mended", "rows", "The month before has no balance, so a scheduled one is used."),
    "unknown_delinquency": ("found", "rows", "Delinquency is unknown: neither current nor late."),
    "restarted_age": ("mended", "loans", "The reported age starts again. Age runs from the first payment."),
    "modified": ("found", "loans", "The loan was modified."),
    "modified_in_steps": ("mended", "loans", "A modification reported in steps is one, dated at the last."),
    "after_default": ("dropped", "rows", "Months after a default by days late stay in the history only."),
    "unresolved_losses": ("found", "loans", "The default's loss is not known yet, and is left missing."),
    "loss_differs": ("found", "loans", "The publisher's total loss is not the sum of its parts, used here."),
    "ends_early": ("found", "loans", "Reports stop before the data's last month, with no exit: censored."),
}


@dataclass(frozen=True)
class DefaultRule:
    """A loan defaults at a credit event, or when first `months_late` behind if that is not None."""

    months_late: int | None = None
    exclude_forbearance: bool = False


class Reports:
    """Whole loans' reports, by loan and then month, with one at least for each loan and none after an exit.

    `columns` has the columns of `records.Records.reports`, and `loan` each report's position in `loans`.
    """

    def __init__(self, loans: pd.DataFrame, loan: Ints, columns: Mapping[str, Any]) -> None:
        self.loans, self.loan, self.columns = loans, loan, columns
        self._counts = np.bincount(loan, minlength=len(loans))
        offsets = offsets_from_counts(self._counts)
        self._first, self._last = offsets[:-1], offsets[1:] - 1
        self._row = np.arange(len(loan), dtype=np.int32)
        self._first_of_row = self._each_month(self._first.astype(np.int32))
        self._term = loans["term"].to_numpy()
        self.age = columns["period"] - self._each_month(loans["origination"].array.asi8.astype(np.int32))
        self._findings: list[Finding] = []

    def _each_month(self, by_loan: Any) -> Any:
        return np.repeat(by_loan, self._counts)

    def _before(self, values: Any, at_first: Any) -> Any:
        """Each report's predecessor's value, and `at_first` for a loan's first."""
        shifted = np.roll(values, 1)
        shifted[self._first] = at_first
        return shifted

    def _latest(self, marked: Bools) -> Any:
        """The loan's latest marked report so far, or -1."""
        latest = np.maximum.accumulate(np.where(marked, self._row, -1))
        return np.where(latest >= self._first_of_row, latest, -1)

    def _carried(self, values: Any, known: Bools, original: Any) -> Any:
        if known.all():
            return values
        latest = self._latest(known)
        return np.where(latest >= 0, values[latest], self._each_month(original))

    def _any(self, marked: Bools) -> Bools:
        found = np.zeros(len(self.loans), dtype=bool)
        found[self.loan[marked]] = True
        return found

    def _note(self, check: str, loans: Bools, count: int | None = None) -> None:
        action, unit, message = _CHECKS[check]
        examples = examples_of(self.loans["loan_id"].to_numpy()[loans][:5])
        total = int(loans.sum() if count is None else count)
        self._findings.append(Finding(check, action, total, unit, message, examples))

    def _note_rows(self, check: str, rows: Bools) -> None:
        self._note(check, self._any(rows), int(np.count_nonzero(rows)))

    @cached_property
    def _rate(self) -> Floats:
        return self._carried(self.columns["rate"], self.columns["rate"] > 0, self.loans["rate"].to_numpy())

    @cached_property
    def _maturity(self) -> Any:
        """The age of the last payment due, which a modification may move."""
        remaining = self.columns["remaining_term"]
        known = ~np.isnan(remaining) & (self.columns["outcome"] == ACTIVE) & (self.age > 0)
        return self._carried(self.age + remaining, known, self._term).astype(np.int32)

    @cached_property
    def _last_balance(self) -> Any:
        """The latest report that gives a balance. A blank or zero gives none."""
        return self._latest(self.columns["balance"] > 0)

    def _balance(self, rows: Ints, anchor: Any, age: Any) -> Floats:
        """What `rows`' loans owe at `age`: the balance of report `anchor` run on, or else the schedule's."""
        loan, reported = self.loan[rows], anchor >= 0
        start = np.where(reported, np.maximum(self.age[anchor], 0), 0)
        owed = np.where(reported, self.columns["balance"][anchor], self.loans["original_balance"].array[loan])
        rate = np.where(reported, self._rate[anchor], self.loans["rate"].array[loan])
        left = np.maximum(np.where(reported, self._maturity[anchor], self._term[loan]) - start, 1)
        paying = ~(reported & (np.abs(self.columns["delinquency"][anchor]) > 0))
        payments = np.clip(age - start, 0, left - 1) * paying
        return np.where(payments == 0, owed, scheduled_balance(owed, rate, left, payments))

    @cached_property
    def _new_terms(self) -> Bools:
        """Whether the maturity moved or the rate fell. A rate that rises is a step agreed earlier."""
        moved = np.abs(self._maturity - np.roll(self._maturity, 1)) > 1
        return (moved | (self._rate < np.roll(self._rate, 1))) & (self._row > self._first_of_row)

    @cached_property
    def _modifications(self) -> tuple[Bools, Bools]:
        """Whether a modification took effect in the month, and whether one has by its end."""
        state, reported_age = self.columns["modification"], self.columns["reported_age"]
        flagged = self._latest(state != _NEVER) >= 0
        now = (state == _NOW) & ((self._before(state, _NEVER) != _NOW) | self._new_terms)
        now |= flagged & ~self._before(flagged, True)
        now |= (state == _NOW_OR_EARLIER) & self._new_terms
        # Where no flag says so, a reported age that starts again does.
        restarted = (reported_age < self._before(reported_age, np.nan) - 1) & (self.columns["outcome"] == 0)
        now |= restarted & ~self._each_month(flagged[self._last])
        self._note("restarted_age", self._any(restarted))
        return now, flagged | (self._latest(now) >= 0)

    @cached_property
    def _ending(self) -> Any:
        """How the servicer ended the loan, if it did in that month."""
        outcome = self.columns["outcome"]
        at_term = self.age >= self._before(self._maturity, self._term)
        return np.where((outcome == PREPAY) & at_term, MATURED, outcome).astype(np.int8)

    def _exit_rows(self, rule: DefaultRule) -> tuple[Ints, Any]:
        """Each loan's last report at risk, and its outcome there."""
        last, outcome = self._last.copy(), self._ending[self._last]
        if rule.months_late is not None:
            delinquency = self.columns["delinquency"]
            late = delinquency >= rule.months_late
            if rule.exclude_forbearance:
                late &= self.columns["forbearance"] == 0
            rows = np.flatnonzero((late | (delinquency == REPOSSESSED)) & (self.age > 0))
            loans, first = np.unique(self.loan[rows], return_index=True)
            last[loans], outcome[loans] = rows[first], DEFAULT
        return last, outcome

    def _start_of_month(self) -> tuple[dict[str, Any], Bools]:
        """The moving covariates for each report's month, and whether its balance is imputed."""
        age, columns = self.age, self.columns
        follows = self._before(age, -(2**30)) == age - 1
        balance = self._before(columns["balance"], np.nan)
        imputed = ~(follows & (balance > 0))
        rows = np.flatnonzero(imputed)
        balance[rows] = self._balance(rows, self._before(self._last_balance, -1)[rows], age[rows] - 1)
        delinquency = self._before(columns["delinquency"], np.nan)
        delinquency[~follows | (delinquency == REPOSSESSED)] = np.nan
        delinquency[(age == 1) & np.isnan(delinquency)] = 0
        now, ever = self._modifications
        covariates = {
            "balance": balance,
            "rate": self._before(self._rate, self.loans["rate"].to_numpy()),
            "remaining_term": np.maximum(self._before(self._maturity, self._term) - (age - 1), 1),
            "delinquency": delinquency,
            "modified": self._before(ever, (ever & ~now)[self._first]).astype(np.int8),
            "forbearance": self._before(columns["forbearance"], 0),
        }
        return covariates, imputed & (age > 1)

    def _losses(self, start_balance: Floats, exits: Ints, defaulted: Bools) -> dict[str, Floats]:
        last, ending = self._last, self._ending[self._last]
        parts = LossParts(*(self.columns[name][last] for name in LossParts._fields))
        removed = start_balance[last]
        for stated in (self.columns["balance"][last], parts.removal_balance):
            removed = np.where(stated > 0, stated, removed)
        loss, differs = credit_losses(parts, removed, self._rate[last])
        # A loan that defaulted by days late, and was then paid off, lost nothing.
        loss = np.select([ending == DEFAULT, np.isin(ending, (PREPAY, MATURED))], [loss, 0.0], np.nan)
        loss = np.where(defaulted, loss.round(2), np.nan)
        at_default = np.where((exits == last) & (ending == DEFAULT), removed, start_balance[exits])
        at_default = np.where(defaulted, at_default, np.nan)
        self._note("unresolved_losses", defaulted & np.isnan(loss))
        self._note("loss_differs", differs & (ending == DEFAULT))
        severity = loss / np.where(at_default > 0, at_default, np.nan)
        return {"loss": loss, "balance_at_default": at_default, "severity": severity}

    def _whole_modifications(self) -> tuple[Bools, Any]:
        """The month that completes each modification, and the report whose terms each month shows.

        Servicers often report one modification in steps: the flag and the term first; the rate, the arrears
        added to the balance and the cure up to three months later. Until the last step, the old terms and
        arrears are shown.
        """
        now, shown = self._modifications[0], self._row.copy()
        latest = self._latest(now)
        soon_after = (latest >= 0) & (self.age - self.age[latest] <= _MONTHS_BETWEEN_STEPS)
        balance, late = self.columns["balance"], self.columns["delinquency"]
        capitalised = (balance > self._before(balance, np.nan)) & (self._before(balance, np.nan) > 0)
        dearer = self._rate > self._before(self._rate, np.nan)
        # Old terms that come back with the old arrears undo a modification, and are no step of it.
        undone = late > self._before(late, np.nan) + 1
        completed = now | (soon_after & (self._new_terms | ((capitalised | dearer) & ~undone)))
        steps = np.flatnonzero(completed)
        joined = (np.diff(self.loan[steps]) == 0) & (np.diff(self.age[steps]) <= _MONTHS_BETWEEN_STEPS)
        for step, following in zip(steps[:-1][joined], steps[1:][joined], strict=True):
            completed[step] = False
            shown[step:following] = shown[max(step - 1, self._first_of_row[step])]
        self._note("modified_in_steps", self._any(shown != self._row))
        return completed, shown

    def _history(self) -> pd.DataFrame:
        columns, ever = self.columns, self._modifications[1]
        completed, shown = self._whole_modifications()
        troubled = self._any((np.abs(columns["delinquency"]) > 0) | ever | (columns["forbearance"] == 1))
        rows = np.flatnonzero(self._each_month(troubled) & (self.age > 0))
        terms = shown[rows]
        age, delinquency, ending = self.age[rows], columns["delinquency"][terms], self._ending[rows]
        balance = columns["balance"][terms]
        blank = ~(balance > 0)
        balance[blank] = self._balance(terms[blank], self._last_balance[terms[blank]], age[blank])
        return pd.DataFrame(
            {
                "loan_id": self.loans["loan_id"].array.take(self.loan[rows]),
                "age": age,
                "delinquency": np.where(delinquency == REPOSSESSED, np.float32("nan"), delinquency),
                "repossessed": delinquency == REPOSSESSED,
                "modified": completed[rows],
                "forbearance": columns["forbearance"][rows] == 1,
                "balance": np.where(ending == ACTIVE, balance, 0.0),
                "rate": self._rate[terms],
                "remaining_term": np.maximum(self._maturity[terms] - age, 0),
                "deferred_balance": np.where(ending == ACTIVE, columns["deferred_balance"][terms], 0.0),
                "forgiven": columns["forgiven"][terms],
                "outcome": pd.Categorical.from_codes(ending, dtype=OUTCOME_DTYPE),
            }
        )

    def partition(self, rule: DefaultRule, last_period: int) -> tuple[Partition, list[Finding]]:
        """The loans as a partition, and what was found. `last_period` is the last month of all the data."""
        age, columns = self.age, self.columns
        exits, outcome = self._exit_rows(rule)
        covariates, imputed = self._start_of_month()
        row_outcome = np.zeros(len(age), dtype=np.int8)
        row_outcome[exits] = outcome
        after_default = self._row > self._each_month(exits)
        at_risk = (age > 0) & ~after_default
        rows = np.flatnonzero(at_risk)
        table = {"age": age, "outcome": row_outcome, **covariates}
        periods = pd.DataFrame({name: values[rows] for name, values in table.items()}, copy=False)
        counts = np.bincount(self.loan[rows], minlength=len(self.loans))
        loans = self.loans.assign(**self._losses(covariates["balance"], exits, outcome == DEFAULT))
        loans.insert(1, "outcome", pd.Categorical.from_codes(outcome, dtype=OUTCOME_DTYPE))

        skipped = np.where(at_risk, age - 1 - np.maximum(self._before(age, age[self._first] - 1), 0), 0)
        unknown = np.isnan(columns["delinquency"]) & at_risk & (columns["outcome"] == ACTIVE)
        self._note_rows("before_first_period", age <= 0)
        self._note("no_exposure", counts == 0)
        self._note("late_entry", age[self._first] > 1)
        self._note("missing_periods", self._any(skipped > 0), skipped.sum())
        self._note_rows("imputed_balances", imputed & at_risk)
        self._note_rows("unknown_delinquency", unknown)
        self._note("modified", self._modifications[1][self._last])
        self._note_rows("after_default", after_default)
        self._note("ends_early", (outcome == ACTIVE) & (columns["period"][self._last] < last_period))
        return Partition(loans, periods, offsets_from_counts(counts), self._history()), self._findings
