"""Samples hold whole loans, depend on ids and the seed alone, and carry the weights that undo them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from loanhazard import LoanHazardError
from loanhazard.datasets import sampling
from loanhazard.datasets.outcomes import OUTCOME_DTYPE
from loanhazard.datasets.panel import Panel, open_panel
from loanhazard.datasets.partition import Partition
from loanhazard.datasets.sampling import sample_loans

LOANS = 20_000


def book(numbers, partitions=1, **columns):
    """Loans of two periods each, of which one in twenty defaults."""

    def partition(some):
        outcome = np.where(some % 20 == 0, 2, 1).astype(np.int8)
        names = pd.Categorical.from_codes(outcome, dtype=OUTCOME_DTYPE)
        loans = pd.DataFrame({"loan_id": [f"L{n:05d}" for n in some], "outcome": names, **columns})
        periods = pd.DataFrame({"age": np.tile([1, 2], len(some)), "outcome": np.kron(outcome, [0, 1])})
        return Partition(loans, periods, 2 * np.arange(len(some) + 1), loans[["loan_id"]].assign(age=1))

    return Panel(tuple(partition(some) for some in np.array_split(np.asarray(numbers), partitions)))


@pytest.fixture(scope="module")
def panel():
    return book(range(LOANS), 4)


def drawn(panel, **options):
    return set(sample_loans(panel, **options).loans["loan_id"])


def test_a_sample_is_binomial_and_of_whole_loans(panel):
    sample = sample_loans(panel, fraction=0.1, seed=1)
    assert abs(sample.n_loans - 2_000) < 4 * np.sqrt(LOANS * 0.1 * 0.9)
    assert sample.to_pandas()["age"].tolist() == [1, 2] * sample.n_loans
    assert sample.sources[0].history["loan_id"].equals(sample.loans["loan_id"])
    assert set(sample.loans["weight"]) == {10}
    assert sample.quality.count("sampled_out") == LOANS - sample.n_loans


def test_order_partitions_and_other_loans_do_not_matter(panel):
    chosen = drawn(panel, fraction=0.1, seed=1)
    assert drawn(book(np.random.default_rng(0).permutation(LOANS), 7), fraction=0.1, seed=1) == chosen
    assert drawn(book(range(5_000)), fraction=0.1, seed=1) == {loan for loan in chosen if loan < "L05000"}
    assert drawn(panel, fraction=0.05, seed=1) < chosen


def test_seeds_are_independent(panel):
    both = drawn(panel, fraction=0.5, seed=1) & drawn(panel, fraction=0.5, seed=2)
    assert abs(len(both) - LOANS / 4) < 4 * np.sqrt(LOANS * 3 / 16)


def test_a_choice_based_sample_keeps_every_default_and_weighs_back_to_the_book(panel):
    sample = sample_loans(panel, fraction=0.2, seed=3, keep_defaults=True)
    totals = sample.loans.groupby("outcome", observed=True)["weight"].agg(["sum", "min", "max"])
    assert totals.loc["default"].tolist() == [1_000, 1, 1]
    assert totals.loc["prepay", "sum"] == pytest.approx(19_000, abs=4 * 5 * np.sqrt(19_000 * 0.2 * 0.8))
    assert sample.provenance["sampling"]["keep_defaults"] is True


def test_weights_that_the_loans_had_are_multiplied():
    assert set(sample_loans(book(range(100), weight=3.0), fraction=0.5).loans["weight"]) == {6}


def test_a_sample_too_large_for_memory_is_the_same_sample(panel, tmp_path, monkeypatch):
    panel.save(tmp_path / "panel")
    monkeypatch.setattr(sampling, "BYTES_A_ROW", 2**50)
    sample = sample_loans(open_panel(tmp_path / "panel"), fraction=0.5)
    assert not sample.in_memory
    pd.testing.assert_frame_equal(sample.loans, sample_loans(panel, fraction=0.5).loans)


@pytest.mark.parametrize("fraction", [0, 10, -0.1, np.nan, "0.1", True, 1e-12])
def test_a_fraction_that_gives_no_sample_is_refused(panel, fraction):
    with pytest.raises(LoanHazardError, match=r"(?i)sample"):
        sample_loans(panel, fraction=fraction)


def test_a_sample_is_not_sampled_again(panel):
    with pytest.raises(LoanHazardError, match="a sample already"):
        sample_loans(replace(panel, provenance={"sampling": {"fraction": 0.5}}), fraction=0.5)
