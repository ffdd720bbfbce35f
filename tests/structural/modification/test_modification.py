from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from loanhazard import LoanHazardError, compute
from loanhazard.finance.amortisation import annuity_factor
from loanhazard.hazards import RedefaultLogit
from loanhazard.simulation import synthetic_book
from loanhazard.structural import best_modification, best_modifications, lattice_mortgage

pytestmark = pytest.mark.filterwarnings("ignore:.*With probability")

DAS = {"balance": 300_000, "rate": 0.06, "affordable_payment": 20_000}
MARKET = {"periods_per_year": 2, "house_volatility": 0.06}
MENU = {"new_rates": [0.05, 0.06], "appreciation_shares": [0], **MARKET}
TAPE = pd.DataFrame(  # synthetic
    {
        "loan_id": ["007", "008"],
        "balance": [300_000, 150_000],
        "rate": [6.0, 7.5],
        "remaining_term": [300, 240],
        "house_value": [250_000, 120_000],
        "income": [60_000, 10_000],
        "fico": [640, 700],
    },
    index=[5, 3],
)


def test_das_base_case_writes_down_principal_and_keeps_rate_and_term():
    best = best_modification(**DAS, new_rates=[0.05, 0.06], new_years=[25, 30], appreciation_shares=[0])
    assert (best.action, best.rate, best.years, best.foreclosure_value) == ("modify", 0.06, 25, 175_000)
    assert 18_000 < best.annual_payment < 19_500
    assert best.lender_value >= 240_785  # the value at a payment of 19,000
    assert best.surface["balance"].iloc[2] == pytest.approx(20_000 / 12 * annuity_factor(6, 300))


@pytest.mark.parametrize("risk", [0, 5_000])
def test_the_search_does_as_well_as_a_brute_force_scan(risk):
    best = best_modification(**DAS, **MENU | {"appreciation_shares": [0, 0.2]}, capacity_std=risk)
    values = []
    for rate, years, share, payment in product([0.05, 0.06], [25, 35], [0, 0.2], range(12_000, 20_001, 200)):
        balance = payment / 2 * annuity_factor(100 * rate, 2 * years, 2)
        if balance <= 300_000:
            loan = lattice_mortgage(
                balance=balance, rate=rate, years=years, appreciation_share=share, **MARKET
            )
            short = norm.cdf(payment, 20_000, risk) if risk else 0
            values.append((1 - short) * loan.lender_value + short * min(175_000, balance))
    # The search stops at steps of a thousandth of the house, and the scan's steps are coarser.
    assert best.lender_value >= max(values) - 250


def test_income_risk_follows_equation_13_and_lowers_the_payment():
    sure, risky = (best_modification(**DAS, **MENU, capacity_std=risk) for risk in (0, 5_000))
    willing = lattice_mortgage(
        balance=risky.balance, rate=risky.rate, years=risky.years, **MARKET
    ).lender_value
    short = norm.cdf(risky.annual_payment, 20_000, 5_000)
    assert risky.lender_value == pytest.approx((1 - short) * willing + short * 175_000, rel=1e-6)
    assert risky.annual_payment < sure.annual_payment


def test_a_loan_is_foreclosed_or_kept_when_that_is_worth_more():
    assert best_modification(**DAS | {"affordable_payment": 5_000}, **MENU).action == "foreclose"
    sound = best_modification(**DAS | {"balance": 200_000}, **MARKET)
    assert sound.borrower_value <= 200_000.001
    assert best_modification(**DAS | {"balance": 200_000}, **MENU | {"new_rates": [0.03]}).action == "keep"


def test_the_scorer_sees_each_offer_in_the_logits_units():
    seen = []

    def scorer(frame):
        seen.append(frame)
        return frame["current_ltv"] / 1000

    best = best_modification(
        **DAS, **MENU | {"new_rates": [0.05], "new_years": [30]}, income=60_000, scorer=scorer
    )
    old_payment = 2 * 300_000 / annuity_factor(6, 50, 2)
    assert seen[-1].iloc[0].to_dict() == pytest.approx(
        {
            "rate_cut": 1,
            "term_cut": -60,
            "principal_cut": 300_000 - best.balance,
            "current_ltv": best.balance / 2500,
            "payment_cut_pct": 100 * (1 - best.annual_payment / old_payment),
            "payment": best.annual_payment / 12,
            "income": 60_000,
            "dti": best.annual_payment / 600,
        }
    )
    assert best.redefault_probability == pytest.approx(best.balance / 2.5e6)


@pytest.mark.parametrize(
    ("scorer", "message"),
    [(lambda frame: frame["dti"], "Give income"), (lambda frame: frame["payment"], "from 0 to 1")],
)
def test_a_scorer_that_cannot_work_is_named(scorer, message):
    with pytest.raises(LoanHazardError, match=message):
        best_modification(**DAS, **MENU, scorer=scorer)


def test_a_tape_gives_each_loan_its_own_answer_on_any_threads():
    with compute(threads=2):
        table = best_modifications(loans=TAPE, scorer=lambda frame: frame["fico"] / 1000, **MENU)
    alone = best_modification(**DAS | {"affordable_payment": 0.31 * 60_000}, **MENU)
    first = table.loc["007", ["new_balance", "new_rate", "new_term", "lender_value"]].tolist()
    assert first == pytest.approx([alone.balance, 100 * alone.rate, 12 * alone.years, alone.lender_value])
    assert table["action"].tolist() == ["modify", "foreclose"]
    assert table["redefault_probability"].tolist() == [0.64, 0.7]


def test_a_logit_fitted_on_the_debt_ratio_at_origination_gets_that_ratio():
    panel = synthetic_book(6_000, seed=2, servicing=True).panel
    fit = RedefaultLogit("dti + payment_cut_pct").fit(panel)
    best = best_modification(**DAS, **MENU, income=60_000, borrower={"dti": 44}, scorer=fit)
    cut = 100 * (1 - best.annual_payment * annuity_factor(6, 50, 2) / 600_000)
    assert best.redefault_probability == pytest.approx(
        fit.predict(pd.DataFrame({"dti": [44], "payment_cut_pct": [cut]}))[0]
    )


def test_a_tapes_debt_ratio_falls_by_the_payment_cut():
    table = best_modifications(
        loans=TAPE.iloc[:1].assign(dti=50), scorer=lambda frame: frame["dti"] / 100, **MENU
    )
    cut = 2 * 300_000 / annuity_factor(6, 50, 2) - table["annual_payment"].iloc[0]
    assert table["redefault_probability"].iloc[0] == pytest.approx(0.5 - cut / 60_000)


@pytest.mark.parametrize(
    ("tape", "message"),
    [
        (TAPE.drop(columns="house_value"), 'no column "house_value"'),
        (TAPE.assign(balance=[1, np.nan]), "balance is missing.*008"),
        (TAPE.assign(rate=0.06), "in percent"),
        (TAPE.assign(loan_id="1"), "repeated"),
    ],
)
def test_a_bad_tape_names_its_column_and_loans(tape, message):
    with pytest.raises(LoanHazardError, match=message):
        best_modifications(loans=tape, **MENU)
