import numpy as np
import pandas as pd
import pytest

from loanhazard import LoanHazardError
from loanhazard.datasets import Panel
from loanhazard.datasets.outcomes import OUTCOME_DTYPE
from loanhazard.datasets.partition import Partition
from loanhazard.hazards import TooFewCasesError, modification_sample

NO_REPORT = "no report"
NEW_TERMS = {"balance": 210_000.0, "rate": 3.0, "remaining_term": 480, "deferred_balance": 10_000.0}


def modified_loan(name, months_late, outcome="active", origination="2008-01"):
    """A loan that is modified at age 10, after which it reports these arrears and ends as given."""
    old = {"balance": 200_000.0, "rate": 6.0, "remaining_term": 356, "deferred_balance": 0.0}
    reports = [{"age": 9, "delinquency": 4, **old}, {"age": 10, "delinquency": 0, **NEW_TERMS}]
    reports += [
        {"age": age, "delinquency": late, **NEW_TERMS}
        for age, late in enumerate(months_late, start=11)
        if late != NO_REPORT
    ]
    history = pd.DataFrame(reports).assign(loan_id=name, repossessed=False)
    history["modified"] = history["age"] == 10
    history["outcome"] = pd.Categorical(["active"] * (len(history) - 1) + [outcome], dtype=OUTCOME_DTYPE)
    loans = pd.DataFrame(
        {"loan_id": [name], "origination": [pd.Period(origination)], "dti": 40.0, "loss": 1.0}
    )
    loans["outcome"] = history["outcome"].array[-1:]
    periods = pd.DataFrame({"age": history["age"], "outcome": 0, "balance": 200_000.0, "current_ltv": 100.0})
    return Partition(loans, periods, np.array([0, len(periods)]), history)


def sample_of(*loans, **definition):
    return modification_sample(Panel((*loans, modified_loan("long", [0] * 24))), **definition)


def test_the_changes_are_old_minus_new():
    row = sample_of().table.iloc[0]
    # From mortgage tables: 200,000 costs 1,199.10 a month at 6% over 30 years, and 715.97 at 3% over 40.
    expected = {"rate_cut": 3, "term_cut": 355 - 480, "principal_cut": -10_000, "payment": 715.97}
    expected |= {"payment_cut_pct": 100 * (1 - 715.97 / 1199.10), "current_ltv": 105, "months_late_before": 4}
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)
    assert (row["period"], row["dti"]) == (pd.Period("2008-11"), 40)
    assert not {"loss", "outcome"} & set(row.index)


@pytest.mark.parametrize(
    ("months_late", "outcome", "expected"),
    [
        ([0, 0, 0, 1, 2, 3], "active", True),
        ([0, 0, 0, 0, 1, 2, 3], "active", False),
        ([1, 2, 3, 0, 0, 0], "active", True),
        ([1, 2, np.nan], "default", True),
        ([1, 2, np.nan], "prepay", False),
        ([1, 2, 3, np.nan], "removed", True),
        ([0, NO_REPORT, np.nan, 0, 0, 0], "active", False),
        ([1, 2, NO_REPORT, 0, 0, 0], "active", "window_not_seen"),
        ([0, np.nan], "removed", "window_not_seen"),
        ([0, 0, 0, 0, 0], "active", "window_cut_short"),
        ([1, 2, 3], "active", "window_cut_short"),
        ([], "prepay", "modification_without_terms"),
    ],
)
def test_what_counts_as_a_redefault(months_late, outcome, expected):
    sample = sample_of(modified_loan("A", months_late, outcome))
    outcomes = sample.table.query("loan_id == 'A'")["redefault"].tolist()
    if isinstance(expected, bool):
        assert outcomes == [expected]
    else:
        assert (outcomes, sample.quality.count(expected)) == ([], 1)


def test_an_early_exit_does_not_rescue_a_window_that_the_data_does_not_cover():
    sample = sample_of(modified_loan("recent", [1, np.nan], "default", origination="2009-10"))
    assert sample.table["loan_id"].tolist() == ["long"]
    assert sample.quality.count("window_cut_short") == 1


def test_both_parts_of_the_definition_are_settings():
    loan = modified_loan("A", [0] * 8 + [1, 2, 0, 0])
    definitions = [{}, {"window": 12}, {"months_late": 2}, {"window": 12, "months_late": 2}]
    assert [sample_of(loan, **each).table["redefault"][0] for each in definitions] == [False] * 3 + [True]
    with pytest.raises(LoanHazardError, match="90 days are 3 months"):
        sample_of(loan, months_late=90)


def test_a_panel_without_modifications_says_so():
    loan = modified_loan("A", [0])
    with pytest.raises(TooFewCasesError, match="no modifications"):
        modification_sample(Panel((Partition(loan.loans, loan.periods, loan.offsets),)))
