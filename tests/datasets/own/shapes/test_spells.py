"""Start/stop rows, all synthetic."""

import pytest

from loanhazard import LoanHazardError, compute
from loanhazard.datasets import read_loans
from loanhazard.hazards import Cox
from tests.datasets.own.books import assert_same, lives, quietly, table

# Test data 1 of Therneau and Grambsch (2000, appendix E), with two lives cut in two.
SPELLS = table(
    "id,start,stop,event,x A,0,1,default,1 B,0,1,active,1 C,0,2,active,1 C,2,6,default,1 "
    "D,0,6,default,0 E,0,3,active,0 E,3,8,active,0 F,0,9,default,0"
)


@pytest.mark.parametrize("columns", [None, {"age": "stop"}])
def test_a_row_covers_every_age_after_its_start(columns):
    panel = quietly(SPELLS, columns=columns)
    assert panel.n_rows == 31
    fit = Cox({"default": "x"}, ties="breslow").fit(panel)
    assert fit.coefficients["estimate"].iloc[0] == pytest.approx(1.475285, abs=1e-6)


def test_late_entry_gaps_moving_covariates_and_a_borrowers_age():
    panel = quietly(table("id,tstart,tstop,status,x,age A,5,7,prepay,2,40 A,2,4,active,1,40"))
    rows = panel.to_pandas(["age", "x", "age_in_file"])
    assert rows.to_numpy().tolist() == [[3, 1, 40], [4, 1, 40], [6, 2, 40], [7, 2, 40]]
    assert lives(panel) == {"A": ("prepay", 7)}


@pytest.mark.parametrize(
    ("rows", "message"), [("A,0,3,active A,2,5,default", "overlap"), ("A,3,3,default", "not after")]
)
def test_rows_that_overlap_or_are_empty_are_refused(rows, message):
    with pytest.raises(LoanHazardError, match=message):
        read_loans(table(f"id,start,stop,event {rows}"))


def test_rows_that_expand_past_the_memory_limit_go_to_disk(tmp_path):
    many = SPELLS.iloc[[0] * 1100].assign(id=range(1100), stop=500)
    many.to_csv(tmp_path / "spells.csv", index=False)
    with compute(memory_limit="200MB"):
        panel = read_loans(tmp_path / "spells.csv")
    assert not panel.in_memory
    assert max(panel.map(lambda part: len(part.periods))) < 300_000
    assert_same(panel, read_loans(many))
