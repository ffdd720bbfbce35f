from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter

import loanhazard as lh


def with_purpose(partition):
    loans = partition.loans
    purpose = pd.Series(np.where(loans.index % 3, "purchase", "refinance")).mask(loans.index % 10 == 0)
    rare = (loans["outcome"] == "prepay") & (loans.index % 50 == 1)
    return replace(partition, loans=loans.assign(purpose=purpose.mask(rare, "rare").astype("category")))


@pytest.mark.filterwarnings("ignore:Starting with pandas")
def test_numbers_categories_and_gaps_match_lifelines():
    panel = lh.simulation.synthetic_book(2_500, seed=4, vintages=(2005, 2007)).panel.transform(with_purpose)
    found = lh.pricing.factor_multipliers(panel, ["fico", "purpose"])
    table = found.table.set_index("level")
    assert table.loc["rare", ["multiplier", "events"]].tolist() == [0, 0]
    assert "zero_multiplier" in {one.code for one in found.notes}
    assert (table.groupby("factor")["loans"].sum() == 2_500).all()
    thirds = table[table["factor"] == "fico"]
    assert thirds["loans"].tolist() == pytest.approx([833] * 3, rel=0.05)

    loans = panel.loans.assign(
        last=panel.to_pandas(["loan_id", "age"]).groupby("loan_id", sort=False)["age"].max().to_numpy()
    )
    loans = loans[loans["purpose"] != "rare"]
    edges = [0, float(thirds.index[0][2:]), float(thirds.index[2][1:]), 900]
    factors = {
        "fico": pd.cut(loans["fico"], edges, labels=thirds.index).astype(str),
        "purpose": loans["purpose"].astype(object).fillna("missing"),
        "year": loans["origination"].dt.year.astype(str),
    }
    shown = table[~table["reference"] & (table["events"] > 0)]
    design = pd.get_dummies(pd.DataFrame(factors), prefix="", prefix_sep="")[[*shown.index, "2006", "2007"]]
    frame = design.assign(
        last=loans["last"], event=loans["outcome"] == "default", state=loans["state"].astype(str)
    )
    peer = CoxPHFitter().fit(frame, "last", "event", strata="state").summary.loc[shown.index]
    assert shown["estimate"].tolist() == pytest.approx(peer["coef"].tolist(), abs=1e-4)
    assert shown["std_error"].tolist() == pytest.approx(peer["se(coef)"].tolist(), rel=1e-4)
