"""The same work in memory, streamed from Parquet with every block spilled, and on worker processes."""

import warnings
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import loanhazard as lh
from loanhazard import progress
from loanhazard.execution.spill import BlockStore
from loanhazard.projection import like_loans
from tests.execution import jobs

FORMULA = "call + put + bs(fico, df=3) + ltv_band"
PATHS = {"paths": 8, "seed": 1}

pytestmark = pytest.mark.filterwarnings("ignore::loanhazard.LoanHazardWarning")


@pytest.fixture(scope="module")
def book():
    book = lh.simulation.synthetic_book(
        2400,
        mass_points=[(0.6, 1, 1), (0.4, 6, 0.3)],
        seed=5,
        vintages=(2005, 2007),
        last_year=2011,
        mean_fico=660,
        mean_ltv=85,
        servicing=True,
    )
    panel = lh.features.add_bands(
        book.panel, ltv={"edges": [80, 90], "closed": "right"}, fico={"edges": [660], "closed": "left"}
    )
    return replace(book, panel=panel)


@pytest.fixture(scope="module")
def on_disk(book, tmp_path_factory):
    """The same loans in the same order, cut into uneven partitions, one of them empty."""
    (whole,) = book.panel.sources
    piece = np.searchsorted([500, 500, 1700], np.arange(len(whole.loans)), side="right")
    folder = tmp_path_factory.mktemp("scale") / "panel"
    replace(book.panel, sources=tuple(whole.select_loans(piece == each) for each in range(4))).save(folder)
    return lh.datasets.read_loans(folder)


@pytest.fixture(scope="module")
def model(book):
    return lh.hazards.CompetingRisks("call + put + fico + ltv").fit(book.panel)


def fitted(estimator):
    return lambda panel, model, market: [estimator.fit(panel).coefficients[["estimate", "std_error"]]]


def some_loans(partition):
    return partition.select_loans(partition.loans["loan_id"].str.endswith("7").to_numpy(bool))


WORK = {
    "cox": fitted(lh.hazards.Cox(FORMULA, strata="fico_band", cluster="state")),
    "competing risks": fitted(lh.hazards.CompetingRisks(FORMULA, covariance="cluster")),
    "mass points": fitted(
        lh.hazards.CompetingRisks("call + put", baseline="constant", mass_points=2, starts=1)
    ),
    "multinomial logit": fitted(lh.hazards.MultinomialLogit(FORMULA, baseline="flexible")),
    "fine-gray": fitted(lh.hazards.FineGray("fico + ltv_band")),
    "threshold": fitted(lh.hazards.DefaultThreshold("unemployment")),
    "re-default": fitted(lh.hazards.RedefaultLogit("rate_cut + dti")),
    "severity": fitted(lh.hazards.Severity("current_ltv + mi_pct")),
    "observed curves": lambda panel, model, market: [lh.pricing.observed_curves(panel, by="ltv_band")],
    "predicted curves": lambda panel, model, market: [
        lh.pricing.predicted_curves(model, panel, market).table
    ],
    "validation": lambda panel, model, market: list(
        lh.validation.validate(model, panel, market, years=(1,), sections=VALIDATED).tables.values()
    ),
    "premium matrix": lambda panel, model, market: [
        lh.pricing.premium_matrix(model, panel, market, loans_per_cell=5, **PATHS).table
    ],
    "loan prices": lambda panel, model, market: [
        lh.pricing.price_loans(model, panel.transform(some_loans), market, **PATHS).loans
    ],
}
VALIDATED = ["calibration", "cohorts", "holdout", "backtest", "population_stability"]


@contextmanager
def everything_spilled():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lh.LoanHazardWarning)
        with lh.compute(memory_limit="1MB"):
            yield


def assert_agree(found, expected):
    assert len(found) == len(expected) > 0
    for table, reference in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(table, reference, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", WORK)
def test_in_memory_streamed_and_distributed_runs_agree(name, book, on_disk, model, client):
    expected = WORK[name](book.panel, model, book.market)
    with everything_spilled():
        assert_agree(WORK[name](on_disk, model, book.market), expected)
    with lh.compute(scheduler=client):
        assert_agree(WORK[name](on_disk, model, book.market), expected)


def test_a_fit_under_a_small_limit_does_go_to_disk(on_disk, monkeypatch):
    written, write = [], BlockStore._write
    monkeypatch.setattr(BlockStore, "_write", lambda store, block: written.append(1) or write(store, block))
    with everything_spilled():
        lh.hazards.Cox("call").fit(on_disk)
    assert len(written) == len(on_disk.sources)


def test_a_worker_killed_in_mid_fit_changes_no_digit(on_disk, client, tmp_path):
    estimator = lh.hazards.CompetingRisks(FORMULA)
    client.wait_for_workers(2)
    victim = max(client.nthreads())

    def kill_at_second_iteration(task, done, total):
        if task.startswith("Fitting") and done == 2 and not (tmp_path / "died").exists():
            assert client.has_what()[victim]
            client.run(jobs.die_once, tmp_path / "died", workers=[victim], on_error="ignore")

    with progress.listening(kill_at_second_iteration):
        survivor = estimator.fit(on_disk, scheduler=client)
    assert victim not in client.nthreads()
    pd.testing.assert_frame_equal(survivor.covariance, estimator.fit(on_disk).covariance, check_exact=True)
    pd.testing.assert_frame_equal(
        survivor.coefficients, estimator.fit(on_disk).coefficients, check_exact=True
    )


def test_groups_of_like_loans_give_the_same_prices_and_risk_anywhere(
    book, on_disk, model, client, monkeypatch
):
    monkeypatch.setattr(like_loans, "REPRESENTATIVES", 30)
    monkeypatch.setattr(like_loans, "FEWEST_LOANS", 90)

    def work(panel):
        arguments, settings = (model, panel, book.market), {"paths": 128, "seed": 1, "horizon": 24}
        priced = lh.pricing.price_loans(*arguments, **settings)
        assert "like_loans" in [note.code for note in priced.notes]
        return [priced.loans, lh.pricing.portfolio_risk(*arguments, **settings).summary]

    with lh.compute(threads=1):
        expected = work(book.panel)
    assert_agree(work(on_disk), expected)
    with lh.compute(scheduler=client):
        assert_agree(work(on_disk), expected)
