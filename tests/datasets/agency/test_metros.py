"""The agencies' metro codes beside a house-price index by metro. The indices are invented."""

import pandas as pd
import pytest

from loanhazard import LoanHazardWarning
from loanhazard.datasets import read_market
from loanhazard.features import add_market_features
from tests.datasets.agency.lines import fannie, read


def index(folder, level, code):
    months = pd.period_range("2005-01", "2007-01", freq="M").astype(str)
    pd.DataFrame({"period": months, level: code, "house_prices": 100}).to_csv(
        folder / f"{level}.csv", index=False
    )
    return folder / f"{level}.csv"


@pytest.mark.parametrize(("coarser", "kept"), [((), 1), (("state", "RI"), 4)])
def test_a_whole_areas_code_and_an_old_one_are_named_with_the_way_out(tmp_path, coarser, kept):
    panel = read(tmp_path, [fannie(1, {2: f"LOAN{code}", 32: code}) for code in (16980, 16974, 16984, 0)])
    files = [index(tmp_path, "metro", 16984), *([index(tmp_path, *coarser)] if coarser else [])]
    with pytest.warns(LoanHazardWarning) as caught:
        assert add_market_features(panel, read_market(house_prices=files)).n_loans == kept
    (said,) = [one.message.args[0] for one in caught if one.message.args[0].code == "unknown_metro"]
    assert (said.figures["count"], said.figures["codes"]) == (2, ("16974", "16980"))
    assert "ZIP3" in said


def test_the_advice_ends_the_warning(tmp_path, recwarn):
    panel = read(tmp_path, [fannie(1, {32: 16980, 33: 606})])
    market = read_market(house_prices=[index(tmp_path, "metro", 16984), index(tmp_path, "zip3", 606)])
    assert add_market_features(panel, market).n_loans == 1
    assert not recwarn.list
