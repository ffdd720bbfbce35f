import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loanhazard import LoanHazardError, LoanHazardWarning
from loanhazard.finance.amortisation import annuity_factor
from loanhazard.structural import lattice_mortgage
from tests.structural.plain_lattice import plain_lattice

pytestmark = pytest.mark.filterwarnings("ignore:With probability")


def at_payment(payment, rate=0.06, **terms):
    frequency = terms.get("periods_per_year", 12)
    balance = payment / frequency * annuity_factor(100 * rate, frequency * terms.get("years", 25), frequency)
    return lattice_mortgage(balance=balance, rate=rate, **terms)


@pytest.mark.parametrize(
    ("terms", "values"),
    [
        ({"periods_per_year": 4, "exercise": "das"}, [219_405, 232_311, 237_682, 174_563, 174_563]),
        ({}, [219_872, 232_806, 240_785, 174_854, 174_854]),
        ({"relocation_cost": 20_000}, [219_872, 232_806, 245_740, 258_657, 197_953]),
        ({"years": 30}, [236_063, 221_746, 174_854, 174_854, 174_854]),
        ({"house_volatility": 0.23}, [190_129, 194_415, 197_217, 198_509, 198_243]),
    ],
)
def test_lender_values_of_an_independent_computation(terms, values):
    found = [at_payment(payment, **terms).lender_value for payment in range(17_000, 22_000, 1_000)]
    assert found == pytest.approx(values, abs=1)


def test_at_19000_a_higher_rate_is_worth_more():
    high, middle, low = (at_payment(19_000, rate).lender_value for rate in (0.06, 0.055, 0.05))
    assert high > middle > low


@pytest.mark.parametrize("exercise", ["optimal", "das"])
@pytest.mark.parametrize("share", [0, 0.2])
def test_the_kernel_agrees_with_plain_numpy(exercise, share):
    terms = {
        "balance": 225_000,
        "rate": 0.062,
        "years": 12,
        "periods_per_year": 4,
        "house_volatility": 0.12,
        "common_volatility": -0.04,
        "rate_volatility": 0.012,
        "service_flow": np.linspace(0.07, 0.02, 48),
        "forward_rate": np.linspace(0.06, 0.045, 48),
        "relocation_cost": 6_000,
        "appreciation_share": share,
        "exercise": exercise,
    }
    loan, expected = lattice_mortgage(**terms), plain_lattice(**terms)
    assert min(loan.default_probability, loan.prepayment_probability) > 0.01
    assert {name: getattr(loan, name) for name in expected} == pytest.approx(expected, rel=1e-10)


@given(st.floats(0.01, 0.08), st.floats(-0.02, 0.03), st.floats(0, 0.02), st.sampled_from([1, 2, 4]))
def test_the_lattice_reprices_its_own_zero_coupon_bonds(level, slope, volatility, frequency):
    forwards = level + slope * np.linspace(0, 1, 20 * frequency)
    market = {"forward_rate": forwards, "rate_volatility": volatility, "house_volatility": 0.2}
    # A loan too small to default on, and free of interest, so that only very negative rates make it prepay.
    loan = lattice_mortgage(balance=1, rate=0, years=20, periods_per_year=frequency, **market)
    bonds = np.exp(-np.cumsum(forwards) / frequency)
    assert loan.zero_coupon_prices.to_numpy()[1:] == pytest.approx(bonds, rel=1e-11)
    assert loan.promised_value == pytest.approx(loan.payment * bonds.sum(), rel=1e-11)


@given(st.floats(0.6, 1.3), st.floats(0.05, 0.25), st.floats(0, 30_000), st.floats(0, 0.3))
def test_the_optimal_liability_rises_with_the_debt_and_stays_below_the_house(ltv, volatility, cost, share):
    terms = {"rate": 0.06, "years": 10, "periods_per_year": 4, "house_volatility": volatility}
    terms |= {"relocation_cost": cost, "appreciation_share": share}
    small, large = (lattice_mortgage(balance=250_000 * ltv * k, **terms) for k in (1, 1.02))
    assert small.lender_value <= small.borrower_value <= large.borrower_value + 1e-6
    assert large.borrower_value <= 250_000 + cost
    assert min(small.default_option, small.prepayment_option) > -1e-6


def test_the_share_on_a_safe_loan_is_a_call_on_the_house():
    from scipy.stats import norm

    terms = {"rate_volatility": 0, "service_flow": 0, "house_volatility": 0.15, "common_volatility": 0}
    loan = lattice_mortgage(
        balance=1, rate=0.04, years=10, appreciation_share=0.1, relocation_cost=1e6, **terms
    )
    spread = 0.15 * np.sqrt(10)
    call = 250_000 * (
        norm.cdf(0.5 / spread + spread / 2) - np.exp(-0.5) * norm.cdf(0.5 / spread - spread / 2)
    )
    assert loan.appreciation_value == pytest.approx(0.1 * call, rel=2e-3)


def test_schedules_may_be_steps_functions_or_arrays():
    schedules = [{0: 0.07, 5: 0.01}, lambda years: 0.07 if years < 5 else 0.01, [0.07] * 20 + [0.01] * 80]
    values = [at_payment(18_000, periods_per_year=4, service_flow=flow).lender_value for flow in schedules]
    assert values[0] == values[1] == values[2] < at_payment(18_000, periods_per_year=4).lender_value


def test_clipping_is_reported_and_warned_of_only_when_it_matters():
    with pytest.warns(LoanHazardWarning, match="is clipped"):
        assert at_payment(19_000, periods_per_year=4).clipped_probability > 0.4
    monthly = at_payment(19_000)
    assert monthly.clipped_probability > 0.01
    assert not monthly.notes
    assert at_payment(19_000, house_volatility=0.23, periods_per_year=4).house_pricing_error == pytest.approx(
        0, abs=1e-12
    )


def test_the_default_boundary_falls_with_the_balance():
    region = at_payment(19_000).exercise_region.dropna(subset="default_house_value")
    assert region["default_house_value"].corr(region["balance"]) > 0.99


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"periods_per_year": 1}, "too coarse.*at least 2"),
        ({"periods_per_year": 100_000}, "too large for memory"),
        ({"rate": 6}, "give 0.06"),
        ({"years": 10.01}, "whole number of periods"),
        ({"forward_rate": [0.05] * 25}, "25 values.*300 periods"),
        ({"service_flow": {1: 0.01}}, "start at 0"),
        ({"exercise": "dass"}, 'Did you mean "das"'),
    ],
)
def test_parameters_outside_the_domain_are_named(terms, message):
    with pytest.raises(LoanHazardError, match=message):
        lattice_mortgage(**{"balance": 200_000, "rate": 0.06, **terms})
