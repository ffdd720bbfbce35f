"""Printed values are those of Singhania's third chapter, or recomputed where the docs say so."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from loanhazard import LoanHazardError
from loanhazard.structural import balloon_mortgage, perpetual_mortgage, reset_mortgage
from loanhazard.structural.balloon import _solve_balloon
from loanhazard.structural.housing import DefaultCosts, Housing
from tests.structural.printed import printed


@pytest.mark.parametrize(
    ("first", "second", "costs", "figures"),
    [
        (0, 1.75, {}, "19.47 0.7790 0.0771 0.776"),
        (0.75, 1.75, {}, "20.87 0.8350 0.07701 0.776"),
        (1.25, 1.75, {}, "21.79 0.8715 0.07704 0.776"),
        (1.75, 1.75, {}, "22.67 0.9069 0.0772 0.776"),
        (2.5, 1.75, {}, "23.89 0.9554 0.0778 0.776"),
        (0.75, 2.42, {}, "23.74 0.95 0.0903 1.073"),  # the paper prints a yield of 0.0902
        (0.75, 2.07, {"lender_cost": 8}, "18.09 0.7235 0.1011 0.918"),
        (0.75, 2.61, {"borrower_cost": 8}, "25.06 1.0025 0.0917 0.909"),
    ],
)
def test_published_reset_mortgages(first, second, costs, figures):
    loan = reset_mortgage(initial_coupon=first, reset_coupon=second, **costs)
    found = [loan.lender_value, loan.ltv, loan.initial_yield, loan.default_threshold]
    assert found == [printed(text) for text in figures.split()]


def test_the_papers_figures_for_2_61_belong_to_a_lower_coupon():
    loan = reset_mortgage(initial_coupon=0.75, reset_coupon=2.5555, borrower_cost=8)
    found = [loan.ltv, loan.borrower_value / 25, loan.initial_yield]
    assert found == [printed("1.0022"), printed("1.1713"), printed("0.0901")]


def test_the_boundary_jumps_only_under_a_teaser_below_the_later_threshold():
    free, teaser, mild, falling = (
        reset_mortgage(initial_coupon=c, reset_coupon=1.75) for c in (0, 0.75, 1.25, 2.5)
    )
    assert free.default_boundary.max() == 0
    assert teaser.default_boundary.loc[1.0] == printed("0.61")
    assert teaser.boundary_jump == pytest.approx(teaser.default_threshold - 0.75)
    assert mild.boundary_jump == 0
    assert mild.default_boundary.iloc[-2] == pytest.approx(mild.default_threshold, abs=0.005)
    assert mild.default_boundary.is_monotonic_increasing
    assert falling.default_boundary.is_monotonic_decreasing


@given(st.floats(0.3, 0.95), st.floats(0.05, 0.4), st.floats(0.1, 30), st.floats(-1, 5), st.floats(0, 4))
def test_equal_coupons_give_the_perpetual_mortgage(size, volatility, years, borrower_cost, lender_cost):
    terms = {"volatility": volatility, "borrower_cost": borrower_cost, "lender_cost": lender_cost}
    fixed = perpetual_mortgage(loan_size=size * (24 - lender_cost), **terms)
    reset = reset_mortgage(initial_coupon=fixed.coupon, reset_coupon=fixed.coupon, reset_years=years, **terms)
    assert (reset.lender_value, reset.borrower_value) == pytest.approx(
        (fixed.lender_value, fixed.borrower_value), rel=1e-4
    )
    assert reset.default_boundary.to_numpy() == pytest.approx(fixed.default_threshold, abs=1e-3)


def binomial_liability(coupon, years, at_end, cost, steps=3000):
    """The paper's tree, in plain NumPy."""
    step = years / steps
    move = 0.15 * math.sqrt(step)
    up = (math.exp(0.03 * step) - math.exp(-move)) / (2 * math.sinh(move))
    value = at_end(np.exp(move * np.arange(-steps, steps + 1, 2)))
    for period in range(steps - 1, -1, -1):
        held = coupon * -math.expm1(-0.07 * step) / 0.07
        held += math.exp(-0.07 * step) * (up * value[1:] + (1 - up) * value[:-1])
        value = np.minimum(held, 25 * np.exp(move * np.arange(-period, period + 1, 2)) + cost)
    return value[0]


def test_both_loans_agree_with_a_binomial_tree():
    later = perpetual_mortgage(coupon=2, borrower_cost=2)
    tree = binomial_liability(1.2, 5, lambda x: later.values(x)["borrower_value"].to_numpy(), 2)
    reset = reset_mortgage(initial_coupon=1.2, reset_coupon=2, reset_years=5, borrower_cost=2)
    assert reset.borrower_value == pytest.approx(tree, abs=1e-3)
    balloon = balloon_mortgage(coupon=1.7, years=5)
    tree = binomial_liability(1.7, 5, lambda x: np.minimum(25 * x, balloon.lender_value), 0)
    assert balloon.lender_value == pytest.approx(tree, abs=1e-3)


def test_a_balloon_that_cannot_default_early_is_black_and_scholes():
    # Interest on the borrower's cost is more than the coupon, so waiting for the balloon is always best.
    costs = (10.0, 3.0)
    solution = _solve_balloon(Housing(0.07, 0.03, 0.15), 0.5, 32.0, 3.0, DefaultCosts(*costs))
    spread = 0.15 * math.sqrt(3)
    distance = (math.log(22 / 25) - (0.03 - 0.15**2 / 2) * 3) / spread
    defaults, house = norm.cdf(distance), 25 * math.exp(0.09) * norm.cdf(distance - spread)
    expected = 0.5 * -math.expm1(-0.21) / 0.07 + math.exp(-0.21) * (
        32 * (1 - defaults) + house - 3 * defaults
    )
    assert solution.lender_values[solution.origin] == pytest.approx(expected, rel=2e-5)


def test_a_balloons_size_and_coupon_determine_each_other():
    loan = balloon_mortgage(coupon=1.6, years=5, borrower_cost=1, lender_cost=2)
    again = balloon_mortgage(loan_size=loan.lender_value, years=5, borrower_cost=1, lender_cost=2)
    assert again.coupon == pytest.approx(1.6, abs=1e-6)


def test_a_long_balloon_approaches_the_perpetual_loan():
    limit = perpetual_mortgage(coupon=1.6, lender_cost=2).ltv
    gaps = [
        abs(balloon_mortgage(coupon=1.6, lender_cost=2, years=years).ltv - limit) for years in (5, 20, 100)
    ]
    assert gaps[0] > gaps[1] > gaps[2]
    assert gaps[2] < 1e-4


def test_a_loan_size_finds_its_coupon_or_the_largest_loan():
    assert reset_mortgage(initial_coupon=0.75, loan_size=23.75).reset_coupon == printed("2.42")
    with pytest.raises(LoanHazardError, match=r"LTV 0\.979\)\. Lower"):
        reset_mortgage(initial_coupon=0.75, loan_size=24.9)
    with pytest.raises(LoanHazardError, match=r"largest loan is 18\.09"):
        reset_mortgage(initial_coupon=0.75, loan_size=19, lender_cost=8)
    with pytest.raises(LoanHazardError, match=r"largest loan is 25\.00"):
        balloon_mortgage(loan_size=26, years=1)
