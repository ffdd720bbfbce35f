"""A synthetic static file with its monthly file."""

import pandas as pd
import pytest

from loanhazard import LoanHazardError
from loanhazard.datasets import read_loans
from loanhazard.datasets.own import reading
from tests.datasets.own.books import assert_same, heard, lives, quietly, table

STATIC = table("loan_id,first_payment,original_balance,fico A,2020-01,1000,650 B,2020-01,2000,720")
MONTHLY = table("loan_id,period,outcome A,2020-01,active A,2020-02,default B,2020-01,active")


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_the_files_are_joined_in_either_order(tmp_path, monkeypatch, order, on_disk):
    STATIC.rename(columns={"loan_id": "Loan Number"}).to_csv(tmp_path / "static.csv", index=False)
    MONTHLY[1:].to_parquet(tmp_path / "late.parquet")
    MONTHLY[:1].rename(columns={"outcome": "Status"}).to_csv(tmp_path / "early.csv", index=False)
    if on_disk:
        monkeypatch.setattr(reading, "LARGEST_IN_MEMORY", 0)
    panel = quietly(sorted(tmp_path.iterdir())[::order])
    assert lives(panel) == {"A": ("default", 2), "B": ("active", 1)}
    assert_same(panel, read_loans(MONTHLY.merge(STATIC)))


def test_a_static_outcome_or_date_of_default_falls_on_the_last_row():
    reports = MONTHLY.drop(columns="outcome")
    for ending in ({"status": ["default", "active"]}, {"default_date": ["2020-02", ""]}):
        assert_same(quietly([STATIC.assign(**ending), reports]), read_loans([STATIC, MONTHLY]))


def test_the_monthly_files_column_wins_and_a_static_age_is_no_loans():
    panel = quietly(
        [STATIC.assign(rate=6, age=45, score=1), MONTHLY.assign(rate=[6, 5, 4])], columns={"x": "score"}
    )
    assert panel.to_pandas(["age", "rate", "age_in_file", "x"]).to_numpy().tolist()[1] == [2, 5, 45, 1]


def test_loans_that_one_file_lacks_are_left_out_with_a_warning():
    panel, warnings = heard([STATIC.replace("B", "C"), MONTHLY])
    assert panel.loans["loan_id"].tolist() == ["A"]
    assert {code: one.figures["examples"] for code, one in warnings.items()} == {
        "no_static_row": ["B"],
        "no_reports": ["C"],
    }
    with pytest.raises(LoanHazardError, match="no loan_id in common; see A and 0A"):
        read_loans([STATIC.assign(loan_id=["0A", "0B"]), MONTHLY])


def test_a_static_row_may_repeat_but_not_differ():
    assert quietly([pd.concat([STATIC, STATIC[:1]]), MONTHLY]).quality.count("duplicate_rows") == 1
    with pytest.raises(LoanHazardError, match=r'both loan A.*"fico"'):
        read_loans([pd.concat([STATIC, STATIC[:1].assign(fico="700")]), MONTHLY])
