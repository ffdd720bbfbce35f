from dataclasses import replace

import numpy as np
import pytest

from loanhazard.finance.contract import Contract, Repayment, Resets


def cents(amount):
    return np.floor(100 * amount + 0.5 + 1e-9) / 100


def test_regulation_z_s_form_h_14_reproduces_to_the_cent():
    """It rounds each payment and each month's interest, so the balance is carried here and not by `after`."""
    resets = Resets(*(np.array([value]) for value in (12, 12, 3, 2, 2, 12.41, 22.41)))
    contract, years = Contract(np.array([10_000.0]), np.array([17.41]), np.array([360]), resets=resets), []
    for index in [14.41, 9.78, 12.17, 7.66, *[6.36] * 11]:
        contract = contract.reset(index)
        payment = cents(contract.payment)
        for _ in range(12):
            balance = contract.balance + cents(contract.interest) - payment
            contract = replace(contract.after(1, reset_last=False), balance=balance)
        years.append([contract.rate[0], payment[0], contract.balance[0]])
    published = [
        [17.41, 145.90, 9989.37],
        [15.41, 129.81, 9969.66],
        [15.17, 127.91, 9945.51],
        [13.17, 112.43, 9903.70],
        [12.41, 106.73, 9848.94],
        [12.41, 106.73, 8700.37],
    ]
    assert np.array([*years[:5], years[14]]) == pytest.approx(np.array(published), abs=1e-6)


@pytest.mark.parametrize(
    "plan",
    [None, Repayment(interest_only=24.0), Repayment(beyond_term=240.0), Repayment(3e4, 12.0, 0.0, 30.5)],
)
def test_a_loan_is_worth_its_balance_at_its_own_rate_and_steps_add_up(plan):
    contract = Contract(np.array([1e5]), np.array([6.0]), np.array([120]), repayment=plan)
    assert np.divide(*contract.price_at(6.0)) == pytest.approx(1.0)
    assert contract.after(7).after(40).balance == pytest.approx(contract.after(47).balance)
    assert contract.after(47).closing_balance == pytest.approx(contract.after(48).balance)
    assert contract.after(120).balance == 0
