import numpy as np
import pytest

from loanhazard import LoanHazardError, finance
from loanhazard.simulation import synthetic_book


def test_exits_are_as_frequent_as_the_true_hazards_say():
    book = synthetic_book(6_000, seed=3)
    rows = book.panel.to_pandas()
    hazards = [
        np.exp(book.truth.log_baseline(cause, rows["age"]) + rows[list(slopes)] @ list(slopes.values()))
        for cause, slopes in book.truth.slopes.items()
    ]
    for cause, probability in zip(("prepay", "default"), finance.period_probabilities(*hazards), strict=True):
        for part in (rows["age"] <= 72, rows["age"] > 72, rows["put"] > 0.5, rows["call"] > 0.1):
            expected = probability[part].sum()
            assert abs((rows["outcome"][part] == cause).sum() - expected) < 4 * np.sqrt(expected)


def test_the_bust_hits_the_loans_made_at_the_peak():
    loans = synthetic_book(4_000).panel.loans
    default_rate = (loans["outcome"] == "default").groupby(loans["origination"].dt.year).mean()
    assert default_rate[2006] > 2 * default_rate[2001]


def test_a_book_drawn_on_demand_is_the_same_book():
    held, deferred = (synthetic_book(300, seed=1, in_memory=flag).panel for flag in (True, False))
    assert held.to_pandas().equals(deferred.to_pandas())
    assert not held.loans.equals(synthetic_book(300, seed=2).panel.loans)


@pytest.mark.parametrize(
    "settings",
    [{"vintages": (2010, 2005)}, {"mass_points": [(0.5, 1, 1)]}, {"coefficients": {"prepay": {"cal": 1}}}],
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(LoanHazardError):
        synthetic_book(10, **settings)
