"""Groups of like loans against every loan on every path."""

import numpy as np
import pytest

import loanhazard as lh
from loanhazard.hazards import CollateralSeverity
from loanhazard.pricing import portfolio_risk, price_loans, projected_cash_flows
from loanhazard.projection import like_loans
from tests.pricing import books

pytestmark = pytest.mark.filterwarnings("ignore::loanhazard.LoanHazardWarning")
SETTINGS = {"paths": 128, "horizon": 60, "severity": CollateralSeverity()}


@pytest.fixture(autouse=True)
def few_representatives(monkeypatch):
    monkeypatch.setattr(like_loans, "REPRESENTATIVES", 60)
    monkeypatch.setattr(like_loans, "FEWEST_LOANS", 180)


@pytest.fixture(scope="module")
def arguments():
    generator = np.random.default_rng(0)
    loans = books.new_loans(400, fico=generator.normal(720, 40, 400), weight=generator.integers(1, 4, 400))
    return books.fit(), loans.assign(rate=loans["rate"] + generator.normal(0, 0.5, 400)), books.economy()


def test_the_shortcut_stays_within_the_error_that_it_adds(arguments):
    short, full = (price_loans(*arguments, **SETTINGS, by="state", like_loans=on) for on in (True, False))
    assert "like_loans" in [note.code for note in short.notes]
    assert short.premium == pytest.approx(full.premium, abs=full.premium_std_error)
    assert short.loans["expected_loss"] @ arguments[1]["weight"] == pytest.approx(
        short.segments["expected_loss"].iloc[0]
    )
    misses = (short.loans["premium"] - full.loans["premium"]).abs() / short.loans["premium_std_error"]
    assert misses.quantile(0.95) < 2
    for name in ("prepay_probability", "default_probability", "annual_fee"):
        assert short.segments[name].to_numpy() == pytest.approx(full.segments[name].to_numpy(), rel=0.05)


def test_tails_and_cash_flows_agree_too(arguments):
    short, full = (
        portfolio_risk(*arguments, **SETTINGS, levels=[0.9], like_loans=on) for on in (True, False)
    )
    assert np.corrcoef(short.losses, full.losses)[0, 1] > 0.99
    actual = short.summary["book"] == "actual"
    assert ((short.summary["value"] - full.summary["value"]).abs() < short.summary["std_error"])[actual].all()
    short, full = (projected_cash_flows(*arguments, **SETTINGS, like_loans=on).totals for on in (True, False))
    assert short.to_numpy() == pytest.approx(full.to_numpy(), rel=0.05)


def test_paths_that_were_given_take_no_shortcut(arguments):
    fit, loans, _ = arguments
    paths = lh.simulation.given_paths(
        np.linspace(0.7, 1.3, 128)[:, None], mortgage_rate=5.0, unemployment=5.0
    )
    priced, full = (price_loans(fit, loans, paths, horizon=1, like_loans=on).loans for on in (True, False))
    assert priced["premium"].tolist() == full["premium"].tolist()


def test_a_seed_fixes_the_result_whatever_the_threads_or_the_order_of_the_tape(arguments):
    fit, loans, economy = arguments
    with lh.compute(threads=1):
        first = price_loans(fit, loans, economy, **SETTINGS).loans
    with lh.compute(threads=3):
        second = price_loans(fit, loans[::-1], economy, **SETTINGS).loans[::-1]
    assert first["premium"].to_numpy() == pytest.approx(second["premium"].to_numpy(), rel=1e-12)


def test_the_concentrated_region_is_that_of_the_whole_book(arguments):
    fit, loans, economy = arguments
    for seed in range(4):
        short, full = (
            portfolio_risk(fit, loans, economy, paths=128, horizon=6, seed=seed, like_loans=on).notes
            for on in (True, False)
        )
        (short,), (full,) = (
            [note.subject for note in one if note.code == "moved_books"] for one in (short, full)
        )
        assert short == full
