import numpy as np
import pandas as pd
import pytest

import loanhazard as lh

# Four synthetic loans. A prepays, B defaults, and C and D are still active.
ROWS = pd.DataFrame(
    {
        "loan_id": list("AABBBCD"),
        "age": [1, 2, 1, 2, 3, 1, 1],
        "outcome": ["active", "prepay", "active", "active", "default", "active", "active"],
        "call": [0.0, 0.2, 0.1, 0.0, -0.1, 0.2, 0.5],
        "fico": [700, 700, 600, 600, 600, 740, np.nan],
        "purpose": list("PPRRRPP"),
        "copies": [1, 1, 3, 3, 3, 2, 1],
    }
)


def summary(rows, **options):
    table = lh.validation.covariate_summary(rows, ["call", "fico", "purpose"], **options)
    return table.set_index(["column", "level", "at", "outcome"])


def test_means_and_variances_at_entry_and_exit_by_algebra():
    table = summary(ROWS)
    figures = ["loans", "mean", "variance"]
    assert table.loc[("call", "", "entry", "all"), figures].tolist() == pytest.approx([4, 0.2, 0.14 / 3])
    assert table.loc[("call", "", "entry", "other"), figures].tolist() == pytest.approx([2, 0.35, 0.045])
    assert table.xs(("call", "exit"), level=["column", "at"])["mean"].tolist() == pytest.approx([0.2, -0.1])
    assert table.loc[("fico", "", "entry", "all"), figures].tolist() == pytest.approx([3, 680, 5200])
    assert table.loc[("purpose", "R", "entry", "all"), figures].tolist() == pytest.approx([4, 0.25, 0.25])
    assert table.loc[("purpose", "R", "entry", "prepay"), "mean"] == 0


def test_frequency_weights_are_copies():
    copies = ROWS.loc[ROWS.index.repeat(ROWS["copies"])]
    copies = copies.assign(loan_id=copies["loan_id"] + copies.groupby(level=0).cumcount().astype(str))
    weighted = summary(ROWS, weights="copies", weight_kind="frequency")
    pd.testing.assert_frame_equal(weighted, summary(copies.reset_index(drop=True)))


def test_partitions_pool_to_the_whole():
    panel = lh.simulation.synthetic_book(400, seed=2).panel
    (whole,) = panel.sources
    early = np.arange(400) < 90
    split = lh.datasets.Panel((whole.select_loans(early), whole.select_loans(~early)))
    pd.testing.assert_frame_equal(*map(lh.validation.covariate_summary, (panel, split)))


def test_an_unknown_column_is_named():
    with pytest.raises(lh.LoanHazardError, match=r'no column "fcio".*"fico"'):
        lh.validation.covariate_summary(ROWS, "fcio")
