import numpy as np
import pandas as pd
import pytest

import loanhazard as lh


def cell(year, payment, plain, cut):
    """Synthetic modifications: (re-defaults, held) without a cut in the rate, and with one."""
    counts = [*plain, *cut]
    columns = {"redefault": np.repeat([1, 0, 1, 0], counts), "rate_cut": np.repeat([0.0, 0, 1, 1], counts)}
    return pd.DataFrame(columns).assign(year=year, payment=payment)


CASES = pd.concat(
    [
        cell(2007, 449, (20, 40), (10, 60)),
        cell(2007, 450, (30, 30), (30, 60)),
        cell(2008, 449, (1, 3), (0, 2)),
    ],
    ignore_index=True,
)
MODEL = lh.hazards.RedefaultLogit("rate_cut")


def test_each_year_and_band_has_the_log_odds_ratio_of_its_own_counts():
    table = lh.hazards.redefault_table(CASES, MODEL).set_index(["year", "payment", "term"]).sort_index()
    low = table.loc["2007", "<450", "rate_cut"]
    variance = 1 / 20 + 1 / 40 + 1 / 10 + 1 / 60
    assert low[["estimate", "chi_square", "wald_statistic"]].tolist() == pytest.approx(
        [np.log(1 / 3), *[np.log(3) ** 2 / variance] * 2]
    )
    assert low[["redefaults", "held"]].tolist() == [30, 100]
    assert table.loc[("2007", "450-<620", "rate_cut"), "estimate"] == pytest.approx(np.log(1 / 2))
    thin = table.loc["2008"].iloc[0]
    assert np.isnan(thin["estimate"])
    assert "6 usable modifications" in thin["remark"]


def test_years_can_be_pooled_and_must_be_known():
    table = lh.hazards.redefault_table(CASES, MODEL, years_per_table=2)
    assert table.iloc[0][["year", "redefaults", "held"]].tolist() == ["2007 to 2008", 31, 105]
    with pytest.raises(lh.LoanHazardError, match='Give a column "year"'):
        lh.hazards.redefault_table(CASES.drop(columns="year"), MODEL)
